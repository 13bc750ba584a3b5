"""Checked data as plain arrays, padded so that calls share compiled code."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import STATIC, Array
from jaxroc._kernel.rows import Rows

_SMALL = 8192


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sample:
    """Checked data as plain numbers. Host data is NumPy, padded with unused rows."""

    score: Array  # (markers, n) higher means disease
    cell: Array  # (n,) 2 * group + is_case, or -1 for an unused row
    weight: Array | None
    cluster: Array | None
    visit: Array | None
    status: Array
    groups: int = dataclasses.field(metadata=STATIC)
    clusters: int = dataclasses.field(metadata=STATIC)
    visits: int = dataclasses.field(metadata=STATIC)
    # Whether any row may be unused.
    masked: bool = dataclasses.field(metadata=STATIC)
    # "none": no score in use is NaN; "omit"; or "flag": a NaN sets the status.
    missing: str = dataclasses.field(metadata=STATIC)
    jackknife: bool = dataclasses.field(default=False, metadata=STATIC)

    def rows(self, score: Array) -> Rows:
        """One marker's rows, ranked, without those whose score is missing."""
        cell = self.cell if self.missing == "none" else jnp.where(jnp.isnan(score), -1, self.cell)
        return Rows.ranked(score, cell, self.cluster, self.groups, self.clusters)


def _bucket(size: int) -> int:
    """One of few sizes, so that calls share compiled code; large ones waste at most an eighth."""
    step = 1 << max(8, (size - 1).bit_length() - (0 if size <= _SMALL else 4))
    return max(1, -(-size // step)) * step


def _padded(parts: Sequence[np.ndarray], size: int, dtype: Any, fill: int) -> np.ndarray:
    """The parts as rows of a new matrix, aligned so that JAX can read it without a copy."""
    length = len(parts) * size * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    matrix = raw[-raw.ctypes.data % 64 :][:length].view(dtype).reshape(len(parts), size)
    for row, part in zip(matrix, parts, strict=True):
        row[: len(part)], row[len(part) :] = part, fill
    return matrix


def packed(sample: Sample, host: bool, dtype: Any) -> Sample:
    """Turns the list of scores into a matrix, and pads host data to a bucket's size."""
    size = _bucket(len(sample.cell))

    def vector(values: Array | None, kind: Any, fill: int = 0) -> Array | None:
        if values is None:
            return None
        return _padded([values], size, kind, fill)[0] if host else jnp.asarray(values, kind)

    # For a small sample the clusters share the rows' bucket, so that there are fewer shapes.
    width = size if size <= _SMALL or sample.cluster is None else _bucket(sample.clusters)
    return dataclasses.replace(
        sample,
        score=_padded(sample.score, size, dtype, 0) if host else jnp.stack(sample.score),
        cell=vector(sample.cell, np.int32, -1),
        weight=vector(sample.weight, dtype),
        cluster=vector(sample.cluster, np.int32),
        visit=vector(sample.visit, np.int32),
        clusters=width if host else sample.clusters,
    )

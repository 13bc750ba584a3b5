"""The way in: the only layer that knows tables, labels and padding."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import Array, choose, is_traced, namespace
from jaxroc._input.checks import Checker
from jaxroc._input.columns import Column, Source, factorize
from jaxroc._names import Clusters, Name
from jaxroc._rows import STATIC, Rows
from jaxroc._status import Status

MOST_VISITS = 100
_TRACED_VISITS = 16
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


class Labels(NamedTuple):
    """What turns numbers back into the user's terms. It stays outside compiled code."""

    host: bool
    rows: int
    markers: tuple[str, ...]
    single: bool  # one marker, given as a vector
    named: bool  # whether the markers came with names
    signs: tuple[int, ...]
    groups: tuple[Name, ...] | None
    clusters: Clusters

    @property
    def scalar(self) -> bool:
        return self.single and self.groups is None

    def names(self, points: Sequence[str] | None = None) -> tuple[Name, ...]:
        """A name for each entry: groups vary slowest, then markers, then points."""
        factors: list[Sequence[Name]] = [] if self.groups is None else [self.groups]
        if not self.single or not (factors or points):
            factors.append([Name(marker) for marker in self.markers])
        if points:
            factors.append([Name(point) for point in points])
        return tuple(Name.join(*parts) for parts in itertools.product(*factors))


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


def _packed(sample: Sample, host: bool, dtype: Any) -> Sample:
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


def on_host(scores: Sequence[Column], others: Sequence[Column | None]) -> bool:
    """Data takes the JAX way if its scores are JAX arrays, or if anything is traced."""
    traced = is_traced([column.values for column in others if column is not None])
    return namespace([column.values for column in scores]) is np and not traced


def _signs(direction: Any, markers: int) -> tuple[int, ...]:
    each = (
        list(direction)
        if isinstance(direction, list | tuple | np.ndarray)
        else [direction] * markers
    )
    if len(each) != markers:
        raise ValueError(
            f"direction has {len(each)} items for {markers} markers. Give one, or one each."
        )
    for one in each:
        choose("direction", one, "higher", "lower")
    return tuple(1 if one == "higher" else -1 for one in each)


def group_name(column: Column, value: Any) -> Name:
    if isinstance(value, Name):
        return value
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    text = str(int(value) if whole else value)
    return Name(text) if column.name is None else Name(f"{column.name}={text}", (text,))


def _groups(check: Checker, columns: list[Column], bounds: Any) -> tuple[Array, tuple[Name, ...]]:
    """Codes of the combinations of the columns, the first varying slowest."""
    bounds = list(bounds) if isinstance(bounds, list | tuple) else [bounds]
    if bounds == [None] or (check.host and len(bounds) != len(columns)):
        bounds = [None] * len(columns)
    if not columns or len(bounds) != len(columns):
        raise ValueError(f"by has {len(columns)} columns. Give num_groups a bound for each.")
    codes: Array = None
    names: list[tuple[Name, ...]] = [()]
    for column, bound in zip(columns, bounds, strict=True):
        part, ids = check.ids(column, bound, "num_groups", None, groups=True)
        levels = [group_name(column, value) for value in ids]
        pairs: Any = range(len(names) * len(levels))
        if codes is None:
            codes = part
        else:
            codes = codes.astype(int) * len(levels) + part
            if not is_traced(codes) and (check.host or bound is None):  # Those that occur.
                codes, pairs = check.ids(
                    column._replace(values=codes, missing=None), None, "", None, True
                )
        names = [(*names[pair // len(levels)], levels[pair % len(levels)]) for pair in pairs]
    return codes, tuple(Name.join(*parts) for parts in names)


def _score(check: Checker, column: Column, dtype: Any, needs: str, nan_remedy: str | None) -> Array:
    ordinal = needs in ("ranks", "levels")
    if needs == "ranks" and dtype == np.float32 and namespace(column.values) is np:
        # Float32 would make false ties in these host scores, and their ranks serve as well.
        exact = check.numbers(column, np.float64, ordinal)
        column = Column(np.where(np.isnan(exact), np.nan, factorize(exact)[0]), None, None, "")
    score = check.numbers(column, dtype, ordinal)
    if check.host and nan_remedy:
        check.refuse(
            np.isnan(score), Status.MISSING_SCORE, f"{column} is missing (NaN)", nan_remedy
        )
    if needs != "distances":
        return score
    remedy = "This method needs distances between scores: replace it with a finite one."
    check.refuse(check.xp.isinf(score), Status.BAD_SCORE, f"{column} is infinite", remedy)
    return score if check.host else jnp.where(jnp.isinf(score), 0, score)


def prepare(
    y_true: Any,
    y_score: Any,
    *,
    cluster: Any = None,
    num_clusters: int | None = None,
    by: Any = None,
    num_groups: Any = None,
    visit: Any = None,
    num_visits: int | None = None,
    sample_weight: Any = None,
    where: Any = None,
    pos_label: Any = None,
    direction: Any = "higher",
    nan_policy: str = "raise",
    data: Any = None,
    parameters: Any = (),
    needs: str = "ranks",
    nan_remedy: str = "Choose nan_policy='omit' or 'complete', or mask those rows with where=.",
) -> tuple[Sample, Labels]:
    """Checks and encodes an estimator's arguments; `auc` documents them.

    The estimator's own `parameters` may be tracers too. Of the scores it `needs` their
    "ranks", their "levels" (numbers if they have them), their "values", or finite "distances".
    """
    choose("nan_policy", nan_policy, "raise", "omit", "complete")
    source = Source(data)
    truth = source.one(y_true, "y_true")
    markers, single = source.several(y_score, "y_score")
    optional = {"cluster": cluster, "visit": visit, "sample_weight": sample_weight, "where": where}
    given = {name: source.one(value, name) for name, value in optional.items() if value is not None}
    grouping = [] if by is None else source.several(by, "by")[0]
    rows = len(truth.values)
    if not rows or not markers:
        raise ValueError(f"y_score has {rows} rows and {len(markers)} markers, so it is empty.")
    signs = _signs(direction, len(markers))

    floats = [*markers, given.get("sample_weight")]
    host = on_host(markers, [truth, *given.values(), *grouping]) and not is_traced(parameters)
    in_jax = [c.values.dtype for c in floats if c is not None and isinstance(c.values, jax.Array)]
    dtype = np.dtype(float) if host else jnp.result_type(*in_jax, float)
    dtype = dtype if dtype.itemsize > 2 else np.dtype(np.float32)
    check = Checker(host, given.get("where"))
    xp = check.xp

    cell = xp.asarray(check.labels(truth, pos_label)).astype(np.int8 if host else np.int32)
    remedy = nan_remedy if nan_policy == "raise" else None
    scores = [_score(check, column, dtype, needs, remedy) for column in markers]
    if nan_policy == "complete":
        incomplete = xp.isnan(xp.stack(scores)).any(0)
        scores = [xp.where(incomplete, np.nan, score) for score in scores]
    scores = [score if sign > 0 else -score for score, sign in zip(scores, signs, strict=True)]

    group_names = weight = cluster_codes = visit_codes = None
    clusters, visits = Clusters(range(rows), given=False), 1
    if by is not None:
        group, group_names = _groups(check, grouping, num_groups)
        cell = cell + 2 * group.astype(np.int32)
    if check.keep is not None:
        cell = xp.where(check.keep, cell, -1)
    if "sample_weight" in given:
        weight = check.weights(given["sample_weight"], dtype)
    if "cluster" in given:
        cluster_codes, ids = check.ids(given["cluster"], num_clusters, "num_clusters", rows, False)
        clusters = Clusters(ids, given=True)
    if "visit" in given:
        visit_codes, ids = check.ids(given["visit"], num_visits, "num_visits", _TRACED_VISITS, True)
        visits = len(ids)
        if visits > MOST_VISITS:
            raise ValueError(
                f"visit has {visits} distinct values, and at most {MOST_VISITS} are allowed. Give "
                "each row its visit number, not its date or time."
            )

    groups = len(group_names or [0])
    if cluster is not None and 2 * groups * visits * len(clusters.ids) >= 2**29:
        raise ValueError(
            f"{groups} groups by {len(clusters.ids)} clusters is too large a joint covariance. "
            "Analyse the groups a few at a time."
        )
    missing = "omit" if nan_policy != "raise" else "none" if host else "flag"
    arrays = scores, cell, weight, cluster_codes, visit_codes, check.status
    masked = host or check.keep is not None
    sample = Sample(*arrays, groups, len(clusters.ids), visits, masked, missing)
    names = tuple(c.name or ("score" if single else f"score {i}") for i, c in enumerate(markers))
    named = all(column.name for column in markers)
    labels = Labels(host, rows, names, single, named, signs, group_names, clusters)
    return _packed(sample, host, dtype), labels

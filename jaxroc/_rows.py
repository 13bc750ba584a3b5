"""One marker's rows, ranked: what every estimator and weighting works on."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxroc import _kernel
from jaxroc._arrays import divide

_BLOCK = 4096


def static(**options: Any) -> Any:
    """A dataclass field that is part of a pytree's structure, not a leaf."""
    return dataclasses.field(metadata={"static": True}, **options)


def cell_totals(values: Array, cell: Array, groups: int) -> Array:
    """Sums of the rows' values, of shape (groups, 2). Cell -1 is left out."""
    if groups == 1:
        return jnp.stack([jnp.where(cell == c, values, 0).sum() for c in (0, 1)])[None]
    # A scatter adds in sequence, which in float32 drifts over millions of rows: add in blocks.
    blocks = -(-cell.size // _BLOCK) if values.dtype == jnp.float32 and groups < _BLOCK else 1
    block = jnp.arange(cell.size) // _BLOCK if blocks > 1 else 0
    table = jnp.zeros((max(blocks, 1), 2 * groups), values.dtype)
    table = table.at[block, cell].add(values, mode="drop", wrap_negative_indices=False)
    return table.sum(0).reshape(groups, 2)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rows:
    """A *cell* is one class of one group. Tables have shape (groups, 2, ...), controls first."""

    score: Array  # (n,) higher means disease; anything at all in an unused row
    cell: Array  # (n,) 2 * group + is_case, or -1 for an unused row
    cluster: Array | None
    ranking: _kernel.Ranking
    groups: int = static()
    clusters: int = static()

    @classmethod
    def ranked(
        cls, score: Array, cell: Array, cluster: Array | None, groups: int, clusters: int
    ) -> "Rows":
        return cls(score, cell, cluster, _kernel.rank(score, cell, groups), groups, clusters)

    @property
    def used(self) -> Array:
        return self.cell >= 0

    @property
    def is_case(self) -> Array:
        return (self.cell & 1) == 1

    def totals(self, values: Array) -> Array:
        return cell_totals(values, self.cell, self.groups)

    def spread(self, table: Array) -> Array:
        """Each row's entry in a (groups, 2) table."""
        if self.groups == 1:
            return jnp.where(self.is_case, table[0, 1], table[0, 0])
        return table.reshape(-1).at[self.cell].get(mode="clip", wrap_negative_indices=False)

    def concordant(
        self, weight: Array | None, tie: float = 0.5, own: bool = False
    ) -> tuple[Array, Array]:
        """The kernel's sums for each row, and a table of total weights. None stands for ones."""
        weight = jnp.zeros(0, self.score.dtype) if weight is None else weight
        sums, totals = _kernel.concordant(self.ranking, weight, tie, own)
        return sums, totals.reshape(self.groups, 2)

    def placements(
        self, weight: Array | None, tie: float = 0.5, own: bool = False
    ) -> tuple[Array, Array]:
        """As `concordant`, with each sum as a share of its class."""
        sums, totals = self.concordant(weight, tie, own)
        return divide(sums, self.spread(totals if own else totals[:, ::-1])), totals

    def means(self, values: Array, weight: Array | None, totals: Array) -> Array:
        """A table of weighted means."""
        if weight is None:
            return divide(self.totals(values), totals)
        # Summed alike above and below, so that the mean of ones is exactly one.
        return divide(self.totals(weight * values), self.totals(weight))

    def _slot(self, visit: Array | None, visits: int) -> Array:
        cell = self.cell if visit is None else self.cell * visits + visit
        assert self.cluster is not None
        return jnp.where(self.used, cell * self.clusters + self.cluster, -1)

    def by_cluster(self, values: Array, visit: Array | None = None, visits: int = 1) -> Array:
        """Sums of shape (groups, 2, clusters), or (groups, 2, visits, clusters). Booleans: any."""
        shape = (self.groups, 2, *(() if visit is None else (visits,)), self.clusters)
        if self.cluster is None:
            cells = jnp.arange(2 * self.groups).reshape(self.groups, 2, 1)
            return jnp.where(self.cell == cells, values, jnp.zeros((), values.dtype))
        slots = jnp.zeros(2 * self.groups * visits * self.clusters, values.dtype)
        at = slots.at[self._slot(visit, visits)]
        combine = at.max if values.dtype == bool else at.add
        return combine(values, mode="drop", wrap_negative_indices=False).reshape(shape)

    def from_clusters(self, table: Array) -> Array:
        """Each row's entry in a (groups, 2, clusters) table, and zero for an unused row."""
        at = table.reshape(-1).at[self._slot(None, 1)]
        return at.get(mode="fill", fill_value=0, wrap_negative_indices=False)

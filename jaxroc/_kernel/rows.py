"""One marker's rows, ranked: what every estimator and weighting works on."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxroc._arrays import STATIC, divide
from jaxroc._kernel import dispatch
from jaxroc._kernel.xla import Ranking, Tally, cell_entries, cell_totals, centre


class Placed(NamedTuple):
    """Each row's placement is `sums / unit[cell]`. Centred, it is the row's influence."""

    sums: Array  # (n,)
    unit: Array  # (groups, 2)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rows:
    """A *cell* is one class of one group. Tables have shape (groups, 2, ...), controls first."""

    score: Array  # (n,) higher means disease; anything at all in an unused row
    cell: Array  # (n,) 2 * group + is_case, or -1 for an unused row
    cluster: Array | None
    ranking: Ranking
    groups: int = dataclasses.field(metadata=STATIC)
    clusters: int = dataclasses.field(metadata=STATIC)

    @classmethod
    def ranked(
        cls, score: Array, cell: Array, cluster: Array | None, groups: int, clusters: int
    ) -> "Rows":
        return cls(score, cell, cluster, dispatch.rank(score, cell, groups), groups, clusters)

    @property
    def used(self) -> Array:
        return self.cell >= 0

    @property
    def is_case(self) -> Array:
        return (self.cell & 1) == 1

    def totals(self, values: Array) -> Array:
        return cell_totals(values, self.cell, 2 * self.groups).reshape(-1, 2)

    def spread(self, table: Array) -> Array:
        """Each row's entry in a (groups, 2) table."""
        return cell_entries(table.reshape(-1), self.cell)

    def _or_ones(self, weight: Array | None) -> Array:
        return jnp.zeros(0, self.score.dtype) if weight is None else weight

    def concordant(self, weight: Array | None, tie: float = 0.5, own: bool = False) -> Placed:
        """The kernel's sums, with the total weight of the class summed. No `weight` means ones."""
        sums, totals = dispatch.concordant(self.ranking, self._or_ones(weight), tie, own)
        return Placed(sums, totals.reshape(-1, 2) if own else totals.reshape(-1, 2)[:, ::-1])

    def shares(self, placed: Placed) -> Array:
        return divide(placed.sums, self.spread(placed.unit))

    def spans(self, weight: Array | None, own: bool = False) -> tuple[Array, Array, Array]:
        """Where each row's run of ties starts and ends on the other class's axis of the curve.

        For a case these are false positive rates, and for a control false negative rates. With
        `own` it is the row's own class's axis: false positive rates for a control. Also returns
        the table of that class's total weight.
        """
        strict, loose = self.concordant(weight, 0.0, own), self.concordant(weight, 1.0, own)
        if own:
            return self.shares(strict), self.shares(loose), strict.unit
        total = self.spread(strict.unit)
        return divide(total - loose.sums, total), divide(total - strict.sums, total), strict.unit

    def across_spans(self, at_start: Array, at_end: Array) -> Array:
        """The transpose of `spans`, up to a constant: what each row moves, summed with these."""
        return self.concordant(at_start, 1.0).sums + self.concordant(at_end, 0.0).sums

    def centre(self, placed: Placed, weight: Array | None) -> tuple[Array, ...]:
        """Each row's share of its class's weight, its centred placement, and a table of means."""
        arguments = self.cell, placed.sums, placed.unit.reshape(-1), self._or_ones(weight)
        share, deviation, mean = centre(*arguments)
        return share, deviation, mean.reshape(-1, 2)

    def tally(
        self, placed: Placed, weight: Array | None, visit: Array | None = None, visits: int = 1
    ) -> Tally:
        """Tables of centred sums by cluster. With `visit`, there is an axis of visits too."""
        cell = self.cell if visit is None else jnp.where(self.used, self.cell * visits + visit, -1)
        cluster = jnp.zeros(0, jnp.int32) if self.cluster is None else self.cluster
        unit = placed.unit.reshape(-1).repeat(visits)
        tally = dispatch.tally(
            cell, cluster, placed.sums, unit, self._or_ones(weight), self.clusters
        )
        shape = (self.groups, 2) if visit is None else (self.groups, 2, visits)
        return Tally(*(part.reshape(shape + part.shape[1:]) for part in tally))

    def counts(self, weight: Array | None) -> Array:
        """A table of each cluster's rows that have a weight."""
        nothing = Placed(jnp.zeros_like(self.score), jnp.ones((self.groups, 2), self.score.dtype))
        return self.tally(nothing, weight).counts

    def clusters_with_class(self, weight: Array | None) -> Array:
        if self.cluster is None:
            return self.totals((self.used if weight is None else weight > 0).astype(jnp.int32))
        return (self.counts(weight) > 0).sum(-1)

    def from_clusters(self, table: Array) -> Array:
        """Each row's entry in a (groups, 2, clusters) table; any entry for an unused row."""
        assert self.cluster is not None
        slot = jnp.maximum(self.cell, 0) * self.clusters + self.cluster
        return table.reshape(-1).at[slot].get(mode="promise_in_bounds", wrap_negative_indices=False)


@dataclasses.dataclass(frozen=True)
class UntiedRows(Rows):
    """Where nothing is tied, each span is a point, and half the sums can be saved."""

    def spans(self, weight: Array | None, own: bool = False) -> tuple[Array, Array, Array]:
        sums, totals = self.concordant(weight)
        rate = divide(self.spread(totals) - sums, self.spread(totals))
        return rate, rate, totals

    def across_spans(self, at_start: Array, at_end: Array) -> Array:
        return self.concordant(at_start + at_end).sums

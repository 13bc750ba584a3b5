"""One marker's rows, ranked: what every estimator and weighting works on."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxroc._arrays import STATIC, Array, divide
from jaxroc._kernel import dispatch
from jaxroc._kernel.xla import Centred, Ranking, Tally, cell_entries, cell_totals, centre


class Placements(NamedTuple):
    """Each row's placement is `sums / divisor[cell]`. Centred, it is the row's influence."""

    sums: Array  # (n,)
    divisor: Array  # (groups, 2)


class Spans(NamedTuple):
    """Where each row's run of ties starts and ends on one class's axis of the ROC curve."""

    start: Array  # (n,)
    end: Array  # (n,)
    totals: Array  # (groups, 2) the weight of that class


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

    def per_row(self, table: Array) -> Array:
        """Each row's entry in a (groups, 2) table."""
        return cell_entries(table.reshape(-1), self.cell)

    def _or_ones(self, weight: Array | None) -> Array:
        return jnp.zeros(0, self.score.dtype) if weight is None else weight

    def concordant(self, weight: Array | None, tie: float = 0.5, own: bool = False) -> Placements:
        """The kernel's sums, with the total weight of the class summed. No `weight` means ones."""
        sums, totals = dispatch.concordant(self.ranking, self._or_ones(weight), tie, own)
        return Placements(sums, totals.reshape(-1, 2) if own else totals.reshape(-1, 2)[:, ::-1])

    def scaled(self, placements: Placements) -> Array:
        return divide(placements.sums, self.per_row(placements.divisor))

    def spans(self, weight: Array | None, own: bool = False) -> Spans:
        """On the other class's axis: false positive rates for a case, false negative for a control.

        With `own` it is the row's own class's axis: false positive rates for a control.
        """
        strict, loose = self.concordant(weight, 0.0, own), self.concordant(weight, 1.0, own)
        if own:
            return Spans(self.scaled(strict), self.scaled(loose), strict.divisor)
        total = self.per_row(strict.divisor)
        start, end = divide(total - loose.sums, total), divide(total - strict.sums, total)
        return Spans(start, end, strict.divisor)

    def across_spans(self, at_start: Array, at_end: Array) -> Array:
        """The transpose of `spans`, up to a constant: what each row moves, summed with these."""
        return self.concordant(at_start, 1.0).sums + self.concordant(at_end, 0.0).sums

    def centre(self, placements: Placements, weight: Array | None) -> Centred:
        """Placements about their class's mean. The means are a table."""
        arguments = (
            self.cell,
            placements.sums,
            placements.divisor.reshape(-1),
            self._or_ones(weight),
        )
        share, deviation, mean = centre(*arguments)
        return Centred(share, deviation, mean.reshape(-1, 2))

    def tally(
        self,
        placements: Placements,
        weight: Array | None,
        visit: Array | None = None,
        visits: int = 1,
    ) -> Tally:
        """Tables of centred sums by cluster. With `visit`, there is an axis of visits too."""
        cell = self.cell if visit is None else jnp.where(self.used, self.cell * visits + visit, -1)
        cluster = jnp.zeros(0, jnp.int32) if self.cluster is None else self.cluster
        divisor = placements.divisor.reshape(-1).repeat(visits)
        tally = dispatch.tally(
            cell, cluster, placements.sums, divisor, self._or_ones(weight), self.clusters
        )
        shape = (self.groups, 2) if visit is None else (self.groups, 2, visits)
        return Tally(*(part.reshape(shape + part.shape[1:]) for part in tally))

    def counts(self, weight: Array | None) -> Array:
        """A table of each cluster's rows that have a weight."""
        nothing = Placements(
            jnp.zeros_like(self.score), jnp.ones((self.groups, 2), self.score.dtype)
        )
        return self.tally(nothing, weight).counts

    def clusters_with_class(self, weight: Array | None) -> Array:
        if self.cluster is None:
            return self.totals((self.used if weight is None else weight > 0).astype(jnp.int32))
        return (self.counts(weight) > 0).sum(-1)

    def from_clusters(self, table: Array) -> Array:
        """Each row's entry in a (groups, 2, clusters) table; any entry for an unused row."""
        assert self.cluster is not None
        slot = jnp.maximum(self.cell, 0) * self.clusters + self.cluster
        return jnp.ravel(table).at[slot].get(mode="promise_in_bounds", wrap_negative_indices=False)


@dataclasses.dataclass(frozen=True)
class UntiedRows(Rows):
    """Where nothing is tied, each span is a point, and half the sums can be saved."""

    def spans(self, weight: Array | None, own: bool = False) -> Spans:
        sums, totals = self.concordant(weight)
        rate = divide(self.per_row(totals) - sums, self.per_row(totals))
        return Spans(rate, rate, totals)

    def across_spans(self, at_start: Array, at_end: Array) -> Array:
        return self.concordant(at_start + at_end).sums

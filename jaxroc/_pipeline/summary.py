"""What an estimator has to supply, and the AUC as the simplest one."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxroc._arrays import Array, Number, divide
from jaxroc._inference.build import Support
from jaxroc._inference.covariance import CovarianceKind
from jaxroc._inference.influence import Classes
from jaxroc._inference.moments import Scale
from jaxroc._kernel.rows import Placements, Rows
from jaxroc._kernel.xla import Tally
from jaxroc._transforms.trees import pytree


def _one_copy(rows: Rows) -> Number:
    """The share of a column of terms that is one cluster's."""
    return 1.0 if rows.frequency is None or rows.cluster is not None else divide(1, rows.frequency)


@dataclasses.dataclass(frozen=True)
class Summary:
    """A summary of the ROC curve. Subclasses are pytrees whose leaves are their parameters."""

    is_point: ClassVar[bool] = False  # a height of the curve, as opposed to an area

    def place(self, rows: Rows, weight: Array | None) -> Placements:
        """Placements whose mean is the summary as a share of its range, and its influence."""
        raise NotImplementedError

    def scale(self) -> Scale:
        return Scale.of(0.0, 1.0, 0.5)

    def is_quadratic(self, kind: CovarianceKind) -> bool:
        """Whether its time may grow with the square of the rows."""
        return kind == "jackknife"

    def valid(self) -> Array | bool:
        return True

    def share_in_range(self) -> Number:
        """The share of the reference class that bears on it."""
        return 1.0

    def classes(self) -> Classes:
        return Classes(measured=1, reference=0)

    def support(self, like: Array, reach: Array) -> Support:
        return Support.of_curve(like, self.classes(), reach, self.is_point)

    def tally(self, rows: Rows, weight: Array | None, placements: Placements) -> Tally:
        """Its value in the measured class's `mean`, and each cluster's influence."""
        return rows.tally(placements, weight)

    def pilot(self) -> "Summary":
        """The summary that optimal weights are fitted to."""
        return Auc()

    def for_marker(self, marker: Array) -> "Summary":
        return self

    def left_out(self, rows: Rows, weight: Array | None) -> Array:
        """The share of its range without each cluster, (groups, clusters), up to a constant."""
        ids = jnp.arange(rows.cell.size) if rows.cluster is None else rows.cluster

        def refit(cluster: Array) -> Array:
            rest = jnp.where(ids == cluster, 1 - _one_copy(rows), 1).astype(rows.score.dtype)
            rest = rest if weight is None else rest * weight
            return self.tally(rows, rest, self.place(rows, rest)).mean[:, self.classes().measured]

        return jax.lax.map(refit, jnp.arange(rows.clusters)).T


@pytree
@dataclasses.dataclass(frozen=True)
class Auc(Summary):
    def place(self, rows: Rows, weight: Array | None) -> Placements:
        return rows.concordant(weight)

    def pilot(self) -> Summary:
        return self

    def is_quadratic(self, kind: CovarianceKind) -> bool:
        return False

    def left_out(self, rows: Rows, weight: Array | None) -> Array:
        """In closed form: take out the cluster's pairs, and put back those taken out twice."""
        terms, _, _, mean, _ = rows.tally(self.place(rows, weight), weight)
        ids = jnp.arange(rows.cell.size, dtype=jnp.int32) if rows.cluster is None else rows.cluster
        cell = jnp.where(rows.used, 2 * ((rows.cell >> 1) * rows.clusters + ids) + rows.is_case, -1)
        inside = Rows.ranked(rows.score, cell, None, rows.groups * rows.clusters, 0)
        sums, sizes = inside.concordant(weight)
        pairs = inside.totals(sums if weight is None else weight * sums)[:, 1].reshape(
            rows.groups, -1
        )
        sizes = sizes.reshape(rows.groups, -1, 2)
        totals = sizes.sum(1, keepdims=True)
        shares = divide(sizes, totals) * jnp.expand_dims(_one_copy(rows), -1)
        twice = divide(pairs, totals.prod(-1)) - mean[:, 1:] * shares.prod(-1)
        return divide(twice - terms.sum(1) * _one_copy(rows), (1 - shares).prod(-1))

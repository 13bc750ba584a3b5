"""Models of the covariance of placements within a cluster, and their repair."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxroc._arrays import divide, epsilon, matmul
from jaxroc._influence import gram
from jaxroc._weighting.solver import Blocks

_MARGIN = 0.98
_PRIOR_CLUSTERS = 20.0


class Model(NamedTuple):
    """Moments of U = G(control) and V = F(case). The last axis is 1, or one for each cluster."""

    variance: Array  # (2, ...) of U, and of V
    within: Array  # (2, ...) correlation of two U's, and of two V's
    cross: Array  # (...) correlation of a U and a V

    @property
    def usable(self) -> Array:
        return (self.variance > (8 * epsilon(self.variance)) ** 2).all()

    def blocks(self, counts: Array) -> Blocks:
        """The variances of each cluster's mean U and mean V, and their covariance (Wu 2019 eq. 7)."""
        a, c = divide(self.variance * (1 + (counts - 1) * self.within), counts)
        b = self.cross * jnp.sqrt(self.variance[0] * self.variance[1])
        return Blocks(a, jnp.where((counts > 0).all(0), b, 0), c)

    def repaired(self, counts: Array) -> "Model":
        """Moment estimates often make a block indefinite: this keeps every one definite."""
        within = jnp.clip(self.within, 0, _MARGIN)
        inflation = divide(1 + (counts - 1) * within, counts, 1)
        mixed = (counts > 0).all(0)
        bound = _MARGIN * jnp.sqrt(jnp.where(mixed, inflation[0] * inflation[1], 1))
        excess = jnp.where(mixed, jnp.abs(self.cross) / bound, 0).max()
        variance = jnp.where(self.usable, self.variance, 1)
        return Model(variance, within, self.cross / jnp.maximum(excess, 1))


def _correlations(variance: Array, within: Array, cross: Array) -> Model:
    # A control's placement is 1 - U, which turns the sign of the cross term.
    scale = jnp.sqrt(jnp.where(variance > 0, variance, 1))
    return Model(variance, divide(within, variance), -cross / (scale[0] * scale[1]))


def exchangeable(counts: Array, sums: Array, squares: Array) -> Model:
    """Wu 2019 eq. 10, centred on the class means so that the order of rows cannot matter.

    Args:
        counts: (2, clusters) rows of each class.
        sums: (2, clusters) sums of their centred placements.
        squares: (2,) sums of the squares.
    """
    products, pairs, rows = gram(sums), gram(counts), counts.sum(-1)
    within = divide(jnp.diagonal(products) - squares, (counts * (counts - 1)).sum(-1))
    cross = divide(products[0, 1], pairs[0, 1])
    return _correlations(divide(squares, rows)[:, None], within[:, None], cross[None])


def by_visit(counts: Array, sums: Array, squares: Array) -> Model:
    """A covariance for each pair of visits (Wu and Wang 2011 eqs. 10, 11; Wu 2015 eq. 8).

    Each is shrunk towards the exchangeable value, which counts as `_PRIOR_CLUSTERS` clusters, so
    a visit that few subjects reach cannot unsettle the weights. The arguments are as in
    `exchangeable`, with an axis of visits after the first.
    """
    visits = counts.shape[1]
    totals, per_visit = counts.sum(1), counts.sum(-1)
    pooled = exchangeable(totals, sums.sum(1), squares.sum(1))
    scale = jnp.sqrt(jnp.where(pooled.variance > 0, pooled.variance, 1))[:, 0]
    (controls, cases), cross = pooled.within[:, 0], -pooled.cross[0]
    prior = jnp.array([[controls, cross], [cross, cases]]) * scale * scale[:, None]
    prior = prior.repeat(visits, 0).repeat(visits, 1)

    def shrink(total: Array, terms: Array, clusters: Array, target: Array) -> Array:
        return target + clusters / (clusters + _PRIOR_CLUSTERS) * (divide(total, terms) - target)

    flat = counts.reshape(2 * visits, -1)
    seen = jnp.minimum(flat, 1)
    repeats = jnp.diag((flat == 1).sum(-1).astype(flat.dtype))  # One row makes no pair.
    products = gram(sums.reshape(2 * visits, -1)) - jnp.diag(squares.reshape(-1))
    pairs = gram(flat) - jnp.diag(per_visit.reshape(-1))
    cov = shrink(products, pairs, gram(seen) - repeats, prior)
    variance = shrink(squares, per_visit, seen.sum(-1).reshape(2, visits), pooled.variance)

    def over_pairs(left: int, right: int) -> Array:
        block = cov.reshape(2, visits, 2, visits)[left, :, right]
        return (counts[left] * matmul(block, counts[right])).sum(0)

    self_pairs = (counts * jnp.diagonal(cov).reshape(2, visits, 1)).sum(1)
    within = jnp.stack([over_pairs(0, 0), over_pairs(1, 1)]) - self_pairs
    return _correlations(
        divide((counts * variance[..., None]).sum(1), totals, pooled.variance),
        divide(within, totals * (totals - 1)),
        divide(over_pairs(0, 1), totals[0] * totals[1]),
    )

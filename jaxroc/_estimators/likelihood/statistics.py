"""Empirical likelihood statistics: for a point of the ROC curve (An 2012), and for the AUC.

A problem gives its statistic as a function of the probit of the value, on which scale the
statistic's signed root is nearly a straight line.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri

from jaxroc._arrays import Array, divide, epsilon, matmul, sqrt
from jaxroc._estimators.likelihood.solver import mean_statistic, multiplier, root, solution
from jaxroc._kernel.rows import Rows
from jaxroc._transforms import loops

_UNEVEN = 3.0
_ROOT_TWO_PI = (2 * np.pi) ** 0.5


def normal_cdf(x: Array) -> Array:
    return lax.erfc(-x / 2**0.5) / 2


class MeanProblem(NamedTuple):
    """Jackknife empirical likelihood: the mean of pseudo-values."""

    pseudo: Array
    present: Array

    def statistic(self, probit: Array) -> Array:
        return mean_statistic(jnp.where(self.present, self.pseudo - normal_cdf(probit), 0))

    def nearer(self, probit: Array, root_statistic: Array) -> Array:
        return probit


class _Profile(NamedTuple):
    turn: Array
    threshold: Array  # the best so far
    least: Array


def _slope(given: tuple["PointProblem", Array], threshold: Array) -> Array:
    return given[0].slope(given[1], threshold)


class PointProblem(NamedTuple):
    """Smoothed constraints on each class's share above a threshold. Controls come first."""

    score: Array  # (n,) standardised
    member: Array  # (2, n) whether each row is in each class
    bandwidth: Array  # (2,)
    fpr: Array
    cutoff: Array  # the threshold that gives that FPR with equal probabilities
    inflation: Array  # (2,) each class's variance factor, from imputation or clusters

    def _distance(self, threshold: Array) -> Array:
        return (self.score - threshold) / jnp.where(
            self.member[1], self.bandwidth[1], self.bandwidth[0]
        )

    def above(self, threshold: Array) -> Array:
        """Each row's smoothed indicator of lying above the threshold."""
        return normal_cdf(self._distance(threshold))

    def means(self, values: Array) -> Array:
        return divide(
            jnp.where(self.member, values, 0).sum(-1), self.member.sum(-1, dtype=values.dtype)
        )

    def _kernel(self, threshold: Array) -> Array:
        return jnp.exp(-(self._distance(threshold) ** 2) / 2)

    def densities(self, threshold: Array) -> Array:
        """Each class's kernel density, up to a common factor."""
        return self.means(self._kernel(threshold)) / self.bandwidth

    def hull(self, probits: Array) -> tuple[Array, Array]:
        """For each class, the thresholds between which its share can be that."""
        lowest = jnp.where(self.member, self.score, jnp.inf).min(-1)
        highest = jnp.where(self.member, self.score, -jnp.inf).max(-1)
        return lowest - self.bandwidth * probits, highest - self.bandwidth * probits

    def quantile(self, which: int, probit: Array) -> Array:
        """The threshold with that share of one class above it."""
        low, high = (end[which] for end in self.hull(probit))
        mean = self.means(self.score)[which]
        start = mean - probit * jnp.sqrt(
            self.means((self.score - mean) ** 2)[which] + self.bandwidth[which] ** 2
        )
        low, high = (jnp.where(self.member[which].any(), end, 0) for end in (low, high))

        def lack(given: tuple[PointProblem, Array], threshold: Array) -> Array:
            return given[1] - given[0].means(given[0].above(threshold))[which]

        return root(lack, (self, normal_cdf(probit)), low, high, start)

    def deviations(self, shares: Array, threshold: Array) -> Array:
        return jnp.where(self.member, self.above(threshold) - shares[:, None], 0)

    def slope(self, shares: Array, threshold: Array) -> Array:
        """At the multipliers' optimum, only the threshold's direct effect counts."""
        deviations = partial(self.deviations, shares)
        values, change = jax.jvp(deviations, (threshold,), (jnp.ones_like(threshold),))
        found, exists = multiplier(values)
        total = (found[:, None] * change / (1 + found[:, None] * values)).sum()
        side = jnp.where(exists, 0, values.sum(-1)).sum()
        return jnp.where(exists.all(), total, jnp.where(side > 0, -jnp.inf, jnp.inf))

    def statistic(self, probit: Array) -> Array:
        """-2 log R, minimised over the threshold, and divided by An's b0."""
        shares = jnp.stack([self.fpr, normal_cdf(probit)])
        # The minimum lies between the thresholds that meet each constraint with equal weights.
        fixed, target = lax.stop_gradient((self, probit))
        ends = jnp.stack([fixed.cutoff, fixed.quantile(1, target)])
        hull = self.hull(jnp.stack([ndtri(self.fpr), probit]))
        lowest, highest = lax.stop_gradient(hull)
        margin = epsilon(ends) ** 0.5
        low = jnp.maximum(ends.min() - margin, lowest.max())
        high = jnp.maximum(jnp.minimum(ends.max() + margin, highest.min()), low)
        single = lowest == highest

        def deviations(problem: PointProblem, shares: Array, threshold: Array) -> Array:
            return jnp.where(single[:, None], 0, problem.deviations(shares, threshold))

        def search(state: _Profile) -> _Profile:
            found = root(_slope, (fixed, aims), low, high, starts[state.turn])
            value = mean_statistic(deviations(fixed, aims, found))
            better = ~(value >= state.least)
            found, value = jnp.where(better, found, state.threshold), jnp.fmin(value, state.least)
            return _Profile(state.turn + 1, found, value)

        # Where a class's density is uneven, as beside many ties, each end can have a minimum.
        aims = lax.stop_gradient(shares)
        heights = jax.vmap(fixed.densities)(jnp.append(ends, ends.mean()))
        uneven = (heights.max(0) > _UNEVEN * heights.min(0)).any()
        usual = (fixed.variance_shares(ends.mean(), aims)[::-1] * ends).sum()
        starts = jnp.where(uneven, low + (high - low) * np.array([0.05, 0.95], low.dtype), usual)
        first = _Profile(jnp.array(0), low, jnp.nan * low)
        found = loops.while_loop(
            lambda state: state.turn <= uneven.astype(int), search, first
        ).threshold
        # A class with one score meets its constraint at one threshold, with any probabilities.
        threshold = solution(_slope, (self, shares), found)
        threshold = jnp.where(single.any(), jnp.where(single[0], hull[0][0], hull[0][1]), threshold)
        scale = (self.variance_shares(threshold, shares) * self.inflation).sum()
        return mean_statistic(deviations(self, shares, threshold)) / scale

    def nearer(self, probit: Array, root_statistic: Array) -> Array:
        """A better guess at where the statistic's root is that. It may be NaN.

        Newton steps move the multipliers, the threshold and the probit together, and all of them
        cost less than one `statistic`. They have no safeguard, so `root` has the last word.
        """

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            tilt, threshold, probit = state
            shares = jnp.stack([self.fpr, normal_cdf(probit)])
            distance, kernel = self._distance(threshold), self._kernel(threshold)
            d = self.above(threshold) - jnp.where(self.member[1], shares[1], shares[0])
            own = jnp.where(self.member[1], tilt[1], tilt[0])
            w = 1 / (1 + own * d)
            k, width = kernel * w, -_ROOT_TWO_PI * self.bandwidth
            terms = jnp.log1p(own * d), d * w, (d * w) ** 2, w, w * w, k, k * w, k * distance, k * k
            log, a, b, w1, w2, k1, kw, bent, k2 = matmul(jnp.stack(terms), members)
            # The log ratio's derivatives in the threshold and the share, with the tilts solved for.
            c = kw / width
            by_t = (tilt * k1 / width + c * a / b).sum()
            by_tt = (tilt * (bent / self.bandwidth - tilt * k2 / width) / width + c * c / b).sum()
            by_both = (c * (tilt**2 - w2 / b))[1]
            least = (log + a * a / (2 * b)).sum() - by_t**2 / (2 * by_tt)
            by_share = -(tilt * w1 + a * w2 / b)[1] - by_both * by_t / by_tt
            scale = (self.variance_shares(threshold, shares) * self.inflation).sum()
            change = (root_statistic * jnp.sqrt(2 * least * scale) - 2 * least) / by_share
            after = probit + change * _ROOT_TWO_PI * jnp.exp(probit**2 / 2)
            change = normal_cdf(after) - shares[1]
            move = -(by_t + by_both * change) / by_tt
            tilt += (a + c * move - w2 * change * np.array([0, 1], probit.dtype)) / b
            return tilt, threshold + move, after

        members = self.member.T.astype(probit.dtype)
        start: tuple[Array, Array, Array] = jnp.zeros_like(self.bandwidth), self.cutoff, probit
        return loops.repeat(4, step, start)[2]

    def variance_shares(self, threshold: Array, shares: Array) -> Array:
        """Each class's share of the variance of the estimated sensitivity."""
        densities = self.densities(threshold)
        densities = divide(densities, densities.max(), 1)[::-1]
        parts = divide(
            shares * (1 - shares) * densities**2, self.member.sum(-1, dtype=shares.dtype)
        )
        return divide(parts, parts.sum(), 0.5)


def normal_scores(rows: Rows) -> Array:
    """Normal quantiles of the pooled mid-ranks, which keep the ROC curve and undo any skew."""
    other, own = rows.concordant(None), rows.concordant(None, own=True)
    total = own.divisor.sum()
    below = jnp.where(rows.is_case, own.sums + other.sums, total - own.sums - other.sums)
    return ndtri(jnp.where(rows.used, (below + 0.5) / (total + 1), 0.5))


def standardised(rows: Rows, bandwidth: Array | None) -> PointProblem:
    """A marker on a scale of order one, with the default bandwidth if there is none."""
    member = jnp.stack([rows.cell == 0, rows.cell == 1])
    score = normal_scores(rows) if bandwidth is None else jnp.where(rows.used, rows.score, 0)
    ones = jnp.ones(2, score.dtype)
    point = PointProblem(score, member, ones, ones[0], ones[0], ones)
    if bandwidth is not None:
        centre, unit = lax.stop_gradient((point.means(score)[0], bandwidth.mean()))
        return point._replace(
            score=jnp.where(rows.used, score - centre, 0) / unit, bandwidth=bandwidth / unit
        )
    # One bandwidth for both classes: runs of ties are then straight segments, as elsewhere.
    variance = point.means((score - rows.per_row(point.means(score)[None])) ** 2)
    sizes = jnp.maximum(member.sum(-1, dtype=score.dtype), 1)
    spread = jnp.maximum(sqrt(variance.mean()), 0.1)
    return point._replace(score=score / (spread * jnp.cbrt((1 / sizes).mean())))


def cutoff_score(rows: Rows, point: PointProblem) -> Array:
    """The problem's cutoff in the scores' own units, by interpolation along the ranking."""
    order, last = rows.ranking.order, jnp.maximum(rows.ranking.starts[-1] - 1, 0)
    below = (rows.used & (point.score <= point.cutoff)).sum()
    # The neighbours on each side; beyond an end, the two extremes.
    inside = (below > 0) & (below <= last)
    pair = order[jnp.where(inside, jnp.stack([below - 1, below]), jnp.stack([0, last]))]
    (low, high), (start, end) = rows.score[pair], point.score[pair]
    step = divide(point.cutoff - start, end - start)
    return jnp.where(
        jnp.isinf(low) | jnp.isinf(high),
        jnp.where(jnp.isinf(low), high, low),
        low + step * (high - low),
    )

"""The delta method, intervals, tests and pooling weights, from values and their covariance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import (
    Array,
    choose,
    compiled_for_jax,
    diagonal,
    divide,
    epsilon,
    is_traced,
    matmul,
    namespace,
    outer,
)
from jaxroc._distributions import f_tail, normal_quantile, t_quantile, t_tail
from jaxroc._status import Status


class Interval(NamedTuple):
    """The ends of a confidence interval."""

    low: Array
    high: Array


class TestResult(NamedTuple):
    """A test's statistic, p-value and degrees of freedom."""

    statistic: Array
    pvalue: Array
    df: Array


class Scale(NamedTuple):
    """A quantity's range, from `lower` to `lower + span`, and its value under chance."""

    lower: Array
    span: Array  # zero: unbounded
    null: Array  # NaN: there is no default


class Moments(NamedTuple):
    """Always finite: NaN enters only on the way out, so that it cannot spoil a gradient."""

    value: Array  # (k,)
    cov: Array  # (k, k)
    df: Array  # (k,)
    overlap: Array  # (k, k) how far two entries' variances rest on the same clusters
    status: Array  # (k,)
    omitted: Array  # (k,)

    @compiled_for_jax()
    def carry(self, value: Array, jacobian: Array) -> "Moments":
        """The moments of a function with that value and Jacobian: the delta method."""
        xp = namespace(self, jacobian)

        def sandwich(bread: Array, filling: Array) -> Array:
            return matmul(matmul(bread, filling), xp.swapaxes(bread, -1, -2))

        def worst(codes: Array) -> Array:
            return xp.where(jacobian != 0, codes[..., None, :], 0).max(-1)

        parts = jacobian**2 * diagonal(self.cov)[..., None, :]
        total = parts.sum(-1, keepdims=True)
        cov = sandwich(jacobian, self.cov)
        cov = xp.where(outer(diagonal(cov) > 8 * epsilon(cov) * total[..., 0]), cov, 0)
        # Satterthwaite's df: the common df for entries on the same clusters, Welch's for disjoint.
        shares = divide(parts, total, divide(jacobian**2, (jacobian**2).sum(-1, keepdims=True)))
        noise = sandwich(shares, self.overlap / xp.sqrt(outer(self.df)))
        df = xp.maximum(divide(1, diagonal(noise), 1), 1)
        status = worst(xp.where(self.status == Status.ZERO_VARIANCE, 0, self.status))
        status = xp.where((status == 0) & (diagonal(cov) == 0), int(Status.ZERO_VARIANCE), status)
        return Moments(value, cov, df, noise * xp.sqrt(outer(df)), status, worst(self.omitted))


def tail_area(level: Array) -> Array:
    """The area on each side of an interval."""
    if is_traced(level):
        return jnp.where((level > 0) & (level < 1), (1 - level) / 2, jnp.nan)
    if np.ndim(level) or not 0 < level < 1:
        raise ValueError(f"level is {level!r}. Give one number between 0 and 1, such as 0.95.")
    return (1 - float(level)) / 2


def _shares(value: Array, se: Array, scale: Scale) -> tuple[Array, Array, Array, Array]:
    """The value as a share of its range; where the logit applies; the logit and its error."""
    xp = namespace(value, se)
    share = xp.clip(divide(value - scale.lower, scale.span, 0.5), 0, 1)
    regular = (se > 0) & (share > 0) & (share < 1)
    inner = xp.where(regular, share, 0.5)
    logit_se = xp.where(regular, divide(se, scale.span * inner * (1 - inner), 1), 1)
    return share, regular, xp.log(inner) - xp.log1p(-inner), logit_se


@compiled_for_jax("wald")
def interval(value: Array, se: Array, df: Array, scale: Scale, tail: Array, wald: bool) -> Interval:
    xp = namespace(value, tail)
    quantile, z, bounded = t_quantile(tail, df), normal_quantile(tail), scale.span > 0
    share, regular, logit, logit_se = _shares(value, se, scale)

    def end(sign: int) -> Array:
        linear = value + sign * quantile * se
        if wald:
            return xp.where(bounded, xp.clip(linear, scale.lower, scale.lower + scale.span), linear)
        by_logit = xp.exp(-xp.logaddexp(0, -logit - sign * quantile * logit_se))
        # Wilson's interval, from the largest variance that a mean of df + 1 shares can have.
        size = df + 1
        spread = sign * z * xp.sqrt(size * share * (1 - share) + z * z / 4)
        by_score = (size * share + z * z / 2 + spread) / (size + z * z)
        by_score = xp.where(share == (sign > 0), share, by_score)
        return xp.where(
            bounded, scale.lower + scale.span * xp.where(regular, by_logit, by_score), linear
        )

    with np.errstate(invalid="ignore"):  # The score interval is unused where df is infinite.
        return Interval(end(-1), end(1))


def _ratio(distance: Array, se: Array) -> Array:
    """distance / se, where no distance at all gives zero."""
    xp = namespace(distance, se)
    return divide(distance, se, xp.where(distance == 0, 0, xp.where(distance > 0, np.inf, -np.inf)))


def pvalue(statistic: Array, df: Array, alternative: str) -> Array:
    choose("alternative", alternative, "two-sided", "greater", "less")
    xp = namespace(statistic)
    if alternative == "two-sided":
        return xp.minimum(1, 2 * t_tail(xp.abs(statistic), df))
    return t_tail(statistic if alternative == "greater" else -statistic, df)


@compiled_for_jax("wald")
def statistic(value: Array, se: Array, df: Array, scale: Scale, wald: bool) -> tuple[Array, Array]:
    """The pivot that `interval` inverts, at `scale.null`, and its degrees of freedom."""
    xp = namespace(value, scale.null)
    distance = value - scale.null
    if wald:
        return _ratio(distance, se), df
    # Without a variance or a range, nothing says how unlikely a distance is.
    linear = divide(distance, se, xp.where(distance == 0, 0, np.nan))
    share, regular, logit, logit_se = _shares(value, se, scale)
    null = divide(scale.null - scale.lower, scale.span, 0.5)
    inside = (null > 0) & (null < 1)
    inner = xp.where(inside, null, 0.5)
    by_logit = (logit - xp.log(inner) + xp.log1p(-inner)) / logit_se
    by_score = (share - inner) * xp.sqrt((df + 1) / (inner * (1 - inner)))
    on_range = xp.where(inside, xp.where(regular, by_logit, by_score), _ratio(distance, 0 * se))
    bounded = scale.span > 0
    return xp.where(bounded, on_range, linear), xp.where(bounded & ~regular, np.inf, df)


@compiled_for_jax("wald")
def joint_test(value: Array, cov: Array, noise: Array, df: Array, wald: bool) -> TestResult:
    """Tests that all values are zero. Variances below `noise` count as zero."""
    xp = namespace(value)
    variances, axes = xp.linalg.eigh(cov)
    along = matmul(value[..., None, :], axes)[..., 0, :] ** 2
    kept = variances > noise[..., None]
    rank = kept.sum(-1)
    square = divide(along, xp.where(kept, variances, 0)).sum(-1)
    # A difference along an axis with no variance cannot be tested.
    square = xp.where((~kept & (along > 100 * noise[..., None])).any(-1), np.nan, square)
    tested = xp.maximum(rank, 1).astype(value.dtype)
    if wald:
        return TestResult(square, f_tail(square / tested, tested, xp.inf), rank)
    left = xp.maximum(df - tested + 1, 1)  # Hotelling's F, which is t squared for two entries.
    ratio = square / tested / (1 + (tested - 1) / left)
    return TestResult(square, f_tail(ratio, tested, left), rank)


@jax.jit
def least_variance_weights(cov: Array) -> tuple[Array, Array]:
    """Non-negative weights that sum to one and minimise w' cov w, and whether they were found.

    Where no bound binds they are inverse(cov) 1, scaled (Tang et al. 2013, eq. 7). The free set is
    found by Murty's least-index pivoting, which is finite for a positive definite matrix.
    """
    size = len(cov)
    identity = jnp.eye(size, dtype=cov.dtype)
    variances = diagonal(cov)
    # An entry with no estimated variance would take all the weight, so weights are then equal.
    cov = jnp.where((variances > 0).all(), divide(cov, variances.max()), identity)
    cov = cov * (1 + 8 * size * epsilon(cov) * identity)

    def solve(matrix: Array, free: Array) -> Array:
        return jnp.linalg.solve(
            jnp.where(free[:, None] & free, matrix, identity), free.astype(cov.dtype)
        )

    fixed = jax.lax.stop_gradient(cov)

    def pivot(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        free, _, steps = state
        weights = solve(fixed, free)
        wrong = jnp.where(free, weights < 0, matmul(fixed, weights) < 1 - epsilon(cov) ** 0.5)
        return free ^ (wrong & (jnp.cumsum(wrong) == 1)), ~wrong.any(), steps + 1

    start = (jnp.ones(size, bool), jnp.array(False), jnp.array(0))
    free, found, _ = jax.lax.while_loop(lambda s: ~s[1] & (s[2] < 50 * size), pivot, start)
    weights = solve(cov, free)
    return weights / weights.sum(), found

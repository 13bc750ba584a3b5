"""Intervals for one entry at a time, and the tests that invert them."""

from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import (
    Array,
    Number,
    compiled_for_jax,
    divide,
    is_traced,
    namespace,
)
from jaxroc._inference.distributions import normal_quantile, t_quantile, t_tail
from jaxroc._inference.moments import Entries, Scale
from jaxroc._input.parameters import choose

Method: TypeAlias = Literal["auto", "wald"]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]


class Interval(NamedTuple):
    """The ends of a confidence interval."""

    low: Array
    high: Array


class TestResult(NamedTuple):
    """A test's statistic, p-value and degrees of freedom."""

    statistic: Array
    pvalue: Array
    df: Array


def tail_area(level: Number) -> Number:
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
def interval_ends(entries: Entries, tail: Number, wald: bool) -> Interval:
    value, se, df, scale = entries.value, entries.se, entries.df, entries.scale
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


def tail_probability(statistic: Array, df: Array, alternative: Alternative) -> Array:
    choose("alternative", alternative, Alternative)
    xp = namespace(statistic)
    if alternative == "two-sided":
        return xp.minimum(1, 2 * t_tail(xp.abs(statistic), df))
    return t_tail(statistic if alternative == "greater" else -statistic, df)


@compiled_for_jax("wald")
def test_statistic(entries: Entries, null: Array, wald: bool) -> tuple[Array, Array]:
    """The pivot that `interval_ends` inverts, at `null`, and its degrees of freedom."""
    value, se, df, scale = entries.value, entries.se, entries.df, entries.scale
    xp = namespace(value, null)
    distance = value - null
    if wald:
        return _ratio(distance, se), df
    # Without a variance or a range, nothing says how unlikely a distance is.
    linear = divide(distance, se, xp.where(distance == 0, 0, np.nan))
    share, regular, logit, logit_se = _shares(value, se, scale)
    null = divide(null - scale.lower, scale.span, 0.5)
    inside = (null > 0) & (null < 1)
    inner = xp.where(inside, null, 0.5)
    by_logit = (logit - xp.log(inner) + xp.log1p(-inner)) / logit_se
    by_score = (share - inner) * xp.sqrt((df + 1) / (inner * (1 - inner)))
    on_range = xp.where(inside, xp.where(regular, by_logit, by_score), _ratio(distance, 0 * se))
    bounded = scale.span > 0
    return xp.where(bounded, on_range, linear), xp.where(bounded & ~regular, np.inf, df)

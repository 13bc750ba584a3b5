"""An estimate's numbers, and how they pass through a function: the delta method.

They are always finite. NaN enters only on the way out, so that it cannot spoil a gradient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxroc._arrays import (
    Array,
    JaxFunction,
    Number,
    compiled_for_jax,
    diagonal,
    divide,
    epsilon,
    matmul,
    namespace,
    outer,
    over_batch,
    run_jax,
    sqrt,
)
from jaxroc._inference.status import Status


class Scale(NamedTuple):
    """A quantity's range, from `lower` to `lower + span`, and its value under chance."""

    lower: Array
    span: Array  # zero: unbounded
    null: Array  # NaN: there is no default

    @classmethod
    def of(cls, lower: Number, span: Number, null: Number) -> "Scale":
        return cls(jnp.asarray(lower), jnp.asarray(span), jnp.asarray(null))

    @classmethod
    def of_difference(cls, like: Array) -> "Scale":
        zero = namespace(like).zeros_like(like)
        return cls(zero, zero, zero)


class Entries(NamedTuple):
    """All that an interval or a test of one entry needs. Each has shape (k,)."""

    value: Array
    variance: Array
    df: Array
    status: Array
    omitted: Array
    scale: Scale

    @property
    def se(self) -> Array:
        return sqrt(self.variance)


class Joint(NamedTuple):
    """What only a function of several entries needs. Each has shape (k, k)."""

    cov: Array
    overlap: Array  # how far two entries' variances rest on the same clusters


def sandwich(bread: Array, filling: Array) -> Array:
    return matmul(matmul(bread, filling), bread.swapaxes(-1, -2))


@compiled_for_jax()
def delta_method(
    entries: Entries, joint: Joint, value: Array, jacobian: Array, scale: Scale
) -> tuple[Entries, Joint]:
    """The moments of a function of the entries, with that value, Jacobian and scale."""
    xp = namespace(entries, jacobian)

    def worst(codes: Array) -> Array:
        return xp.where(jacobian != 0, codes[..., None, :], 0).max(-1)

    parts = jacobian**2 * entries.variance[..., None, :]
    total = parts.sum(-1, keepdims=True)
    cov = sandwich(jacobian, joint.cov)
    cov = xp.where(outer(diagonal(cov) > 8 * epsilon(cov) * total[..., 0]), cov, 0)
    # Satterthwaite's df: the common df for entries on the same clusters, Welch's for disjoint.
    shares = divide(parts, total, divide(jacobian**2, (jacobian**2).sum(-1, keepdims=True)))
    noise = sandwich(shares, joint.overlap / xp.sqrt(outer(entries.df)))
    df = xp.maximum(divide(1, diagonal(noise), 1), 1)
    status = worst(xp.where(entries.status == Status.ZERO_VARIANCE, 0, entries.status))
    status = xp.where((status == 0) & (diagonal(cov) == 0), int(Status.ZERO_VARIANCE), status)
    return (
        Entries(value, diagonal(cov), df, status, worst(entries.omitted), scale),
        Joint(cov, noise * xp.sqrt(outer(df))),
    )


class Expansion(NamedTuple):
    """A function to first order. Where it `failed`, the other numbers are placeholders."""

    value: Array
    jacobian: Array
    null: Array
    failed: Array


def expand(function: JaxFunction, entries: Entries, scalar: bool) -> tuple[Expansion, bool]:
    """A user's function of the values, and whether it gives a scalar. `scalar`: if it takes one."""
    shapes = []

    def flat(values: jax.Array) -> jax.Array:
        result = jnp.asarray(function(values[0] if scalar else values), values.dtype)
        shapes.append(result.shape)
        return result.reshape(-1)

    def at(value: jax.Array, null: jax.Array, failed: jax.Array) -> Expansion:
        result, jacobian = flat(value), jax.jacfwd(flat)(value)
        spoiled = jnp.isnan(flat(jnp.where(failed, jnp.nan, value)))
        good = jnp.isfinite(result) & jnp.isfinite(jacobian).all(-1)
        null = jnp.where(jnp.isfinite(flat(null)), flat(null), jnp.nan)
        jacobian = jnp.where(good[:, None], jacobian, jacobian != 0)
        return Expansion(jnp.where(good, result, 0), jacobian, null, spoiled | ~good)

    arguments = entries.value, entries.scale.null, entries.status >= Status.UNDEFINED
    return run_jax(over_batch(at, entries.value.ndim - 1), *arguments), shapes[0] == ()

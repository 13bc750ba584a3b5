"""An estimate's numbers, and how they pass through a function: the delta method."""

from typing import NamedTuple

from jaxroc._arrays import (
    Array,
    compiled_for_jax,
    diagonal,
    divide,
    epsilon,
    matmul,
    namespace,
    outer,
)
from jaxroc._inference.status import Status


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

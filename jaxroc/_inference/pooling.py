"""Weights for a mean of entries."""

from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxroc._arrays import Array, diagonal, divide, epsilon, matmul

PoolWeights: TypeAlias = Literal["equal", "optimal"]


class _Pivoting(NamedTuple):
    free: Array  # the entries whose weights may be positive
    found: Array
    steps: Array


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

    def pivot(state: _Pivoting) -> _Pivoting:
        free = state.free
        weights = solve(fixed, free)
        wrong = jnp.where(free, weights < 0, matmul(fixed, weights) < 1 - epsilon(cov) ** 0.5)
        return _Pivoting(free ^ (wrong & (jnp.cumsum(wrong) == 1)), ~wrong.any(), state.steps + 1)

    start = _Pivoting(jnp.ones(size, bool), jnp.array(False), jnp.array(0))
    free, found, _ = jax.lax.while_loop(lambda s: ~s.found & (s.steps < 50 * size), pivot, start)
    weights = solve(cov, free)
    return weights / weights.sum(), found

"""Weights for a mean of entries."""

import jax
import jax.numpy as jnp

from jaxroc._arrays import Array, diagonal, divide, epsilon, matmul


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

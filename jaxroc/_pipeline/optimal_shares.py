"""The solver for optimal weights (Wu 2019 eq. 8; Wu 2015 eq. 9; Wu and Wang 2011 eq. 9)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxroc._arrays import divide, epsilon

_MOST_STEPS = 64  # Bisection alone would reach rounding error in fewer.


class Blocks(NamedTuple):
    """The variance is sum(a x^2 - 2 b x y + c y^2) over clusters.

    x is a cluster's share of all the control weight, and y its share of the case weight. Each
    2 x 2 block is positive definite. Where a class is absent, its a or c is zero, and so is b.
    """

    a: Array
    b: Array
    c: Array

    def variance(self, shares: Array) -> Array:
        x, y = shares
        return (self.a * x * x - 2 * self.b * x * y + self.c * y * y).sum()


def _response(blocks: Blocks, angle: Array, fixed: Array | None) -> tuple[Array, ...]:
    """The linear map from the two Lagrange multipliers to each cluster's shares.

    It holds near multipliers in the direction `angle`, which decides the shares that are zero.
    """
    a, b, c = blocks
    first, second = jnp.cos(angle), jnp.sin(angle)
    if fixed is not None:
        free = divide(first + b * fixed * second > 0, a)
        return free, free * b * fixed, jnp.zeros_like(a), fixed
    wants_x, wants_y = c * first + b * second > 0, a * second + b * first > 0
    both = divide(wants_x & wants_y, a * c - b * b)
    only_x = divide((first > 0) & ((c == 0) | ~wants_y), a)
    only_y = divide((second > 0) & ((a == 0) | ~wants_x), c)
    return both * c + only_x, both * b, both * b, both * a + only_y


def optimal_shares(blocks: Blocks, fixed_cases: Array | None = None) -> Array:
    """The non-negative shares with the least variance, of shape (2, clusters).

    Shares are proportional to the multipliers, so only their direction is unknown: the one at
    which the two classes' shares have equal sums. Newton's method finds it exactly once the zero
    shares are settled, and a bracket keeps it from cycling.
    """

    def newton(response: tuple[Array, ...]) -> tuple[Array, Array]:
        xx, xy, yx, yy = response
        return (yy - xy).sum(), (xx - yx).sum()

    frozen, frozen_cases = jax.lax.stop_gradient((blocks, fixed_cases))
    tolerance = 8 * epsilon(blocks.a)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        angle, low, high, _, steps = state
        first, second = newton(_response(frozen, angle, frozen_cases))
        controls_heavier = second * jnp.cos(angle) > first * jnp.sin(angle)
        low, high = (
            jnp.where(controls_heavier, angle, low),
            jnp.where(controls_heavier, high, angle),
        )
        proposal = jnp.arctan2(second, first)
        done = (jnp.abs(proposal - angle) <= tolerance) | (high - low <= tolerance)
        proposal = jnp.where((low < proposal) & (proposal < high), proposal, (low + high) / 2)
        return jnp.where(done, angle, proposal), low, high, done, steps + 1

    angles = jnp.array([0.25, -0.5 if fixed_cases is None else 0, 1], blocks.a.dtype) * jnp.pi
    start = (*angles, jnp.array(False), jnp.array(0))
    angle = jax.lax.while_loop(lambda s: ~s[3] & (s[4] < _MOST_STEPS), step, start)[0]

    # With the zero shares known the solution is in closed form, and so are its derivatives.
    xx, xy, yx, yy = response = _response(blocks, angle, fixed_cases)
    first, second = newton(response)
    shares = jnp.stack([xx * first + xy * second, yx * first + yy * second])
    shares = jnp.where(shares > 0, shares, 0)
    return divide(shares, shares.sum(-1, keepdims=True))

"""The test that several entries are equal."""

import numpy as np

from jaxroc._arrays import Array, compiled_for_jax, divide, matmul, namespace
from jaxroc._inference.distributions import f_tail
from jaxroc._inference.intervals import TestResult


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

"""The Obuchowski-Rockette (1995) analysis, with Hillis's degrees of freedom."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxroc._arrays import Array, diagonal, divide, epsilon, matmul, namespace, outer, sqrt
from jaxroc._inference.estimate import Estimate
from jaxroc._inference.moments import Moments, Scale
from jaxroc._inference.status import Status


class Components(NamedTuple):
    """The Obuchowski-Rockette variance components. Estimates of variances may be negative."""

    reader: Array
    reader_modality: Array
    error: Array  # a reading's variance over samples of cases
    cov1: Array  # the same reader, under different modalities
    cov2: Array  # different readers, under the same modality
    cov3: Array  # different readers, under different modalities


class Panel(NamedTuple):
    """What the analysis needs from k quantities, each measured for the same readers."""

    mean: Array  # (k,)
    spread: Array  # (k, k) the sample covariance over readers
    own: Array  # (k, k) the mean covariance from cases, for one reader
    shared: Array  # (k, k) and for two different readers
    readers: int

    @classmethod
    def of(cls, fit: Estimate, entries: np.ndarray) -> "Panel":
        """`entries` is (k, readers)."""
        xp, readers = namespace(fit), entries.shape[1]
        value = fit._moments.value[..., entries]
        cov = fit._moments.cov[..., entries[:, :, None, None], entries]
        centred = value - value.mean(-1, keepdims=True)
        spread = divide(matmul(centred, xp.swapaxes(centred, -1, -2)), readers - 1)
        own = xp.trace(cov, axis1=-3, axis2=-1)
        shared = divide(cov.sum((-3, -1)) - own, readers * (readers - 1))
        return cls(value.mean(-1), spread, own / readers, shared, readers)

    def modality_square(self) -> Array:
        """The mean square for modalities."""
        return self.readers * self.mean.var(-1, ddof=1)

    def components(self) -> Components:
        (error, cov1), (cov2, cov3) = _on_and_off(self.own), _on_and_off(self.shared)
        interaction = contrast_part(self.spread) - (error - cov1) + (cov2 - cov3)
        return Components(
            _on_and_off(self.spread)[1] - (cov1 - cov3), interaction, error, cov1, cov2, cov3
        )


def _on_and_off(matrix: Array) -> tuple[Array, Array]:
    """The means on and off the diagonal."""
    size, trace = matrix.shape[-1], diagonal(matrix).sum(-1)
    return trace / size, divide(matrix.sum((-2, -1)) - trace, size * (size - 1), np.nan)


def contrast_part(matrix: Array) -> Array:
    """What is left of a variance in a contrast. Of `spread`, it is the interaction mean square."""
    on, off = _on_and_off(matrix)
    return namespace(on).where(abs(on - off) > 8 * epsilon(on) * abs(on), on - off, 0)


def hillis(between: Array, within: Array, df: Array) -> tuple[Array, Array]:
    """A variance from readers plus one from cases, cut at zero, and its degrees of freedom."""
    xp = namespace(between, within)
    between = xp.maximum(between, 0)
    total = between + xp.maximum(within, 0)
    return total, df / xp.maximum(divide(between, total, 1) ** 2, epsilon(total))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class RandomReaders(Estimate):
    """Means over random readers. Any function of them gets Hillis's variance and df afresh."""

    _between: Array = None
    _within: Array = None
    _df: Array = None  # of the variance between readers

    @classmethod
    def of(cls, fixed: Estimate, between: Array, within: Array, df: Array) -> Estimate:
        """`fixed` holds the same means with readers fixed."""
        xp, value = namespace(fixed), fixed._moments.value
        identity = xp.eye(len(fixed), dtype=value.dtype)
        scale = fixed._scale._replace(span=0 * value)  # Their intervals are symmetric.
        start = cls(
            fixed._moments,
            scale,
            None,
            identity,
            None,
            fixed._names,
            _between=between,
            _within=within,
            _df=df + 0 * value[..., :1],
        )
        return start._derive(value, identity, scale, _scalar=fixed._scalar, _title=fixed._title)

    def _derive(self, value: Array, jacobian: Array, scale: Scale, **labels: Any) -> Estimate:
        fit = super()._derive(value, jacobian, scale, **labels)
        xp = namespace(fit)
        bread: Array = fit._jacobian
        between, within = (
            matmul(matmul(bread, part), xp.swapaxes(bread, -1, -2))
            for part in (self._between, self._within)
        )
        variance, df = hillis(diagonal(between), diagonal(within), self._df)
        limit = outer(sqrt(diagonal(within)))
        varies = variance > 8 * epsilon(variance) * (
            bread**2 * diagonal(self._between)[..., None, :]
        ).sum(-1)
        cov = xp.where(outer(varies), between + xp.clip(within, -limit, limit), 0)
        status = fit._moments.status
        status = xp.where(
            status > Status.ZERO_VARIANCE, status, xp.where(varies, 0, int(Status.ZERO_VARIANCE))
        )
        moments = Moments(value, cov, df, xp.ones_like(cov), status, fit._moments.omitted)
        return dataclasses.replace(fit, _moments=moments)

"""The variance of means over random readers (Obuchowski and Rockette 1995; Hillis 2007)."""

from typing import NamedTuple

from jaxroc._arrays import Array, Number, diagonal, divide, epsilon, namespace, outer, sqrt
from jaxroc._inference.moments import Entries, Joint, sandwich
from jaxroc._inference.status import Status


def hillis(between: Array, within: Array, df: Number) -> tuple[Array, Array]:
    """A variance from readers plus one from cases, cut at zero, and its degrees of freedom."""
    xp = namespace(between, within)
    between = xp.maximum(between, 0)
    total = between + xp.maximum(within, 0)
    return total, df / xp.maximum(divide(between, total, 1) ** 2, epsilon(total))


class RandomReaders(NamedTuple):
    """What varies in k means over readers. It takes the place of their influence terms."""

    between: Array  # (k, k) from readers
    within: Array  # (k, k) from cases
    df: Array  # (1,) of the variance between readers

    def moments(self, entries: Entries, jacobian: Array) -> tuple[Entries, Joint]:
        """Gives a function of the means Hillis's variance and degrees of freedom afresh."""
        xp = namespace(self, entries, jacobian)
        between, within = sandwich(jacobian, self.between), sandwich(jacobian, self.within)
        variance, df = hillis(diagonal(between), diagonal(within), self.df)
        limit = outer(sqrt(diagonal(within)))
        uncancelled = (jacobian**2 * diagonal(self.between)[..., None, :]).sum(-1)
        varies = variance > 8 * epsilon(variance) * uncancelled
        cov = xp.where(outer(varies), between + xp.clip(within, -limit, limit), 0)
        status = xp.where(varies, 0, int(Status.ZERO_VARIANCE))
        status = xp.where(entries.status > Status.ZERO_VARIANCE, entries.status, status)
        entries = entries._replace(variance=diagonal(cov), df=df, status=status)
        return entries, Joint(cov, xp.ones_like(cov))

"""The weighted ROC curve, its confidence bands, and its best threshold."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import (
    STATIC,
    Array,
    diagonal,
    divide,
    epsilon,
    is_traced,
    map_together,
    matmul,
    namespace,
    outer,
    run_jax,
    sqrt,
)
from jaxroc._estimators.points import AtRate, rates
from jaxroc._inference.distributions import t_quantile, t_tail
from jaxroc._inference.estimate import Estimate
from jaxroc._inference.intervals import tail_area
from jaxroc._inference.status import Status
from jaxroc._input.labels import Labels, find_entries
from jaxroc._input.parameters import numbers, require
from jaxroc._input.sample import Sample
from jaxroc._kernel.rows import Rows
from jaxroc._pipeline.call import fit_summary, read_arguments
from jaxroc._pipeline.compute import compute, weigh
from jaxroc._pipeline.keywords import with_shared_keywords
from jaxroc._pipeline.summary import Auc
from jaxroc._pipeline.weighting import Weighting
from jaxroc._report.tables import Displayed, Table

_BAND_POINTS, _DRAWS = 49, 8192


class Band(NamedTuple):
    """Limits for the sensitivity at each `fpr`. The band claims nothing outside their range.

    For several curves, `tpr`, `low` and `high` have a row for each.
    """

    fpr: Array
    tpr: Array
    low: Array
    high: Array


class Threshold(NamedTuple):
    """A cut-off, with its sensitivity and specificity in this sample."""

    threshold: Array
    sensitivity: Array
    specificity: Array


@partial(jax.jit, static_argnums=0)
def _vertices(weighting: Weighting, sample: Sample) -> tuple[Array, Array, Array]:
    """For each marker: FPR, TPR and score in ranked order; the groups' starts; control clusters."""

    def one(rows: Rows, weight: Array | None) -> tuple[Array, Array, Array]:
        def at_or_above(own: bool) -> Array:
            strict, loose = rows.concordant(weight, 0.0, own), rows.concordant(weight, 1.0, own)
            total = rows.per_row(strict.divisor)
            return divide(jnp.where(rows.is_case, total - strict.sums, loose.sums), total)

        same, other = at_or_above(True), at_or_above(False)
        fpr, tpr = jnp.where(rows.is_case, other, same), jnp.where(rows.is_case, same, other)
        ranked = jnp.stack([fpr, tpr, rows.score])[:, rows.ranking.order]
        return ranked, rows.ranking.starts, rows.clusters_with_class(weight)[:, 0]

    weighted = weigh(sample, Auc(), weighting)
    return map_together(one, weighted.rows, weighted.weight)


@jax.jit
def _simultaneous_level(cov: Array, level: Array) -> Array:
    """The pointwise level at which normal values with that covariance are all covered."""

    # Cholesky's steps, skipping what is singular. (Batched LAPACK calls for two curves at once can
    # deadlock jaxlib's CPU thread pool.)
    def eliminate(rest: Array, i: Array) -> tuple[Array, Array]:
        row = divide(rest[i], sqrt(jnp.where(rest[i, i] > epsilon(cov) ** 0.5, rest[i, i], 0)))
        return rest - outer(row), row

    root = jax.lax.scan(eliminate, divide(cov, outer(sqrt(diagonal(cov)))), jnp.arange(len(cov)))[1]
    draws = jax.random.normal(jax.random.key(0), (_DRAWS * len(cov),), cov.dtype).reshape(
        _DRAWS, -1
    )
    largest = jnp.abs(matmul(draws, root)).max(-1)

    def bisect(_: int, ends: Array) -> Array:  # Far quicker than XLA's sort on a CPU.
        covers = (largest <= ends.mean()).sum() >= level * _DRAWS
        return jnp.where(covers, ends.at[1].set(ends.mean()), ends.at[0].set(ends.mean()))

    critical = jax.lax.fori_loop(0, 20, bisect, jnp.array([0, 8], cov.dtype))[1]
    tail = t_tail(critical, jnp.full_like(critical, jnp.inf))
    return jnp.clip(1 - 2 * tail, level, 1 - epsilon(cov))


def _simultaneous(points: Estimate, level: float) -> tuple[Array, Array]:
    """Limits for increasing FPRs."""
    xp, value = namespace(points), points.value
    level = run_jax(_simultaneous_level, points._moments.cov, level)
    low, high = points.confidence_interval(level)
    # So far into the tails, the logit stops short of 0 and 1 when one or two cases decide a point.
    # The arcsine scale does not, so take the wider of the two.
    angle = xp.arcsin(xp.sqrt(value))
    reach = t_quantile((1 - level) / 2, points.df) * divide(points.se, xp.sin(2 * angle))
    low = xp.minimum(low, xp.sin(xp.maximum(angle - reach, 0)) ** 2)
    high = xp.maximum(high, xp.sin(xp.minimum(angle + reach, np.pi / 2)) ** 2)
    # The curve rises, so a limit at one point holds on one side of it too.
    return (
        xp.where(xp.isnan(low), np.nan, xp.maximum.accumulate(xp.nan_to_num(low))),
        xp.where(
            xp.isnan(high), np.nan, xp.minimum.accumulate(xp.nan_to_num(high, nan=1)[::-1])[::-1]
        ),
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class RocCurve(Displayed):
    """What `roc_curve` returns: a curve for each group and marker. `curve["abr"]` selects one.

    `fpr`, `tpr` and `thresholds` are arrays for one curve, and tuples of arrays for several. They
    start at (0, 0) with an infinite threshold. A score equal to a threshold is positive. On host
    data there is a point for each distinct score; JAX arrays have `n + 1`, with repeats. For
    ordered levels that are not numbers, a threshold is a level's position, from 0.
    """

    auc: Estimate
    _curves: tuple[Array, ...]  # each (3, points)
    _controls: Array
    _sample: Sample
    _labels: Labels = dataclasses.field(metadata=STATIC)
    _weighting: Weighting = dataclasses.field(metadata=STATIC)
    _entries: tuple[int, ...] = dataclasses.field(metadata=STATIC)

    def _out(self, row: int) -> Any:
        parts = tuple(curve[..., row, :] for curve in self._curves)
        return parts[0] if self.auc._scalar else parts

    fpr = property(lambda self: self._out(0), doc="False positive rates.")
    tpr = property(lambda self: self._out(1), doc="True positive rates, or sensitivities.")
    thresholds = property(lambda self: self._out(2), doc="The cut-off at each point.")
    names = property(lambda self: self.auc.names, doc="A label for each curve.")

    def __getitem__(self, key: int | str) -> "RocCurve":
        at = (
            find_entries(self.auc._names, key)
            if isinstance(key, str)
            else [range(len(self.auc))[key]]
        )
        curves, entries = (tuple(part[i] for i in at) for part in (self._curves, self._entries))
        return dataclasses.replace(self, auc=self.auc[key], _curves=curves, _entries=entries)

    def band(self, level: float = 0.95, simultaneous: bool = False, fpr: Any = None) -> Band:
        """Confidence limits for the curve that respect clusters.

        Args:
            level: The coverage: at each point, or with `simultaneous` of a whole curve.
            simultaneous: Widens the limits by the quantile of the largest standardised error over
                the points. That quantile comes from a fixed set of normal draws.
            fpr: The points. By default there are 49, from 0.02 to 0.98; fewer controls narrow that
                range, so that the weight of five control clusters lies beyond each end.
        """
        tail_area(level)
        if self._sample.cell.ndim > 1:
            raise ValueError("This curve is a batch. Call band() inside the vmapped function.")
        xp = namespace(self._sample)
        if fpr is None:
            edge = xp.clip(5 / xp.maximum(self._controls.min(), 1), 0.02, 0.4)
            fpr = edge + (1 - 2 * edge) * xp.linspace(0, 1, _BAND_POINTS)
        grid = rates("fpr", fpr)[0].reshape(-1)
        require(grid[1:] > grid[:-1], "The points in fpr must be in increasing order.")
        at_points = partial(compute, weighting=self._weighting, points=True, check=False)
        fit = run_jax(at_points, self._sample, AtRate(grid, False))[0]
        limits = []
        for entry in self._entries:
            one = fit._take(range(entry * len(grid), (entry + 1) * len(grid)), False)
            low, high = (
                _simultaneous(one, level) if simultaneous else one.confidence_interval(level)
            )
            limits.append(xp.stack([one.value, low, high]))
        return Band(grid, *(limits[0] if self.auc._scalar else xp.stack(limits, 1)))

    def best_threshold(self, cost: float = 1.0, prevalence: float = 0.5) -> Threshold:
        """The cut-off with the least expected cost; by default, the largest Youden's index.

        Among equals it takes the most specific. Its sensitivity and specificity are optimistic,
        because the same data chose it.

        Args:
            cost: The cost of a false negative over that of a false positive.
            prevalence: The share of cases where the test will be used.
        """
        ratio, share = numbers("cost", cost), numbers("prevalence", prevalence)
        require((ratio > 0) & (ratio < np.inf), f"cost is {cost!r}, but must be positive.")
        require((share > 0) & (share < 1), f"prevalence is {prevalence!r}. Give one in (0, 1).")
        xp, best = namespace(self._curves, ratio, share), []
        missed = ratio * share / (ratio * share + 1 - share)
        for curve in self._curves:
            fpr, tpr, thresholds = xp.moveaxis(curve, -2, 0)
            loss = missed * (1 - tpr) + (1 - missed) * fpr
            at = (loss <= loss.min(-1, keepdims=True) + 4 * epsilon(loss)).argmax(-1, keepdims=True)
            best.append(
                xp.stack(
                    [xp.take_along_axis(x, at, -1)[..., 0] for x in (thresholds, tpr, 1 - fpr)]
                )
            )
        return Threshold(*(best[0] if self.auc._scalar else xp.stack(best, -1)))

    def plot(self, ax: Any = None, level: float | None = 0.95, simultaneous: bool = False) -> Any:
        """Draws the curves with their bands (none if `level` is None), and returns the axes."""
        from jaxroc._report import plots

        band = None if level is None else self.band(level, simultaneous)
        kind = f"{100 * (level or 0):g}% {'simultaneous' if simultaneous else 'pointwise'} bands"
        return plots.curves(
            ax, self.auc.to_dict(), [curve[:2] for curve in self._curves], band, kind
        )

    def _tables(self) -> list[Table] | None:
        tables = self.auc._tables()
        return (
            None
            if tables is None or is_traced(self)
            else [tables[0]._replace(title=f"ROC curve: {tables[0].title}")]
        )


def _extract(ranked: Array, first: Array, stop: Array, sign: int, status: Array) -> Array:
    """One curve, from its strictest threshold to its loosest."""
    xp = namespace(ranked)
    if xp is np:
        points = ranked[:, first:stop][:, ::-1]
        points = points[:, np.append(points[2, 1:] != points[2, :-1], True)]
    else:
        points = ranked[:, jnp.maximum(stop - 1 - jnp.arange(ranked.shape[1]), first)]
    points = xp.concatenate([xp.asarray([[0], [0], [np.inf]], ranked.dtype), points], 1)
    points = xp.stack([points[0], points[1], points[2] if sign > 0 else -points[2]])
    return xp.where(status < Status.UNDEFINED, points, np.nan)


@with_shared_keywords()
def roc_curve(y_true: Any, y_score: Any, **shared: Any) -> RocCurve:
    """The ROC curve under the weights that `auc` uses, whose arguments it takes.

    Examples:
        >>> curve = jaxroc.roc_curve([1, 1, 0, 0], [4, 2, 3, 1])
        >>> print(curve.fpr, curve.tpr, curve.best_threshold().threshold)
        [0.  0.  0.5 0.5 1. ] [0.  0.5 0.5 1.  1. ] 4.0
    """
    sample, labels, weighting = read_arguments(y_true, y_score, shared, needs="levels")
    if sample.weight is not None:  # A row with no weight adds no point.
        cell = namespace(sample).where(sample.weight > 0, sample.cell, -1)
        sample = dataclasses.replace(sample, cell=cell, masked=True)
    area = fit_summary(Auc(), "AUC", sample, labels, weighting)
    ranked, starts, controls = run_jax(partial(_vertices, weighting), sample)
    curves = []
    for entry in range(len(area)):
        group, marker = divmod(entry, len(labels.markers))
        first, stop = starts[marker, group : group + 2]
        curves.append(
            _extract(ranked[marker], first, stop, labels.signs[marker], area._moments.status[entry])
        )
    return RocCurve(
        area, tuple(curves), controls, sample, labels, weighting, tuple(range(len(area)))
    )

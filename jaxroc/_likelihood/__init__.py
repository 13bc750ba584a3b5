"""Empirical likelihood for the ROC curve, with missing scores and with clusters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxroc import _fit, _front
from jaxroc._arrays import Array, choose, diagonal, divide, namespace, numbers, outer, require, run
from jaxroc._distributions import normal_quantile, t_quantile
from jaxroc._estimate import Estimate
from jaxroc._front import with_shared_keywords
from jaxroc._inference import Scale
from jaxroc._input import Labels, Sample
from jaxroc._likelihood.problems import Mean, Point, standardised
from jaxroc._likelihood.result import Likelihood
from jaxroc._points import rates
from jaxroc._rows import Placed, Rows, each, in_turn
from jaxroc._status import Status
from jaxroc._summary import Auc, Summary

_UNSUPPORTED = (
    "by",
    "num_groups",
    "weighting",
    "visit",
    "num_visits",
    "sample_weight",
    "nan_policy",
)


def _read(
    y_true: Any, y_score: Any, missing: str, shared: dict, **needs: Any
) -> tuple[Sample, Labels]:
    shared = shared | {"nan_policy": "raise" if missing == "raise" else "omit"}
    remedy = "Choose missing='omit', or mask those rows with where=."
    return _front.read(y_true, y_score, shared, nan_remedy=remedy, **needs)[:2]


@jax.jit
def _impute(key: Array, sample: Sample) -> Array:
    """The scores, each missing one replaced by a random observed score of its class."""
    size = sample.cell.size
    position = jnp.cumsum(sample.cell >= 0).astype(jnp.uint32)  # Padding and masks do not count.

    def marker(index: Array, score: Array) -> Array:
        own = jax.random.fold_in(key, index)
        donors = jnp.stack([(sample.cell == c) & ~jnp.isnan(score) for c in (0, 1)])
        pools = jax.vmap(lambda pool: jnp.nonzero(pool, size=size)[0])(donors)
        which = sample.cell & 1
        available = donors.sum(-1, dtype=jnp.int32)[which]
        picks = jax.vmap(
            lambda i, n: jax.random.randint(jax.random.fold_in(own, i), (), 0, n, jnp.int32)
        )(position, available)
        fill = jnp.isnan(score) & (sample.cell >= 0) & (available > 0)
        return jnp.where(fill, score[pools[which, picks]], score)

    return each(marker, jnp.arange(len(sample.score)), sample.score)


def _need_key(key: Any) -> None:
    if key is None or np.ndim(key) > 1 or not hasattr(key, "dtype"):
        raise ValueError(
            "Hot-deck imputation is random. Pass a key, such as key=jax.random.key(0)."
        )


def _need_observed(sample: Sample, labels: Labels) -> None:
    for name, score in zip(labels.markers, sample.score if labels.host else (), strict=False):
        for which, kind in enumerate(("control", "case")):
            rows = sample.cell == which
            if rows.any() and np.isnan(score[rows]).all():
                raise ValueError(
                    f"No {kind} has an observed value of {name!r}: all {rows.sum()} are missing. "
                    "Each class needs observed scores; check the column and the labels."
                )


@with_shared_keywords(*_UNSUPPORTED, "cluster", "num_clusters", "direction")
def hot_deck(key: Array, y_true: Any, y_score: Any, **shared: Any) -> Array:
    """Replaces each missing score with an observed one of the same class, drawn at random.

    It assumes that scores are missing completely at random. An ordinary analysis of the result
    is too confident; `el_sensitivity(missing="hot_deck")` imputes the same values from the same
    key, and corrects for them. Masked rows are returned as they are.

    Examples:
        >>> print(jaxroc.hot_deck(jax.random.key(0), [0, 0, 1, 1], [1.0, np.nan, np.nan, 5.0]))
        [1. 1. 5. 5.]
    """
    _need_key(key)
    sample, labels = _read(y_true, y_score, "omit", shared, parameters=key, needs="values")
    _need_observed(sample, labels)
    filled = run(lambda sample: _impute(key, sample), sample)[:, : labels.rows]
    filled = namespace(filled).where(sample.status == 0, filled, np.nan)
    return filled[0] if labels.single else filled.T


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Smoothed(Summary):
    """The smoothed sensitivity as an ordinary estimate, for its clustered variance and status."""

    rate: Array
    bandwidth: Array | None

    def valid(self) -> Array:
        widths = (
            True
            if self.bandwidth is None
            else ((self.bandwidth > 0) & (self.bandwidth < jnp.inf)).all()
        )
        return (self.rate > 0) & (self.rate < 1) & widths

    def reach(self) -> Array:
        return self.rate

    def scale(self) -> Scale:
        return Scale(0.0, 1.0, self.rate)

    def problem(self, rows: Rows) -> Point:
        point = standardised(
            rows, None if self.bandwidth is None else jnp.where(self.valid(), self.bandwidth, 1)
        )
        rate = jnp.where(self.valid(), self.rate, 0.5)
        return point._replace(fpr=rate, cutoff=point.quantile(0, ndtri(rate)))

    def place(self, rows: Rows, weight: Array | None) -> Placed:
        point = self.problem(rows)
        controls, cases = point.densities(point.cutoff)
        sums = point.above(point.cutoff) * jnp.where(rows.is_case, 1, -divide(cases, controls))
        return Placed(sums, jnp.ones((1, 2), sums.dtype))


def _cluster_factor(clustered: Estimate, independent: Estimate) -> Array:
    """The variance ratio, and the further widening of a t quantile for few clusters."""
    lost = jnp.maximum(1 / clustered._moments.df - 1 / independent._moments.df, 1e-12)
    widening = (t_quantile(0.025, 1 / lost) / normal_quantile(0.025)) ** 2
    return widening * divide(
        diagonal(clustered._moments.cov), diagonal(independent._moments.cov), 1
    )


@jax.jit
def _sensitivity(sample: Sample, summary: _Smoothed, key: Array | None) -> tuple[Estimate, Point]:
    summary = jax.tree.map(lambda leaf: jnp.asarray(leaf, sample.score.dtype), summary)
    observed = each(sample.rows, sample.score)
    complete = sample if key is None else dataclasses.replace(sample, score=_impute(key, sample))
    rows = observed if key is None else each(complete.rows, complete.score)

    def estimate(rows: Rows) -> Estimate:
        return _fit.summarise(sample, _fit.Weighted(rows, None, None, None), summary, points=True)

    wald = estimate(rows)
    points = each(lambda r: in_turn(lambda one: one.problem(r), summary), rows)
    points = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), points)
    seen = each(lambda r: r.clusters_with_class(None)[0], observed).repeat(summary.rate.size, 0)
    sizes = points.member.sum(-1, dtype=sample.score.dtype)
    value, cov, df, _, status, omitted = wald._moments
    if key is not None:
        response = divide(seen, sizes, 1)
        points = points._replace(inflation=1 - response + divide(1, response))
        omitted = omitted + (sizes - seen).sum(-1).astype(omitted.dtype)
    if sample.cluster is not None:
        factor = _cluster_factor(
            wald, estimate(dataclasses.replace(rows, cluster=None, clusters=sample.cell.size))
        )
        points = points._replace(
            inflation=points.inflation * jnp.where(factor > 0, factor, 1)[:, None]
        )

    # With next to no case on one side of the threshold, the convex hull holds only values at that
    # end, and the likelihood's interval would be far too short: a score interval takes over.
    minority = sizes[:, 1] * jnp.minimum(value, 1 - value)
    regular = (minority > (0.1 if summary.bandwidth is None else 1e-4)) & (
        status != Status.ZERO_VARIANCE
    )
    df = jnp.where(
        regular, df, jnp.maximum(jnp.minimum(seen[:, 1], points.fpr * seen[:, 0]) - 1, 1)
    )
    controls = sizes[:, 0] if key is None else seen[:, 0]
    faults = {
        Status.ZERO_VARIANCE: minority <= 1e-4,
        Status.FEW_CLUSTERS: seen.min(-1) < 2,
        Status.TOO_EXTREME: controls * jnp.minimum(points.fpr, 1 - points.fpr) < 1 - 1e-6,
        Status.NOT_CONVERGED: jnp.isnan(value) | jnp.isnan(points.cutoff),
    }
    moments = wald._moments._replace(
        cov=jnp.where(outer(regular), cov, 0),
        df=df,
        status=_fit.worst(status, faults),
        omitted=omitted,
    )
    return Estimate(moments, wald._scale), points


@with_shared_keywords(*_UNSUPPORTED)
def el_sensitivity(
    y_true: Any,
    y_score: Any,
    *,
    fpr: Any,
    bandwidth: Any = None,
    missing: str = "raise",
    key: Array | None = None,
    **shared: Any,
) -> Likelihood:
    """The sensitivity at a false positive rate, by smoothed empirical likelihood (An 2012).

    With `cluster=`, the statistic is scaled by the ratio of the clustered to the independent
    variance. Other arguments are as in `auc`.

    Args:
        y_true: The truth of each row.
        y_score: The scores.
        fpr: A rate strictly between 0 and 1, or a list of them for a band.
        bandwidth: Of the normal kernel, in the scores' units: a number or `(cases, controls)`. By
            default the scores are replaced by their normal scores, so that units and skew do not
            matter; the derivative in the scores is then zero.
        missing: What to do with NaN scores, which must be missing completely at random. `"omit"`
            is recommended: `"hot_deck"`, the paper's method, only adds noise.
        key: A JAX random key, for `"hot_deck"`.

    Examples:
        >>> draw = jaxroc.simulate.Missing(response=0.8).sample(jax.random.key(0))
        >>> fit = jaxroc.el_sensitivity(draw.y_true, draw.y_score, fpr=0.3, missing="omit")
        >>> low, high = fit.confidence_interval()
        >>> bool(0 < low < fit.value < high < 1)
        True
    """
    choose("missing", missing, "raise", "omit", "hot_deck")
    rate, points, text = rates("fpr", fpr)
    widths = None
    if bandwidth is not None:
        widths = numbers("bandwidth", bandwidth)
        require(widths.shape in ((), (2,)), "bandwidth must be a number, or (cases, controls).")
        require(
            (widths > 0) & (widths < np.inf),
            f"bandwidth is {bandwidth!r}, but must be positive and finite.",
        )
        widths = namespace(widths).broadcast_to(widths, (rate.size, 2))[:, ::-1]
    if missing == "hot_deck":
        _need_key(key)
        if shared.get("cluster") is not None:
            raise ValueError(
                "Hot-deck imputation breaks up clusters. With cluster=, use missing='omit'."
            )
    key = key if missing == "hot_deck" else None
    summary = _Smoothed(rate.reshape(-1), widths)
    needs = "ranks" if widths is None else "distances"
    sample, labels = _read(y_true, y_score, missing, shared, parameters=(summary, key), needs=needs)
    _need_observed(sample, labels)
    wald, problems = run(lambda *args: _sensitivity(*args, key), sample, summary)
    title = f"Sensitivity {text}, by empirical likelihood" + (
        "" if key is None else "; omitted rows imputed by hot deck"
    )
    return Likelihood(_front.labelled(wald, labels, title, points), problems, rate)


@jax.jit
def _area(sample: Sample) -> tuple[Estimate, Mean]:
    wald = _fit.compute(dataclasses.replace(sample, jackknife=True), Auc(), "unit", False, False)[0]
    assert wald._source is not None
    table = wald._source.table()
    present = table.rows.any(1)
    pseudo = wald._moments.value[:, None] + present.sum(-1, keepdims=True) * table.terms.sum(1)
    return Estimate(wald._moments, wald._scale), Mean(pseudo, present)


@with_shared_keywords(*_UNSUPPORTED)
def el_auc(y_true: Any, y_score: Any, *, missing: str = "raise", **shared: Any) -> Likelihood:
    """The AUC, with an interval from jackknife empirical likelihood over clusters.

    `missing` is `"raise"` or `"omit"`. Other arguments are as in `auc`.

    Examples:
        >>> fit = jaxroc.el_auc([1, 1, 1, 0, 0, 0], [2, 4, 6, 1, 3, 5])
        >>> print(f"{fit.value:.4f} {fit.test(2 / 3).pvalue:.4f}")
        0.6667 1.0000
    """
    choose("missing", missing, "raise", "omit")
    sample, labels = _read(y_true, y_score, missing, shared)
    _need_observed(sample, labels)
    wald, problems = run(_area, sample)
    return Likelihood(
        _front.labelled(wald, labels, "AUC, by jackknife empirical likelihood"), problems
    )

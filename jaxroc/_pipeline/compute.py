"""The path that every estimator takes: rank, weight, summarise, and sum influence by cluster."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxroc._arrays import diagonal, divide, epsilon, map_in_turn, map_together, matmul, outer
from jaxroc._inference.covariance import covariance
from jaxroc._inference.estimate import Estimate
from jaxroc._inference.influence import ClusterInfluence, Influence, RowInfluence
from jaxroc._inference.moments import Moments, Scale
from jaxroc._inference.status import Status, worst
from jaxroc._input.sample import Sample
from jaxroc._kernel.rows import Placements, Rows
from jaxroc._kernel.xla import cell_totals
from jaxroc._pipeline.summary import Summary
from jaxroc._pipeline.weighting import (
    FittedWeights,
    Optimal,
    Weighting,
    equal_clusters,
    fit_optimal,
)


class WeightedMarkers(NamedTuple):
    """Each has a leading axis of markers."""

    rows: Rows
    weight: Array | None
    pilot: Placements | None  # with the sampling weights alone
    fitted: FittedWeights | None


def _markers(function: Callable, sample: Sample, *arguments: Any) -> Any:
    return map_together(function, jnp.arange(len(sample.score)), *arguments)


def weigh(sample: Sample, pilot: Summary, weighting: Weighting) -> WeightedMarkers:
    """Ranks each marker once, and finds its rows' weights."""
    rows = map_together(sample.rows, sample.score)
    base = None if sample.weight is None else jnp.broadcast_to(sample.weight, sample.score.shape)
    if weighting == "unit" or sample.cluster is None:  # Clusters of one are all weighted alike.
        return WeightedMarkers(rows, base, None, None)
    placements = fitted = None
    if isinstance(weighting, Optimal):
        target = placements = _markers(
            lambda i, r: pilot.for_marker(i).place(r, sample.weight), sample, rows
        )
        if weighting.contrast is not None:
            contrast = jnp.array(weighting.contrast, sample.score.dtype)
            combined = matmul(
                contrast / jnp.abs(contrast).max(), map_together(Rows.scaled, rows, placements)
            )
            target = Placements(
                jnp.tile(combined, (len(contrast), 1)), jnp.ones_like(placements.divisor)
            )
        fitted = map_together(lambda r, p: fit_optimal(weighting, r, sample, p), rows, target)
        factor = fitted.factor
    else:
        factor = map_together(lambda r: equal_clusters(r, sample), rows)
    weight = map_together(Rows.from_clusters, rows, factor)
    return WeightedMarkers(rows, weight if base is None else weight * base, placements, fitted)


def _influence(rows: Rows, weight: Array | None, placements: Placements) -> tuple[Array, Influence]:
    """One marker's mean placement in each cell, and its influence terms."""
    if rows.cluster is None and rows.groups > 1:
        share, deviation, mean = rows.centre(placements, weight)
        cell = jnp.where(share > 0, rows.cell, -1)
        return mean, RowInfluence((share * deviation)[None], cell[None], rows.groups)
    terms, counts, mean, _ = rows.tally(placements, weight)
    return mean, ClusterInfluence(terms, counts)


def _jackknife(left_out: Array, rows: Array) -> ClusterInfluence:
    """Terms for which the shared covariance is the jackknife's, (n - 1)/n sum (t_i - mean t)^2."""
    present = rows.any(1)
    size = present.sum(-1, keepdims=True).astype(left_out.dtype)
    mean = divide(jnp.where(present, left_out, 0).sum(-1, keepdims=True), size)
    terms = jnp.where(present, (mean - left_out) * divide(size - 1, size), 0)
    # The jackknife counts clusters, not classes, unless the counts are needed for a status.
    regular = ((rows > 0).sum(-1).min(-1) > 1) & (jnp.abs(terms) > epsilon(terms)).any(-1)
    rows = jnp.where(regular[:, None, None], present[:, None], rows)
    return ClusterInfluence(jnp.stack([jnp.zeros_like(terms), terms], 1), rows)


def _flatten(tree: Any) -> Any:
    """Joins the first two axes."""
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), tree)


def _omitted(sample: Sample, rows: Rows) -> Array:
    """For each marker and group, the rows that were given but not ranked."""
    ranked = jnp.diff(rows.ranking.starts)
    if sample.missing == "none":
        return jnp.zeros_like(ranked)
    if not sample.masked and sample.groups == 1:
        return sample.cell.size - ranked
    return cell_totals(jnp.ones_like(sample.cell), sample.cell >> 1, sample.groups) - ranked


def _assemble(
    sample: Sample,
    rows: Rows,
    summary: Summary,
    value: Array,
    influence: Influence,
    scale: Scale,
    valid: Array,
    reach: tuple[Array, Array] | None,
) -> Estimate:
    """An estimate from entries that are in the order marker, point, group."""
    groups, entries = sample.groups, len(value)
    # A narrow range of rates holds few controls, and their part of the variance rests on those.
    share, rows_in_reach = reach or (1.0, jnp.full_like(value, jnp.inf))
    most_df = jnp.where(np.arange(2) == summary.classes()[-1], 2 * rows_in_reach[:, None], jnp.inf)
    cov, overlap, by_class, df = covariance(influence, np.inf if sample.jackknife else most_df)
    cov *= outer(scale.span)
    subject, other = by_class[:, summary.classes()[0]], by_class[:, summary.classes()[-1]]
    clusters = jnp.minimum(subject, other)
    omitted = _omitted(sample, rows)
    omitted = jnp.tile(omitted, (1, entries // omitted.size)).reshape(-1)

    # Rounding leaves this much variance where there is none.
    varies = diagonal(cov) * clusters > (4 * epsilon(value) * (value - scale.lower)) ** 2
    faults = {
        Status.ZERO_VARIANCE: ~varies,
        Status.FEW_CLUSTERS: clusters < 2,
        Status.TOO_EXTREME: (rows_in_reach < 1 - 1e-6) & (clusters > 1),
        Status.ONE_CLASS: clusters < 1,
        Status.MISSING_SCORE: (omitted > 0) & (sample.missing == "flag"),
        Status.BAD_PARAMETER: ~valid,
    }
    status = worst(jnp.zeros(entries, jnp.int32) + sample.status, faults)
    cov = jnp.where(outer(varies), cov, 0)
    df = jnp.where(varies, df, jnp.minimum(subject, share * other) - 1)  # For the score interval.
    moments = Moments(value, cov, jnp.where(df > 1, df, 1), overlap, status, omitted)
    estimate = Estimate(moments, scale, influence, jnp.diag(scale.span))
    if groups == 1:
        return estimate
    return estimate._take(np.arange(entries).reshape(-1, groups).T.reshape(-1).tolist(), False)


def summarise(
    sample: Sample, weighted: WeightedMarkers, summary: Summary, points: bool
) -> Estimate:
    """With `points`, each of the summary's parameters has a leading axis of them."""

    def one_marker(marker: Array, rows: Rows, weight: Array | None) -> Any:
        def one_point(point: Summary) -> Any:
            point = point.for_marker(marker)
            mean, influence = _influence(rows, weight, point.place(rows, weight))
            if sample.jackknife:
                influence = _jackknife(point.left_out(rows, weight), influence.table().rows)
            share = mean[:, point.classes()[0]]
            scale = Scale(*(jnp.full_like(share, part) for part in point.scale()))
            valid, reach = jnp.full(share.shape, point.valid()), None
            if point.share_in_range() is not None:
                counted = rows.used if weight is None else weight > 0
                others = rows.totals(counted.astype(share.dtype))[:, point.classes()[-1]]
                reach = (
                    jnp.full_like(share, point.share_in_range()),
                    others * point.share_in_range(),
                )
            value = scale.lower + scale.span * jnp.where(valid, share, 0.5)
            return value, influence, scale, valid, reach

        return _flatten(map_in_turn(one_point, summary)) if points else one_point(summary)

    parts = _markers(one_marker, sample, weighted.rows, weighted.weight)
    return _assemble(sample, weighted.rows, summary, *_flatten(parts))


def against_unit(sample: Sample, weighted: WeightedMarkers, fit: Estimate) -> Estimate:
    """The pilot's `fit` under optimal weights, minus the same under unit weights."""
    assert isinstance(fit._source, ClusterInfluence)
    assert weighted.pilot is not None
    mean, unit = _flatten(
        map_together(lambda r, p: _influence(r, sample.weight, p), weighted.rows, weighted.pilot)
    )
    source = ClusterInfluence(fit._source.terms - unit.terms, fit._source.rows)
    order = np.arange(len(source.terms)).reshape(-1, sample.groups).T.reshape(-1)
    joint = covariance(source)
    cov = joint.matrix[order][:, order]
    # Where the weights are unit weights but for rounding, there is nothing to test.
    differs = diagonal(cov) > epsilon(cov) * diagonal(fit._moments.cov)
    differs &= fit._moments.status != Status.ZERO_VARIANCE
    value = fit._moments.value - mean[order, 1]
    value = jnp.where(differs | (jnp.abs(value) > epsilon(cov) ** 0.5), value, 0)
    status = jnp.maximum(fit._moments.status, jnp.where(differs, 0, int(Status.ZERO_VARIANCE)))
    moments = fit._moments._replace(
        value=value,
        cov=jnp.where(outer(differs), cov, 0),
        df=jnp.maximum(joint.df[order], 1),
        status=status,
    )
    return Estimate(moments, Scale(*[jnp.zeros_like(value)] * 3), source, fit._jacobian)


@partial(jax.jit, static_argnames=("weighting", "points", "check"))
def compute(
    sample: Sample, summary: Summary, weighting: Weighting, points: bool, check: bool
) -> tuple[Estimate, Estimate | None]:
    summary = jax.tree.map(lambda leaf: jnp.asarray(leaf, sample.score.dtype), summary)
    pilot = summary.pilot()
    weighted = weigh(sample, pilot, weighting)
    fit = summarise(sample, weighted, summary, points)
    if not check or weighted.fitted is None:
        return fit, None
    same = fit if pilot is summary else summarise(sample, weighted, pilot, False)
    difference = against_unit(sample, weighted, same)
    return fit, Estimate(difference._moments, difference._scale)

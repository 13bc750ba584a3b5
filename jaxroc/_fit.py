"""The path that every estimator takes: rank, weight, summarise, and sum influence by cluster."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxroc import _weighting
from jaxroc._arrays import diagonal, divide, epsilon, outer, run
from jaxroc._estimate import Estimate, Moments
from jaxroc._inference import Scale
from jaxroc._influence import ClusterInfluence, Influence, RowInfluence, covariance
from jaxroc._input import Labels, Sample, prepare
from jaxroc._kernel import cell_totals
from jaxroc._rows import Placed, Rows, each, in_turn
from jaxroc._status import Status
from jaxroc._weighting import Optimal, Weighting

F = TypeVar("F", bound=Callable)
JACKKNIFE = "_jackknife"  # A private keyword, which reaches an estimator through users' wrappers.


class WeightingWarning(UserWarning):
    """Optimal and unit weights disagree by more than chance, so they estimate different things."""


@dataclasses.dataclass(frozen=True)
class Summary:
    """A summary of the ROC curve. Subclasses are pytrees whose leaves are their parameters."""

    def place(self, rows: Rows, weight: Array | None) -> Placed:
        """Placements whose mean is the summary as a share of its range, and its influence."""
        raise NotImplementedError

    def scale(self) -> Scale:
        return Scale(0.0, 1.0, 0.5)

    def valid(self) -> Any:
        return True

    def reach(self) -> Any:
        """The share of the second class that bears on it."""
        return 1.0

    def classes(self) -> tuple[int, ...]:
        """The classes that it needs (1: cases, 0: controls). The first one's placements count."""
        return (1, 0)

    def pilot(self) -> "Summary":
        """The summary that optimal weights are fitted to."""
        return Auc()

    def for_marker(self, marker: Array) -> "Summary":
        return self

    def left_out(self, rows: Rows, weight: Array | None) -> Array:
        """The share of its range without each cluster, (groups, clusters), up to a constant."""
        ids = jnp.arange(rows.cell.size) if rows.cluster is None else rows.cluster

        def refit(cluster: Array) -> Array:
            rest = jnp.where(ids == cluster, 0, 1 if weight is None else weight).astype(
                rows.score.dtype
            )
            return rows.centre(self.place(rows, rest), rest)[2][:, self.classes()[0]]

        return jax.lax.map(refit, jnp.arange(rows.clusters)).T


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Auc(Summary):
    def place(self, rows: Rows, weight: Array | None) -> Placed:
        return rows.concordant(weight)

    def pilot(self) -> Summary:
        return self

    def left_out(self, rows: Rows, weight: Array | None) -> Array:
        """In closed form: take out the cluster's pairs, and put back those taken out twice."""
        terms, _, mean, _ = rows.tally(self.place(rows, weight), weight)
        ids = jnp.arange(rows.cell.size, dtype=jnp.int32) if rows.cluster is None else rows.cluster
        cell = jnp.where(rows.used, 2 * ((rows.cell >> 1) * rows.clusters + ids) + rows.is_case, -1)
        inside = Rows.ranked(rows.score, cell, None, rows.groups * rows.clusters, 0)
        sums, sizes = inside.concordant(weight)
        pairs = inside.totals(sums if weight is None else weight * sums)[:, 1].reshape(
            rows.groups, -1
        )
        sizes = sizes.reshape(rows.groups, -1, 2)
        totals = sizes.sum(1, keepdims=True)
        shares = divide(sizes, totals)
        twice = divide(pairs, totals.prod(-1)) - mean[:, 1:] * shares.prod(-1)
        return divide(twice - terms.sum(1), (1 - shares).prod(-1))


class Weighted(NamedTuple):
    """Each has a leading axis of markers."""

    rows: Rows
    weight: Array | None
    pilot: Placed | None  # with the sampling weights alone
    fitted: _weighting.Fitted | None


def _markers(function: Callable, sample: Sample, *arguments: Any) -> Any:
    return each(function, jnp.arange(len(sample.score)), *arguments)


def weigh(sample: Sample, pilot: Summary, weighting: Weighting) -> Weighted:
    """Ranks each marker once, and finds its rows' weights."""
    rows = each(sample.rows, sample.score)
    base = None if sample.weight is None else jnp.broadcast_to(sample.weight, sample.score.shape)
    if weighting == "unit" or sample.cluster is None:  # Clusters of one are all weighted alike.
        return Weighted(rows, base, None, None)
    placed = fitted = None
    if isinstance(weighting, Optimal):
        target = placed = _markers(
            lambda i, r: pilot.for_marker(i).place(r, sample.weight), sample, rows
        )
        if weighting.contrast is not None:
            contrast = np.array(weighting.contrast) / max(map(abs, weighting.contrast))
            combined = sum(
                float(c) * one
                for c, one in zip(contrast, each(Rows.shares, rows, placed), strict=True)
            )
            target = Placed(
                jnp.broadcast_to(combined, placed.sums.shape), jnp.ones_like(placed.unit)
            )
        fitted = each(lambda r, p: _weighting.fit_optimal(weighting, r, sample, p), rows, target)
        factor = fitted.factor
    else:
        factor = each(lambda r: _weighting.equal_clusters(r, sample), rows)
    weight = each(Rows.from_clusters, rows, factor)
    return Weighted(rows, weight if base is None else weight * base, placed, fitted)


def _influence(rows: Rows, weight: Array | None, placed: Placed) -> tuple[Array, Influence]:
    """One marker's mean placement in each cell, and its influence terms."""
    if rows.cluster is None and rows.groups > 1:
        share, deviation, mean = rows.centre(placed, weight)
        cell = jnp.where(share > 0, rows.cell, -1)
        return mean, RowInfluence((share * deviation)[None], cell[None], rows.groups)
    terms, counts, mean, _ = rows.tally(placed, weight)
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


def _flatten(tree: Any, axes: int) -> Any:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[axes + 1 :]), tree)


def worst(status: Array, faults: dict[Status, Array]) -> Array:
    for code, fault in faults.items():
        status = jnp.maximum(status, jnp.where(fault, int(code), 0)).astype(jnp.int32)
    return status


def assemble(
    sample: Sample,
    rows: Rows,
    summary: Summary,
    value: Array,
    influence: Influence,
    scale: Scale,
    valid: Array,
    reach: Array,
) -> Estimate:
    """An estimate from entries that are in the order marker, point, group."""
    markers, groups, entries = len(sample.score), sample.groups, len(value)
    cov, overlap, by_class, df = covariance(influence)
    cov *= outer(scale.span)
    subject, other = by_class[:, summary.classes()[0]], by_class[:, summary.classes()[-1]]
    clusters = jnp.minimum(subject, other)
    omitted = jnp.zeros((markers, groups), jnp.int32)
    if sample.missing != "none":
        group = sample.cell >> 1 if sample.masked or groups > 1 else None
        given = (
            sample.cell.size if group is None else cell_totals(jnp.ones_like(group), group, groups)
        )
        omitted = given - jnp.diff(rows.ranking.starts)
    omitted = jnp.broadcast_to(
        omitted[:, None], (markers, entries // omitted.size, groups)
    ).reshape(-1)

    # Rounding leaves this much variance where there is none.
    varies = diagonal(cov) * clusters > (4 * epsilon(value) * (value - scale.lower)) ** 2
    faults = {
        Status.ZERO_VARIANCE: ~varies,
        Status.FEW_CLUSTERS: clusters < 2,
        Status.ONE_CLASS: clusters < 1,
        Status.MISSING_SCORE: (omitted > 0) & (sample.missing == "flag"),
        Status.BAD_PARAMETER: ~valid,
    }
    status = worst(jnp.zeros(entries, jnp.int32) + sample.status, faults)
    cov = jnp.where(outer(varies), cov, 0)
    df = jnp.where(varies, df, jnp.minimum(subject, reach * other) - 1)  # For the score interval.
    moments = Moments(value, cov, jnp.where(df > 1, df, 1), overlap, status, omitted)
    estimate = Estimate(moments, scale, influence, jnp.diag(scale.span))
    if groups == 1:
        return estimate
    return estimate._take(np.arange(entries).reshape(-1, groups).T.reshape(-1).tolist(), False)


def summarise(sample: Sample, weighted: Weighted, summary: Summary, points: bool) -> Estimate:
    """With `points`, each of the summary's parameters has a leading axis of them."""

    def one_marker(marker: Array, rows: Rows, weight: Array | None) -> Any:
        def one_point(point: Summary) -> Any:
            point = point.for_marker(marker)
            mean, influence = _influence(rows, weight, point.place(rows, weight))
            if sample.jackknife:
                influence = _jackknife(point.left_out(rows, weight), influence.table().rows)
            share = mean[:, point.classes()[0]]
            scale = Scale(*(jnp.full_like(share, part) for part in point.scale()))
            valid, reach = (jnp.full(share.shape, x) for x in (point.valid(), point.reach()))
            return (
                scale.lower + scale.span * jnp.where(valid, share, 0.5),
                influence,
                scale,
                valid,
                reach,
            )

        return _flatten(in_turn(one_point, summary), 1) if points else one_point(summary)

    parts = _markers(one_marker, sample, weighted.rows, weighted.weight)
    return assemble(sample, weighted.rows, summary, *_flatten(parts, 1))


def against_unit(sample: Sample, weighted: Weighted, fit: Estimate) -> Estimate:
    """The pilot's `fit` under optimal weights, minus the same under unit weights."""
    assert isinstance(fit._source, ClusterInfluence)
    assert weighted.pilot is not None
    mean, unit = _flatten(
        each(lambda r, p: _influence(r, sample.weight, p), weighted.rows, weighted.pilot), 1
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


def labelled(
    fit: Estimate, labels: Labels, title: str, points: Sequence[str] | None = None
) -> Estimate:
    """Names the entries. On host data, refuses a sample or group that lacks a class."""
    names = labels.names(points)
    if labels.host and (fit._moments.status == Status.ONE_CLASS).any():
        which = [
            n.text for n, s in zip(names, fit._moments.status, strict=True) if s == Status.ONE_CLASS
        ]
        subject = "The sample" if labels.scalar else f"The entry {which[0]!r}"
        subject += f" (and {len(which) - 1} more)" if len(which) > 1 and not labels.scalar else ""
        remedy = (
            "Check y_true, pos_label and the mask"
            if labels.groups is None
            else "Merge that group with another, or leave it out with where="
        )
        raise ValueError(
            f"{subject} has only one class, or none, among the rows in use: it needs both cases "
            f"and controls. {remedy}."
        )
    scalar = labels.scalar and points is None
    return dataclasses.replace(
        fit, _names=names, _scalar=scalar, _title=title, _clusters=labels.clusters
    )


def _warn(difference: Estimate, labels: Labels) -> None:
    difference = labelled(difference, labels, "")
    statistic, pvalue, _ = (np.ravel(column) for column in difference.test())
    found = [
        f"{name}: {value:+.4f}, z = {z:.2f}, p = {p:.2g}"
        for name, value, z, p in zip(
            difference.names, np.ravel(difference.value), statistic, pvalue, strict=True
        )
        if p < 0.01
    ]
    if not found:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxroc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f"Optimal and unit weights give different AUCs (optimal minus unit, {'; '.join(found)}). "
        "Scores seem to depend on a cluster's size or mix of cases and controls, so the optimal "
        "weights change what is estimated, not only its precision. Report weighting='unit' or "
        "'cluster', whichever matches the question; see weighting_check.",
        WeightingWarning,
        stacklevel=level,
    )


def read(
    y_true: Any, y_score: Any, shared: dict[str, Any], **needs: Any
) -> tuple[Sample, Labels, Weighting]:
    """Checks the arguments that all estimators share."""
    shared = dict(shared)
    weighting = shared.pop("weighting", "unit")
    jackknife = shared.pop(JACKKNIFE, False)
    sample, labels = prepare(y_true, y_score, **shared, **needs)
    sample = dataclasses.replace(sample, jackknife=jackknife)
    return sample, labels, _weighting.resolve(weighting, sample, shared.get("nan_policy", "raise"))


def fit_summary(
    summary: Summary,
    title: str,
    sample: Sample,
    labels: Labels,
    weighting: Weighting,
    points: Sequence[str] | None = None,
) -> Estimate:
    call = partial(compute, weighting=weighting, points=points is not None, check=labels.host)
    summary = jax.tree.map(np.asarray, summary) if labels.host else summary
    fit, difference = run(call, sample, summary)
    if weighting != "unit":
        title += ", cluster weights" if weighting == "cluster" else ", optimal weights"
    fit = labelled(fit, labels, title, points)
    if difference is not None:
        _warn(difference, labels)
    return fit


def estimate(
    summary: Summary, title: str, y_true: Any, y_score: Any, shared: dict[str, Any]
) -> Estimate:
    return fit_summary(
        summary, title, *read(y_true, y_score, shared, parameters=summary, ranks_only=True)
    )


SHARED = {
    "cluster": None,
    "num_clusters": None,
    "by": None,
    "num_groups": None,
    "weighting": "unit",
    "visit": None,
    "num_visits": None,
    "sample_weight": None,
    "where": None,
    "pos_label": None,
    "direction": "higher",
    "nan_policy": "raise",
    "data": None,
}


def with_shared_keywords(*without: str, **defaults: Any) -> Callable[[F], F]:
    """Spells out a function's `**shared` in its signature, and refuses any other keyword."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in (SHARED | defaults).items()
            if name not in without
        ]
        known = {parameter.name for parameter in parameters}

        @wraps(function)
        def checked(*args: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - known - {JACKKNIFE}:
                raise TypeError(
                    f"{function.__name__}() does not support {name}=. "
                    f"It takes {', '.join(parameter.name for parameter in parameters)}."
                )
            return function(*args, **(defaults | keywords))

        checked.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return checked  # type: ignore[return-value]

    return decorate

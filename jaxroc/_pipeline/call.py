"""What surrounds the compiled path in every call: checks, names and warnings."""

import dataclasses
import inspect
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxroc._arrays import run_jax
from jaxroc._inference.build import entries_of, with_heading
from jaxroc._inference.estimate import Estimate, Heading
from jaxroc._inference.status import Status
from jaxroc._input.labels import Labels
from jaxroc._input.prepare import prepare
from jaxroc._input.sample import Sample
from jaxroc._pipeline.compute import compute
from jaxroc._pipeline.keywords import JACKKNIFE
from jaxroc._pipeline.summary import Summary
from jaxroc._pipeline.weighting import Weighting, checked_weighting


class WeightingWarning(UserWarning):
    """Optimal and unit weights disagree by more than chance, so they estimate different things."""


def labelled(
    fit: Estimate, labels: Labels, title: str, points: Sequence[str] | None = None
) -> Estimate:
    """Names the entries. On host data, refuses a sample or group that lacks a class."""
    names, lacking = labels.names(points), entries_of(fit).status == Status.ONE_CLASS
    if labels.host and lacking.any():
        which = [names[i].text for i in np.flatnonzero(lacking)]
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
    return with_heading(
        fit, Heading(names, labels.scalar and points is None, title, labels.clusters)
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


def read_arguments(
    y_true: Any, y_score: Any, shared: dict[str, Any], **needs: Any
) -> tuple[Sample, Labels, Weighting]:
    """Checks the arguments that all estimators share."""
    shared = dict(shared)
    weighting = shared.pop("weighting", "unit")
    jackknife = shared.pop(JACKKNIFE, False)
    sample, labels = prepare(y_true, y_score, **shared, **needs)
    sample = dataclasses.replace(sample, jackknife=jackknife)
    return sample, labels, checked_weighting(weighting, sample, shared.get("nan_policy", "raise"))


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
    fit, difference = run_jax(call, sample, summary)
    if weighting != "unit":
        title += ", cluster weights" if weighting == "cluster" else ", optimal weights"
    fit = labelled(fit, labels, title, points)
    if difference is not None:
        _warn(difference, labels)
    return fit


def estimate_summary(
    summary: Summary, title: str, y_true: Any, y_score: Any, shared: dict[str, Any]
) -> Estimate:
    return fit_summary(summary, title, *read_arguments(y_true, y_score, shared, parameters=summary))

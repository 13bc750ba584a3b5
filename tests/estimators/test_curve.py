import jax
import numpy as np
import pytest
from sklearn import metrics

import jaxroc
from jaxroc import roc_curve
from tests.cases import close, clustered

y, score, cluster = clustered(rows=250, clusters=90, markers=2)
score[:, 1] = score[:, 1].round()


@pytest.mark.parametrize("weight", [None, np.random.default_rng(0).uniform(1, 3, 250)])
def test_points_equal_scikit_learns(weight):
    curves = roc_curve(y, score, sample_weight=weight)
    for j in range(2):
        expected = metrics.roc_curve(y, score[:, j], sample_weight=weight, drop_intermediate=False)
        close([curves[j].fpr, curves[j].tpr, curves[j].thresholds], expected, 1e-12)


def test_the_area_under_the_weighted_curve_is_the_auc():
    curves = roc_curve(y, score, cluster=cluster, weighting="optimal", by=cluster % 2)
    areas = [np.trapezoid(tpr, fpr) for fpr, tpr in zip(curves.fpr, curves.tpr, strict=True)]
    close(areas, jaxroc.auc(y, score, cluster=cluster, weighting="optimal", by=cluster % 2).value)


def test_under_jit_points_repeat(x64):
    host = roc_curve(y, score[:, 1], where=cluster > 9, direction="lower")
    traced = jax.jit(lambda s: roc_curve(y, s, where=cluster > 9, direction="lower"))(score[:, 1])
    assert traced.fpr.shape == (251,)
    close(np.unique([traced.fpr, traced.tpr], axis=1), [host.fpr, host.tpr])
    close(traced.best_threshold(), host.best_threshold())


def test_bands():
    curves = roc_curve(y, score, cluster=cluster)
    pointwise, whole = curves.band(0.9), curves.band(0.9, simultaneous=True)
    points = jaxroc.sensitivity_at(y, score, cluster=cluster, fpr=pointwise.fpr)
    close(np.reshape(points.confidence_interval(0.9), (2, 2, -1)), pointwise[2:])
    assert (whole.low <= whole.tpr).all()
    assert (whole.high >= whole.tpr).all()
    assert (whole.high - whole.low).mean() > 1.3 * (pointwise.high - pointwise.low).mean()
    close(curves[1].band(0.9, simultaneous=True).low, whole.low[1])


@pytest.mark.parametrize(("cost", "prevalence", "sign"), [(1, 0.5, 1), (5, 0.5, 1), (2, 0.1, -1)])
def test_best_threshold_equals_a_search(cost, prevalence, sign):
    marker = score[:, 0]
    curve = roc_curve(y, sign * marker, direction="higher" if sign > 0 else "lower")
    losses = [
        cost * prevalence * (marker[y] < t).mean() + (1 - prevalence) * (marker[~y] >= t).mean()
        for t in marker
    ]
    best = marker[np.argmin(losses)]
    close(
        curve.best_threshold(cost, prevalence),
        [sign * best, (marker[y] >= best).mean(), (marker[~y] < best).mean()],
    )

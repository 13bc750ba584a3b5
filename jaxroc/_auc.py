"""The AUC, its optimal weights, and the check of their assumption."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxroc import _fit, _front
from jaxroc._arrays import Array, divide, namespace, run
from jaxroc._estimate import Estimate
from jaxroc._front import with_shared_keywords
from jaxroc._input import Labels, Sample
from jaxroc._status import Status
from jaxroc._summary import Auc
from jaxroc._weighting import Optimal


@with_shared_keywords()
def auc(y_true: Any, y_score: Any, **shared: Any) -> Estimate:
    """The area under the ROC curve, with a covariance that respects clusters.

    The AUC is the weighted share of case-control pairs in which the case scores higher, with ties
    counting one half. Its covariance is Obuchowski's (1997), which is DeLong's (1988) when each
    row is its own cluster.

    Host data (NumPy, lists, tables) is checked, and computed in float64. If the scores
    are JAX arrays, or anything is traced, the caller's precision is used, and bad data gives NaN
    and a `status`. **Under `grad` the derivative in the scores is zero**, since only their order
    matters: use `smooth_auc` for that. The derivative in `sample_weight` is exact.

    Args:
        y_true: The truth of each row. Arguments are matched by position, never by a pandas index.
        y_score: Scores of shape `(n,)`; or `(n, k)`, a table or a dict, for k markers.

    Other Parameters:
        cluster (array): An id for each row, of any type, in any order. None: rows are independent.
        num_clusters (int): Under jit, ids are integers below this. Default: the number of rows.
        by (array): One grouping column or a list of them. There is an entry for each group and
            marker, with groups in sorted order (or that of their levels) and varying
            slowest, and their joint covariance.
        num_groups (int): Under jit, `by` holds integers below this; a tuple for several columns.
        weighting (str | Optimal): `"unit"` (each row alike), `"cluster"` (each cluster alike,
            within each class), `"optimal"`, or an `Optimal`.
        visit (array): Each row's visit or position, for `Optimal(covariance="visit")`.
        num_visits (int): Under jit, visits are integers below this. Default: 16.
        sample_weight (array): Non-negative sampling weights, which multiply the weighting's.
            They are not frequencies: doubling all of them changes nothing.
        where (array): A boolean mask. Other rows have no effect, whatever they hold.
        pos_label (Any): The cases' label. Needed unless labels are booleans, 0/1 or -1/1.
        direction (str): Whether `"higher"` or `"lower"` scores mean disease; or a list, with one
            for each marker. It is never guessed.
        nan_policy (str): `"raise"`; `"omit"`, where each marker uses the rows that it has; or
            `"complete"`, for rows with every marker. `Estimate.omitted` counts the rest.
        data (table): A pandas, polars or pyarrow table, or a dict. Other arguments may then be
            column names.

    Examples:
        >>> fit = jaxroc.auc([1, 1, 1, 0, 0, 0], [2, 4, 6, 1, 3, 5], cluster=list("abcabd"))
        >>> print(f"{fit.value:.4f} {fit.se:.4f}")
        0.6667 0.2029
    """
    return _front.estimate(Auc(), "AUC", y_true, y_score, shared)


class OptimalWeights(NamedTuple):
    """What `optimal_weights` returns. All but `weights` have the shape of `auc`'s value.

    Attributes:
        weights: One for each row, `(n,)` or `(n, k)`, with a mean of one in each class. Unused
            rows have zero. As `sample_weight` they give the optimally weighted AUC.
        rho_control: The correlation of two controls' placements in a cluster, after repair.
        rho_case: The same for two cases.
        rho_cross: The same for a control and a case; positive if they score high together.
        variance_ratio: The variance under these weights over that under unit weights, as the
            fitted model predicts it.
    """

    weights: Array
    rho_control: Array
    rho_case: Array
    rho_cross: Array
    variance_ratio: Array


def _read_optimal(y_true: Any, y_score: Any, shared: dict) -> tuple[Sample, Labels, Optimal]:
    sample, labels, weighting = _front.read(y_true, y_score, shared)
    if not isinstance(weighting, Optimal):
        raise ValueError(f"weighting is {weighting!r}. Here it must be 'optimal' or an Optimal.")
    if sample.cluster is None:
        raise ValueError("Independent rows are best weighted alike. Pass cluster=.")
    return sample, labels, weighting


@partial(jax.jit, static_argnums=0)
def _examine(optimal: Optimal, sample: Sample) -> tuple[OptimalWeights, Estimate]:
    weighted = _fit.weigh(sample, Auc(), optimal)
    assert weighted.fitted is not None
    fit = _fit.summarise(sample, weighted, Auc(), points=False)
    good = fit._moments.status < Status.UNDEFINED

    def mean_one(rows: Any, weight: Array, good: Array) -> Array:
        scale = divide(rows.totals(rows.used.astype(weight.dtype)), rows.totals(weight))
        return jnp.where(
            rows.used, weight * rows.spread(jnp.where(good[:, None], scale, jnp.nan)), 0
        )

    weights = jax.vmap(mean_one)(weighted.rows, weighted.weight, good.reshape(sample.groups, -1).T)
    _, correlations, ratio = weighted.fitted
    numbers = (
        jnp.where(good, x.T.reshape(-1), jnp.nan)
        for x in (*jnp.moveaxis(correlations, -1, 0), ratio)
    )
    return OptimalWeights(weights.T, *numbers), _fit.against_unit(sample, weighted, fit)


@with_shared_keywords(weighting="optimal")
def optimal_weights(y_true: Any, y_score: Any, **shared: Any) -> OptimalWeights:
    """The row weights that `auc(..., weighting="optimal")` uses, and the model behind them.

    It takes `auc`'s arguments.

    Examples:
        >>> y, patient = [0, 0, 0, 0, 1, 1, 1, 1], [1, 1, 1, 2, 3, 3, 4, 5]
        >>> found = jaxroc.optimal_weights(y, [1, 2, 3, 6, 4, 5, 8, 7], cluster=patient)
        >>> found.weights.shape, bool(found.variance_ratio < 1)
        ((8,), True)
    """
    sample, labels, optimal = _read_optimal(y_true, y_score, shared)
    (weights, *numbers), check = run(partial(_examine, optimal), sample)
    _front.labelled(check, labels, "")  # Refuses one class.
    weights = weights[: labels.rows, 0] if labels.single else weights[: labels.rows]
    weights = namespace(weights).array(weights)
    return OptimalWeights(weights, *(x[0] if labels.scalar else x for x in numbers))


@with_shared_keywords(weighting="optimal")
def weighting_check(y_true: Any, y_score: Any, **shared: Any) -> Estimate:
    """The AUC under optimal weights minus the AUC under unit weights.

    Both estimate the same thing only if a unit's score does not depend on its cluster's make-up.
    A small p-value from `.test()` says that it does, as when patients with more lesions score
    higher on all of them. It takes `auc`'s arguments.

    Examples:
        >>> y, patient = [0, 0, 0, 0, 1, 1, 1, 1], [1, 1, 1, 2, 3, 3, 4, 5]
        >>> check = jaxroc.weighting_check(y, [1, 2, 3, 6, 4, 5, 8, 7], cluster=patient)
        >>> bool(check.test().pvalue > 0.01)
        True
    """
    sample, labels, optimal = _read_optimal(y_true, y_score, shared)
    check = run(partial(_examine, optimal), sample)[1]
    return _front.labelled(check, labels, "AUC, optimal minus unit weights")

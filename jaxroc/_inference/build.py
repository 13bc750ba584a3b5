"""How other layers build, derive and read an `Estimate`. Its fields stay in this folder.

An estimator supplies values and influence terms to `from_influence`, however it came by them.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypedDict, Unpack

import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import Array, Number, diagonal, epsilon, namespace, outer
from jaxroc._inference.covariance import CovarianceKind, covariance
from jaxroc._inference.estimate import Estimate, Heading
from jaxroc._inference.influence import Classes, ClusterInfluence, Influence
from jaxroc._inference.moments import Entries, Joint, Scale
from jaxroc._inference.random_readers import RandomReaders
from jaxroc._inference.status import Status
from jaxroc._input.forms import Numbers
from jaxroc._input.labels import Clusters, Name


class Support(NamedTuple):
    """The rows that entries rest on."""

    classes: Classes
    share_in_range: Number = 1.0  # of the reference class; less for a partial area or a point
    rows_in_range: Number = np.inf  # how many rows that is


def status_of(faults: Mapping[Status, Array], status: Array | int = 0) -> Array:
    """The highest of `status` and the codes whose faults hold."""
    for code, fault in faults.items():
        status = jnp.maximum(status, jnp.where(fault, int(code), 0))
    return jnp.asarray(status, jnp.int32)


def from_influence(
    value: Array,
    scale: Scale,
    influence: Influence,
    support: Support,
    *,
    kind: CovarianceKind,
    status: Array,
    omitted: Array,
) -> Estimate:
    """An unnamed estimate. `influence` is on each value as a share of its range."""
    measured, reference = support.classes
    in_range = jnp.full_like(value, support.rows_in_range)
    # A narrow range of rates holds few controls, and their part of the variance rests on those.
    most_df = jnp.where(np.arange(2) == reference, 2 * in_range[:, None], jnp.inf)
    cov, overlap, by_class, df = covariance(influence, np.inf if kind == "jackknife" else most_df)
    cov *= outer(scale.span)
    clusters = jnp.minimum(by_class[:, measured], by_class[:, reference])

    # Rounding leaves this much variance where there is none.
    varies = diagonal(cov) * clusters > (4 * epsilon(value) * (value - scale.lower)) ** 2
    faults = {
        Status.ZERO_VARIANCE: ~varies,
        Status.FEW_CLUSTERS: clusters < 2,
        Status.TOO_EXTREME: (in_range < 1 - 1e-6) & (clusters > 1),
        Status.ONE_CLASS: clusters < 1,
    }
    cov = jnp.where(outer(varies), cov, 0)
    score_size = jnp.minimum(by_class[:, measured], support.share_in_range * by_class[:, reference])
    df = jnp.where(varies, df, score_size - 1)
    entries = Entries(
        value, diagonal(cov), jnp.where(df > 1, df, 1), status_of(faults, status), omitted, scale
    )
    return Estimate(
        entries,
        Joint(cov, overlap),
        influence,
        jnp.diag(scale.span),
        None,
        Heading(covariance=kind),
    )


def over_random_readers(
    fixed: Estimate, between: Array, within: Array, df: Array | int
) -> Estimate:
    """Means over random readers, from those with readers fixed and the parts of `RandomReaders`."""
    value = fixed._entries.value
    identity = namespace(fixed).eye(len(fixed), dtype=value.dtype)
    source = RandomReaders(between, within, df + 0 * value[..., :1])
    scale = fixed._entries.scale._replace(span=0 * value)  # Their intervals are symmetric.
    start = Estimate(fixed._entries, fixed._joint, source, identity)
    return start._derive(value, identity, scale, fixed._heading._replace(clusters=None))


def reweighting_effect(fit: Estimate, value: Array, influence: Influence) -> Estimate:
    """`fit` minus the same under other weights. Both are as `from_influence` takes them."""
    ours, theirs = influence_of(fit), influence.table()
    source = dataclasses.replace(ours, terms=ours.terms - theirs.terms)
    cov, overlap, _, df = covariance(source)
    before = fit._entries
    # Where the two weightings are the same but for rounding, there is nothing to test.
    differs = diagonal(cov) > epsilon(cov) * before.variance
    differs &= before.status != Status.ZERO_VARIANCE
    value = before.value - value
    value = jnp.where(differs | (jnp.abs(value) > epsilon(cov) ** 0.5), value, 0)
    cov = jnp.where(outer(differs), cov, 0)
    status = status_of({Status.ZERO_VARIANCE: ~differs}, before.status)
    entries = Entries(
        value, diagonal(cov), jnp.maximum(df, 1), status, before.omitted, Scale.of_difference(value)
    )
    return Estimate(entries, Joint(cov, overlap), source, fit._jacobian)


def combined(
    fit: Estimate, matrix: Array, heading: Heading, *, means: bool, weights: Array | None = None
) -> Estimate:
    """Linear combinations of the entries. `means` keep their range and their chance value."""
    return dataclasses.replace(fit._combine(matrix, means, heading), _weights=weights)


def taken(fit: Estimate, indices: Sequence[int]) -> Estimate:
    """Those entries. Unlike indexing, it needs no names."""
    return fit._take(indices, False)


class _HeadingChanges(TypedDict, total=False):
    names: tuple[Name, ...]
    scalar: bool
    title: str
    clusters: Clusters | None


def relabelled(fit: Estimate, **changes: Unpack[_HeadingChanges]) -> Estimate:
    return dataclasses.replace(fit, _heading=fit._heading._replace(**changes))


def with_status(fit: Estimate, status: Array) -> Estimate:
    """Raises each entry's status to at least that."""
    status = namespace(fit, status).maximum(fit._entries.status, status)
    return dataclasses.replace(fit, _entries=fit._entries._replace(status=status))


def with_omitted(fit: Estimate, omitted: Array) -> Estimate:
    return dataclasses.replace(fit, _entries=fit._entries._replace(omitted=omitted))


def with_score_interval(fit: Estimate, where: Array, size: Array) -> Estimate:
    """Drops those entries' variances, so that they get the score interval for that size."""
    cov = jnp.where(outer(~where), fit._joint.cov, 0)
    df = jnp.where(where, jnp.maximum(size - 1, 1), fit._entries.df)
    entries = fit._entries._replace(variance=diagonal(cov), df=df)
    return dataclasses.replace(fit, _entries=entries, _joint=fit._joint._replace(cov=cov))


def without_influence(fit: Estimate) -> Estimate:
    """Only the numbers whose shapes do not depend on the sample's size, and no names."""
    return Estimate(fit._entries, fit._joint)


def entries_of(fit: Estimate) -> Entries:
    """Finite numbers for each entry, where the public members show NaN or drop an axis."""
    return fit._entries


def joint_of(fit: Estimate) -> Joint:
    """The same for pairs of entries. It is k by k, so ask only where `entries_of` will not do."""
    return fit._joint


def heading_of(fit: Estimate) -> Heading:
    return fit._heading


def influence_of(fit: Estimate) -> ClusterInfluence:
    """The terms that `from_influence` was given."""
    assert isinstance(fit._source, Influence)
    return fit._source.table()


def nulls_of(fit: Estimate, given: Numbers | None) -> Array:
    """A user's `null=` for each entry; by default, chance."""
    return fit._null(given)


def as_member(fit: Estimate, numbers: Array, nan_from: Status | None = None) -> Array:
    """A number for each entry, shaped as the public members are, and NaN from that status up."""
    return fit._out(numbers, nan_from)


def has_numbers(fit: Estimate) -> bool:
    """Whether it can be shown: it is neither traced nor a batch."""
    return fit._has_numbers()

"""`stack`: one estimate from several on the same clusters."""

import dataclasses
from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from jaxroc._arrays import Array, over_batch, run_jax
from jaxroc._inference.covariance import covariance
from jaxroc._inference.estimate import Estimate
from jaxroc._inference.influence import ClusterInfluence
from jaxroc._inference.moments import Moments, Scale
from jaxroc._input.labels import Name


def stack(fits: Iterable[Estimate]) -> Estimate:
    """Joins estimates on the same clusters, and adds the covariance between them.

    They must come from the same `cluster` ids, or without ids from the same rows in the same
    order. To use part of the data in one of them, pass all rows with `where=`. For independent
    samples use `by=`.

    Examples:
        >>> y, score = [1, 1, 1, 0, 0, 0], [2, 4, 6, 1, 3, 5]
        >>> both = jaxroc.stack([jaxroc.auc(y, score), jaxroc.auc(y, [3, 5, 6, 1, 2, 4])])
        >>> print(f"{both.contrast([1, -1]).var * 81:.6f}")
        2.000000
    """
    fits = list(fits)
    if not fits or not all(isinstance(fit, Estimate) for fit in fits):
        raise TypeError("stack takes a list of one or more Estimates, as in stack([a, b]).")
    if any(fit._source is None for fit in fits):
        raise ValueError("Estimates with random readers cannot be stacked. Stack `accuracy`.")
    if any(fit._clusters != fits[0]._clusters for fit in fits):
        raise ValueError(
            "stack needs estimates on the same clusters, and these have different ids or numbers "
            "of rows. Give each the same rows and cluster=, with where= to leave rows out."
        )
    bare = [Estimate(fit._moments, fit._scale, fit._source, fit._jacobian) for fit in fits]
    joined = run_jax(over_batch(_join, fits[0]._moments.value.ndim - 1), bare)
    titles = list(dict.fromkeys(fit._title for fit in fits))
    names = [name for fit in fits for name in fit._names]
    if len({name.text for name in names}) < len(names):
        distinct = len(titles) == len(fits)
        names = [
            Name.join(Name(fit._title if distinct else f"fit {i}"), name)
            for i, fit in enumerate(fits)
            for name in fit._names
        ]
    return dataclasses.replace(
        joined, _names=tuple(names), _title="; ".join(titles), _clusters=fits[0]._clusters
    )


@jax.jit
def _join(fits: list[Estimate]) -> Estimate:
    def end_to_end(*parts: Array) -> Array:
        return jnp.concatenate(parts)

    tables = [fit._source.table() for fit in fits if fit._source is not None]
    width = min(table.terms.shape[-1] for table in tables)  # The rest is padding.
    source: ClusterInfluence = jax.tree.map(
        lambda *parts: end_to_end(*(part[..., :width] for part in parts)), *tables
    )
    jacobian = block_diag(*(fit._jacobian for fit in fits))
    joint = covariance(source)
    ones = jnp.ones(len(joint.matrix), jacobian.dtype)
    value, df, status, omitted = (
        end_to_end(*(getattr(fit._moments, name) for fit in fits))
        for name in ("value", "df", "status", "omitted")
    )
    none = jnp.zeros_like(ones, status.dtype)
    across = Moments(ones, joint.matrix, ones, joint.overlap, none, none).carry(value, jacobian)
    own = block_diag(*(jnp.ones_like(fit._moments.cov) for fit in fits)) > 0
    cov = jnp.where(own, block_diag(*(fit._moments.cov for fit in fits)), across.cov)
    scale: Scale = jax.tree.map(end_to_end, *(fit._scale for fit in fits))
    return Estimate(
        Moments(value, cov, df, across.overlap, status, omitted), scale, source, jacobian
    )

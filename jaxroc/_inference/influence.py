"""Each cluster's influence on each entry, and the sums of products that a covariance needs."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import STATIC, Array, matmul, namespace
from jaxroc._kernel.xla import cell_totals

_CHUNK = 8192


class Classes(NamedTuple):
    """The classes that a summary needs, with 1 for cases and 0 for controls. They may be one."""

    measured: int  # whose mean placement it is
    reference: int  # on whose axis a range of rates lies


def gram(rows: Array) -> Array:
    """The inner products of a matrix's rows."""
    if len(rows) > 8 and rows.shape[1] > _CHUNK and rows.shape[1] % _CHUNK == 0:
        # XLA's CPU product of a wide matrix is three times as fast in pieces that fit the cache.
        def add_piece(i: Array, total: Array) -> Array:
            return total + gram(jax.lax.dynamic_slice_in_dim(rows, i * _CHUNK, _CHUNK, axis=1))

        return jax.lax.fori_loop(1, rows.shape[1] // _CHUNK, add_piece, gram(rows[:, :_CHUNK]))
    if len(rows) > 2:
        return matmul(rows, rows.T)
    # A batch of tiny matrix products is slow on a CPU.
    product = {(i, j): (rows[i] * rows[j]).sum() for i in range(len(rows)) for j in range(i + 1)}
    indices = range(len(rows))
    return jnp.array([[product[max(i, j), min(i, j)] for j in indices] for i in indices])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ClusterInfluence:
    """For each entry, a control part and a case part of each cluster's influence."""

    terms: Array  # (entries, 2, clusters)
    rows: Array  # alike: how many rows the cluster has of that class

    def table(self) -> "ClusterInfluence":
        return self

    def products(self) -> Array:
        entries = self.terms.shape[0]
        return gram(self.terms.reshape(2 * entries, -1)).reshape(entries, 2, entries, 2)

    def counts(self) -> tuple[Array, Array]:
        """Clusters with each class, (entries, 2); and clusters that two entries share."""
        exact = "float32" if self.rows.shape[-1] < 2**24 else float
        either = (self.rows[:, 0] + self.rows[:, 1] > 0).astype(exact)
        return (self.rows > 0).astype(exact).sum(-1), gram(either)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RowInfluence:
    """The same for independent rows in groups, where nearly all of the table would be zero."""

    terms: Array  # (markers, n); entries are the groups of each marker in turn
    cell: Array  # alike: 2 * group + is_case, or -1
    groups: int = dataclasses.field(metadata=STATIC)

    def table(self) -> ClusterInfluence:
        xp = namespace(self.terms)
        present = self.cell[..., None, :] == xp.arange(2 * self.groups)[:, None]
        shape = (*self.terms.shape[:-2], -1, 2, self.terms.shape[-1])
        terms = xp.where(present, self.terms[..., None, :], 0)
        return ClusterInfluence(terms.reshape(shape), present.reshape(shape).astype(np.int32))

    def _gram(self, values: Array) -> Array:
        def against_all(marker: tuple[Array, Array]) -> Array:
            own, cell = marker
            return jax.vmap(lambda other: cell_totals(own * other, cell, 2 * self.groups))(values)

        blocks = jax.lax.map(against_all, (values, self.cell))
        blocks = blocks.swapaxes(1, 2).reshape(len(values), self.groups, 2, len(values))
        same = jnp.eye(2 * self.groups, dtype=bool).reshape(self.groups, 2, 1, self.groups, 2)
        entries = len(values) * self.groups
        return jnp.where(same, blocks[..., None, None], 0).reshape(entries, 2, entries, 2)

    def products(self) -> Array:
        return self._gram(self.terms)

    def counts(self) -> tuple[Array, Array]:
        shared = self._gram((self.cell >= 0).astype(jnp.int32))
        return jnp.einsum("icic->ic", shared), shared.sum((1, 3))


Influence = ClusterInfluence | RowInfluence

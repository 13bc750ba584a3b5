"""Dataclasses as pytrees.

`jax.tree_util.register_dataclass` gives equal structures to two classes with like fields. Only a
hash then keeps their programs apart, and now and then `jit` runs one's program for the other.
"""

import dataclasses
import functools
from collections.abc import Collection, Iterable
from itertools import chain
from typing import TYPE_CHECKING, TypeVar

from jax.tree_util import GetAttrKey, register_pytree_with_keys

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Node = TypeVar("Node", bound="DataclassInstance")

STATIC = {"jaxroc": "static"}  # Marks a field as part of the structure, and not a child.
DROPPED = {"jaxroc": "dropped"}  # Marks one that goes back to its default under a transform.


def pytree(kind: type[Node], static: Collection[str] = ()) -> type[Node]:
    """Registers a dataclass, whose structure equals no other's. `static` names more such fields."""

    @functools.cache
    def names() -> tuple[list[str], list[str]]:  # In `__init_subclass__` there are no fields yet.
        fields = dataclasses.fields(kind)
        roles = {f.name: "static" if f.name in static else f.metadata.get("jaxroc") for f in fields}
        return [n for n in roles if not roles[n]], [n for n in roles if roles[n] == "static"]

    def flatten(node: Node) -> tuple[list[object], tuple]:
        (children, fixed), held = names(), node.__getattribute__
        return [*map(held, children)], (*map(held, fixed),)

    def flatten_with_keys(node: Node) -> tuple[list[tuple[GetAttrKey, object]], tuple]:
        values, fixed = flatten(node)
        return list(zip(map(GetAttrKey, names()[0]), values, strict=True)), fixed

    def unflatten(fixed: tuple, values: Iterable[object]) -> Node:
        node = object.__new__(kind)  # JAX passes placeholders here, which no check would accept.
        node.__dict__.update(zip(chain(*names()), (*values, *fixed), strict=True))
        return node

    register_pytree_with_keys(kind, flatten_with_keys, unflatten, flatten)
    return kind

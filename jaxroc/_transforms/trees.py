"""Dataclasses as pytrees.

`jax.tree_util.register_dataclass` gives equal structures to two classes with like fields. Only a
hash then keeps their programs apart, and now and then `jit` runs one's program for the other.
"""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeVar

import jax

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Node = TypeVar("Node", bound="DataclassInstance")

STATIC = {"role": "static"}  # Marks a field as part of the structure, and not a child.
DROPPED = {"role": "dropped"}  # Marks one that goes back to its default under a transform.


def pytree(kind: type[Node]) -> type[Node]:
    """Registers a dataclass. Its structure equals that of no other class."""
    children, static = (
        [field.name for field in dataclasses.fields(kind) if field.metadata == role]
        for role in ({}, STATIC)
    )
    keys = list(map(jax.tree_util.GetAttrKey, children))

    def flatten(node: Node) -> tuple[Iterable[object], tuple]:
        held = node.__dict__.__getitem__
        return [*map(held, children)], (*map(held, static),)

    def flatten_with_keys(
        node: Node,
    ) -> tuple[list[tuple[jax.tree_util.GetAttrKey, object]], tuple]:
        values, fixed = flatten(node)
        return list(zip(keys, values, strict=True)), fixed

    def unflatten(fixed: tuple, values: Iterable[object]) -> Node:
        node = object.__new__(kind)
        node.__dict__.update(zip(children + static, (*values, *fixed), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(kind, flatten_with_keys, unflatten, flatten)
    return kind

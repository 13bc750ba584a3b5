"""No class is taken for another that has like fields."""

import dataclasses
import importlib
import itertools
import pkgutil

import jax
import jax.numpy as jnp

import jaxroc
from jaxroc._transforms.trees import DROPPED, STATIC, pytree
from jaxroc.simulate import sweep
from tests.cases import close


def blank_pytrees():
    modules = (one.name for one in pkgutil.walk_packages(jaxroc.__path__, "jaxroc."))
    for name in (name for name in modules if not name.endswith(("__main__", "_ranks"))):
        for kind in vars(importlib.import_module(name)).values():
            if dataclasses.is_dataclass(kind) and kind.__module__ == name:
                if hasattr(kind, "__slots__") or not isinstance(kind, type):
                    continue
                node = object.__new__(kind)
                vars(node).update({field.name: 0 for field in dataclasses.fields(kind)})
                if not jax.tree_util.all_leaves([node]):
                    yield node


def test_each_of_our_classes_has_a_structure_of_its_own():
    structures = {type(node).__name__: jax.tree.structure(node) for node in blank_pytrees()}
    assert {"Auc", "AveragePrecision", "AtRate", "AtThreshold", "Estimate"} < structures.keys()
    pairs = itertools.combinations(structures, 2)
    assert [(a, b) for a, b in pairs if structures[a] == structures[b]] == []


def test_jit_runs_each_classs_own_program():
    """With equal structures, some of so many would run the program of another."""
    kinds = [dataclasses.make_dataclass("Like", [], namespace={"own": i}) for i in range(150)]
    run = jax.jit(lambda node, x: x + node.own)
    assert [int(run(pytree(kind)(), 0)) for kind in kinds] == list(range(150))


def test_children_have_paths_and_other_fields_have_their_roles():
    @pytree
    @dataclasses.dataclass(frozen=True)
    class Node:
        name: str = dataclasses.field(metadata=STATIC)
        first: int
        note: str = dataclasses.field(default="", metadata=DROPPED)
        last: int = dataclasses.field(default=2, metadata={"unit": "mm"})

    node = Node("a", 1, "gone")
    paths = [(jax.tree_util.keystr(path), x) for path, x in jax.tree.leaves_with_path(node)]
    assert paths == [(".first", 1), (".last", 2)]
    assert jax.tree.map(lambda x: -x, node) == Node("a", -1, "", -2)
    assert jax.tree.structure(node) != jax.tree.structure(Node("b", 1))


def test_a_sweep_tells_a_users_like_classes_apart():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Higher:
        sign = 1

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Lower:
        sign = -1

    @dataclasses.dataclass(frozen=True)
    class Design:
        direction: object
        truth = 0.0

        def sample(self, key):
            return jnp.arange(4) > 1, self.direction.sign * jnp.array([1.0, 3, 2, 4])

    designs = [Design(Higher()), Design(Lower())]
    table = sweep(lambda draw: jaxroc.auc(*draw), designs, key=0, replicates=2, progress=False)
    close(table["bias"], [0.75, 0.25], 1e-6)

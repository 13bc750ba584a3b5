"""Keeps compiled code from going stale when a user's function reads a variable that has changed.

JAX knows a function by its identity. Users of `weighted_auc` and `sweep` never asked for `jit`, so
a loop variable that their function reads must take effect, as it does in plain Python.
"""

import contextlib
import functools
import hashlib
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Generic

import jax
import numpy as np

from jaxroc._arrays import T

_DEPTH = 8


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)


def _reachable(value: object) -> Iterable[object]:
    """What a value refers to. Libraries' own globals are taken to be constant."""
    if isinstance(value, types.FunctionType):
        parts: list[object] = [value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # Not yet assigned.
                parts.append(cell.cell_contents)
        if "-packages" not in value.__code__.co_filename and not (
            value.__module__ or ""
        ).startswith("jaxroc."):
            parts += [value.__globals__.get(name) for name in _global_names(value.__code__)]
        return parts
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, dict):
        return [part for item in value.items() for part in item]
    return (
        value
        if isinstance(value, list | tuple | set | frozenset)
        else [getattr(value, "__dict__", None)]
    )


def _state(value: object, seen: set[int], depth: int = 0) -> object:
    if isinstance(value, str | bytes | int | float | complex | np.generic | range | None):
        return repr(value)
    if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
        typed_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        with jax.core.eval_context():
            value = np.asarray(jax.random.key_data(value) if typed_key else value)
    if isinstance(value, np.ndarray):
        return value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, types.ModuleType | type) or depth > _DEPTH or id(value) in seen:
        return id(value)
    seen.add(id(value))
    code = value.__code__ if isinstance(value, types.FunctionType) else None
    return (
        type(value).__name__,
        hash(code),
        [_state(part, seen, depth + 1) for part in _reachable(value)],
    )


class _Current(Generic[T]):
    def __init__(self, function: Callable[..., T]) -> None:
        self.function, self.state = function, _state(function, set())

    def __call__(self, *args: object) -> T:
        result = self.function(*args)
        self.state = _state(
            self.function, set()
        )  # What it changes itself, such as a log, is no news.
        return result


@functools.lru_cache(maxsize=64)
def _latest(function: Callable[..., T]) -> list[_Current[T]]:
    return [_Current(function)]


def current(function: Callable[..., T]) -> Callable[..., T]:
    """The function, in a wrapper that is the same object only while all that it reads is."""
    try:
        slot = _latest(function)
    except TypeError:  # Unhashable.
        return _Current(function)
    if slot[0].state != _state(function, set()):
        slot[0] = _Current(function)
    return slot[0]

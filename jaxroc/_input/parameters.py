"""Checks of options and numeric parameters, as opposed to columns of data."""

import operator
from numbers import Integral
from typing import get_args

import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import Array, is_traced


def choose(argument: str, value: object, literal: object) -> None:
    """Refuses a value that is not one of a `Literal` type's options."""
    options = get_args(literal)
    if not (isinstance(value, str) and value in options):
        raise ValueError(f"{argument} is {value!r}. Use one of {', '.join(map(repr, options))}.")


def numbers(argument: str, value: object) -> Array:
    """A numeric parameter as an array: NumPy float64, unless it is traced."""
    if is_traced(value):
        return jnp.asarray(value, float)
    try:
        if value is None or isinstance(value, str):
            raise TypeError
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise TypeError(f"{argument} is {value!r}, but must be numeric.") from None


def require(holds: Array | np.bool_ | int, message: str) -> None:
    """Refuses a parameter where that can be known. A traced one has to set a status instead."""
    if not is_traced(holds) and not np.all(holds):
        raise ValueError(message)


def count(argument: str, value: object, least: int = 1) -> int:
    """A static whole number."""
    if is_traced(value) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{argument} is {value!r}. Give a Python integer of at least {least}.")
    return operator.index(value)

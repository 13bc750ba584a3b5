"""Fixtures for the tests and for the examples in docstrings."""

import os
from pathlib import Path

import hypothesis
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxroc

REFERENCE = Path(
    os.environ.get("JAXROC_REFERENCE_DATA", Path(__file__).parent.parent / "shared/data")
)

hypothesis.settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _names_in_docstrings(doctest_namespace):
    doctest_namespace.update(jax=jax, jaxroc=jaxroc, jnp=jnp, np=np)


@pytest.fixture(autouse=True, scope="module")
def _compilation(request):
    # Most tests spend their time compiling programs that run once, on a few rows.
    heavy = request.node.path.stem in (
        "test_monte_carlo",
        "test_simulate",
        "test_kernel",
        "test_docs",
    )
    jax.config.update("jax_disable_most_optimizations", not heavy)
    yield
    jax.clear_caches()  # Thousands of programs would exhaust the process's memory mappings.


@pytest.fixture
def reference_folder():
    """Other people's data, which the project may not hold. With the folder there, nothing skips."""
    if not REFERENCE.is_dir():
        pytest.skip("no reference data: set JAXROC_REFERENCE_DATA to its folder")
    return REFERENCE


@pytest.fixture
def reference(reference_folder):
    import pandas as pd

    return lambda name: pd.read_csv(reference_folder / f"{name}.csv")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield

"""Builds the CPU kernel. Where that fails the package still installs, and uses the XLA form."""

import importlib.util
import sys
from pathlib import Path

from setuptools import Extension, setup

jaxlib = Path(importlib.util.find_spec("jaxlib").origin).parent
flags = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-isystem", str(jaxlib / "include")]

kernel = Extension(
    "jaxroc._kernel._ranks",
    sources=["jaxroc/_kernel/ranks.cc"],
    extra_compile_args=flags,
    py_limited_api=True,  # It is loaded by ctypes and calls no Python, so one build serves all.
    optional=True,
)
setup(
    ext_modules=[] if sys.platform == "win32" else [kernel],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

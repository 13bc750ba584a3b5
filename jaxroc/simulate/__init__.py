"""Simulated designs, and tools that run an analysis over many replicates of them.

A design is any object with `sample(key)`, written in JAX, and `truth`. If it is a pytree or a
dataclass, its floats and arrays are traced, so that a grid over them compiles once.
"""

from jaxroc.simulate._clustered import Clustered, Longitudinal, Missing
from jaxroc.simulate._design import Draw
from jaxroc.simulate._power import power, sample_size
from jaxroc.simulate._readers import Readers
from jaxroc.simulate._run import replicate
from jaxroc.simulate._sweep import sweep

__all__ = [
    "Clustered",
    "Draw",
    "Longitudinal",
    "Missing",
    "Readers",
    "power",
    "replicate",
    "sample_size",
    "sweep",
]

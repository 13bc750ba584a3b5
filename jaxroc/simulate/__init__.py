"""Simulated designs, and tools that run an analysis over many replicates of them."""

from jaxroc.simulate._clustered import Clustered, Longitudinal, Missing
from jaxroc.simulate._readers import Readers

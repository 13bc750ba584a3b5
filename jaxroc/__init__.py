"""ROC and AUC inference for correlated data, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `jaxroc --help` does not wait for JAX.
_HOMES = {
    "_auc": ["auc", "optimal_weights", "weighting_check"],
    "_estimate": ["Estimate"],
    "_fit": ["WeightingWarning"],
    "_kernel": ["backend"],
    "_stack": ["stack"],
    "_status": ["Status"],
    "_weighting": ["Optimal"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"jaxroc.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxroc' has no attribute {name!r}")

"""ROC and AUC inference for correlated data, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `jaxroc --help` does not wait for JAX.
_HOMES = {
    "_areas": ["partial_auc", "weighted_auc"],
    "_curve": ["roc_curve"],
    "_efficiency": ["relative_efficiency"],
    "_points": ["sensitivity_at", "specificity_at"],
    "_readers": ["reader_study"],
    "_smooth": ["smooth_auc"],
    "_likelihood": ["el_auc", "el_sensitivity", "hot_deck"],
    "_training": ["fit_combination"],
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
    if name == "simulate":
        return importlib.import_module("jaxroc.simulate")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"jaxroc.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxroc' has no attribute {name!r}")

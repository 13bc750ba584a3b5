"""ROC and AUC inference for correlated data, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `jaxroc --help` does not wait for JAX.
if TYPE_CHECKING:
    from jaxroc import simulate
    from jaxroc._areas import partial_auc, weighted_auc
    from jaxroc._auc import auc, optimal_weights, weighting_check
    from jaxroc._curve import roc_curve
    from jaxroc._efficiency import relative_efficiency
    from jaxroc._estimate import Estimate
    from jaxroc._front import WeightingWarning
    from jaxroc._kernel import backend
    from jaxroc._likelihood import el_auc, el_sensitivity, hot_deck
    from jaxroc._points import sensitivity_at, specificity_at
    from jaxroc._readers import reader_study
    from jaxroc._smooth import smooth_auc
    from jaxroc._stack import stack
    from jaxroc._status import Status
    from jaxroc._training import fit_combination
    from jaxroc._weighting import Optimal

_HOMES = {
    "Estimate": "_estimate",
    "Optimal": "_weighting",
    "Status": "_status",
    "WeightingWarning": "_front",
    "auc": "_auc",
    "backend": "_kernel",
    "el_auc": "_likelihood",
    "el_sensitivity": "_likelihood",
    "fit_combination": "_training",
    "hot_deck": "_likelihood",
    "optimal_weights": "_auc",
    "partial_auc": "_areas",
    "reader_study": "_readers",
    "relative_efficiency": "_efficiency",
    "roc_curve": "_curve",
    "sensitivity_at": "_points",
    "simulate": "simulate",
    "smooth_auc": "_smooth",
    "specificity_at": "_points",
    "stack": "_stack",
    "weighted_auc": "_areas",
    "weighting_check": "_auc",
}
__all__ = [
    "Estimate",
    "Optimal",
    "Status",
    "WeightingWarning",
    "auc",
    "backend",
    "el_auc",
    "el_sensitivity",
    "fit_combination",
    "hot_deck",
    "optimal_weights",
    "partial_auc",
    "reader_study",
    "relative_efficiency",
    "roc_curve",
    "sensitivity_at",
    "simulate",
    "smooth_auc",
    "specificity_at",
    "stack",
    "weighted_auc",
    "weighting_check",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxroc' has no attribute {name!r}")
    module = importlib.import_module(f"jaxroc.{_HOMES[name]}")
    globals()[name] = getattr(module, name, module)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""The keywords that estimators share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable)


JACKKNIFE = "_jackknife"  # A private keyword, which reaches an estimator through users' wrappers.


SHARED = {
    "cluster": None,
    "num_clusters": None,
    "by": None,
    "num_groups": None,
    "weighting": "unit",
    "visit": None,
    "num_visits": None,
    "sample_weight": None,
    "where": None,
    "pos_label": None,
    "direction": "higher",
    "nan_policy": "raise",
    "data": None,
}


def with_shared_keywords(*without: str, **defaults: Any) -> Callable[[F], F]:
    """Spells out a function's `**shared` in its signature, and refuses any other keyword."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in (SHARED | defaults).items()
            if name not in without
        ]
        known = {parameter.name for parameter in parameters}

        @wraps(function)
        def checked(*args: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - known - {JACKKNIFE}:
                raise TypeError(
                    f"{function.__name__}() does not support {name}=. "
                    f"It takes {', '.join(parameter.name for parameter in parameters)}."
                )
            return function(*args, **(defaults | keywords))

        vars(checked)["__signature__"] = signature.replace(parameters=parameters)
        return checked  # type: ignore[return-value]

    return decorate

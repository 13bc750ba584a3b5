"""From flags and a file to an estimator's arguments."""

import functools
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import jaxroc


def read_inputs(given: Namespace, groups: dict[str, Any], ids: dict[str, Any]) -> dict[str, Any]:
    """An estimator's arguments, from the file. The dicts name more columns, by keyword."""
    from jaxroc._cli.files.formats import read
    from jaxroc._cli.values import Values

    def listed(names: Any) -> list[str]:
        return [] if names is None else [names] if isinstance(names, str) else names

    scores, weight, ids = (
        listed(given.score),
        getattr(given, "sample_weight", None),
        ids | {"cluster": given.cluster},
    )
    if len(set(scores)) < len(scores):
        raise ValueError("--score names a column twice. Give each once.")
    wanted = [
        name
        for part in (given.truth, scores, weight, *groups.values(), *ids.values())
        for name in listed(part)
    ]
    values = Values(
        read(given.file, wanted, listed(given.positive), given.sheet, given.encoding), given.decimal
    )
    remedy = (
        "Fill it in, or leave such rows out with --missing omit."
        if given.missing == "raise"
        else None
    )
    inputs: dict[str, Any] = {"y_true": values.labels(given.truth, given.positive)}
    inputs["y_score"] = {name: values.numbers(name, remedy) for name in scores}
    inputs["direction"] = given.direction[0] if len(given.direction) == 1 else given.direction
    if weight is not None:
        inputs["sample_weight"] = values.numbers(weight, "Give every row a weight.")
    coded = {
        key: [
            (name, values.groups(name, given.reference if key == "modality" else None))
            for name in listed(names)
        ]
        for key, names in groups.items()
    }
    coded |= {
        key: [(name, values.ids(name)) for name in listed(names)] for key, names in ids.items()
    }

    from jaxroc._input.columns import Column  # The file is good, so JAX is worth the wait.

    for key, parts in coded.items():
        columns = [Column(found.codes, None, name, key, found.ids) for name, found in parts]
        inputs[key] = columns if len(columns) > 1 else columns[0] if columns else None
    return inputs


def area_estimator(given: Namespace) -> Callable:
    if given.fpr is None and given.tpr is None:
        if given.scale != "raw":
            raise ValueError("--scale is for a partial AUC. Give its range with --fpr or --tpr.")
        return jaxroc.auc
    return functools.partial(jaxroc.partial_auc, fpr=given.fpr, tpr=given.tpr, scale=given.scale)

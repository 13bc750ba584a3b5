"""What each command computes and prints."""

import functools
import itertools
import json
import math
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jaxroc
from jaxroc._display import Table, as_text, estimates, printable

_MOST_GROUPS_COMPARED = 12


class Output(NamedTuple):
    tables: list[Table]
    fields: dict[str, Any]
    draw: Callable[[Any], Any] | None = None


def _records(columns: dict[str, list]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inputs(given: Namespace, groups: dict[str, Any], ids: dict[str, Any]) -> dict[str, Any]:
    """An estimator's arguments, from the file. The dicts name more columns, by keyword."""
    from jaxroc._cli.files import read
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


def _area(given: Namespace) -> Callable:
    if given.fpr is None and given.tpr is None:
        if given.scale != "raw":
            raise ValueError("--scale is for a partial AUC. Give its range with --fpr or --tpr.")
        return jaxroc.auc
    return functools.partial(jaxroc.partial_auc, fpr=given.fpr, tpr=given.tpr, scale=given.scale)


def _counted(output: Output, given: Namespace, inputs: dict[str, Any]) -> Output:
    """Adds what was read and what was tested, which a reader of the results needs."""
    cases, cluster = int(inputs["y_true"].sum()), inputs["cluster"]
    counts = {
        "rows": len(inputs["y_true"]),
        "case_rows": cases,
        "control_rows": len(inputs["y_true"]) - cases,
    }
    counts |= {
        f"{key}s": len(inputs[key].ids) for key in ("reader", "case", "cluster") if inputs.get(key)
    }
    line = ", ".join(f"{number} {name.replace('_', ' ')}" for name, number in counts.items())
    line += (
        "; no --cluster, so rows are independent"
        if cluster is None and "cases" not in counts
        else ""
    )
    notes = []
    if given.null or given.alternative != "two-sided":
        if not output.fields["comparisons"] and "standalone" not in output.fields:
            raise ValueError(
                "--null and --alternative are for comparisons, and there are none here. Leave "
                "them out, and read the interval."
            )
        notes.append(
            f"Each p is for a difference of {given.null or 0:g}, with the alternative "
            f"{given.alternative!r}. Intervals are two-sided."
        )
    fields = {"data": counts, "null": given.null or 0.0, "alternative": given.alternative}
    return Output(
        [Table(f"Read {line}.", [], [], notes), *output.tables], output.fields | fields, output.draw
    )


def _curves(inputs: dict[str, Any], given: Namespace, draw_more: Callable[[Any], Any]) -> Callable:
    return lambda ax: draw_more(jaxroc.roc_curve(**inputs).plot(ax, given.level))


def _compared(fit: Any, pairs: list[tuple[int, int]], given: Namespace, draw: Callable) -> Output:
    columns = fit.to_dict(given.level, given.method)
    tables, comparisons = [estimates(fit._title, columns, given.level)], []
    for pair in pairs:
        difference = fit[list(pair)].contrast([1, -1])
        pvalue = float(difference.test(given.null, given.alternative, given.method).pvalue)
        comparisons += _records(
            difference.to_dict(given.level, given.method) | {"pvalue": [pvalue]}
        )
    if comparisons:
        tables.append(
            estimates(
                "Comparisons",
                {key: [row[key] for row in comparisons] for key in comparisons[0]},
                given.level,
            )
        )
    return Output(tables, {"estimates": _records(columns), "comparisons": comparisons}, draw)


def _auc(given: Namespace) -> Output:
    if given.visit is not None and given.cluster is None:
        raise ValueError("--visit needs each row's patient too. Give --cluster.")
    if given.visit is not None and given.weighting not in (None, "optimal"):
        raise ValueError(
            "--visit is for optimal weights. Leave it out, or use --weighting optimal."
        )
    inputs = _inputs(given, {"by": given.by, "visit": given.visit}, {}) | {
        "nan_policy": given.missing
    }
    inputs["weighting"] = (
        given.weighting or "unit" if given.visit is None else jaxroc.Optimal("visit")
    )
    fit, markers = _area(given)(**inputs), len(given.score)
    # Markers are compared within each group; a single marker, between groups.
    pairs = [
        (g + a, g + b)
        for g in range(0, len(fit), markers)
        for a, b in itertools.combinations(range(markers), 2)
    ]
    if markers == 1 and len(fit) <= _MOST_GROUPS_COMPARED:
        pairs = list(itertools.combinations(range(len(fit)), 2))
    elif markers == 1:
        warnings.warn(
            f"More than {_MOST_GROUPS_COMPARED} groups are not compared in pairs.", stacklevel=1
        )

    def shade_range(ax: Any) -> None:
        if given.fpr or given.tpr:
            (ax.axvspan if given.fpr else ax.axhspan)(
                *given.fpr or given.tpr, color="0.9", zorder=-1
            )
            ax.set_title(
                "Grey: the partial area's range. The legend has whole AUCs.", size="medium"
            )

    return _counted(
        _compared(fit, pairs, given, _curves(inputs, given, shade_range)), given, inputs
    )


def _sensitivity(given: Namespace) -> Output:
    if given.method != "el" and (given.missing == "hot_deck" or given.bandwidth is not None):
        raise ValueError(
            "--missing hot_deck and --bandwidth are for empirical likelihood. Add --method el."
        )
    if given.missing == "hot_deck" and given.seed is None:
        raise ValueError("Hot-deck imputation is random. Give --seed a whole number.")
    inputs, points = _inputs(given, {}, {}), len(given.fpr)
    fpr = given.fpr if points > 1 else given.fpr[0]
    if given.method != "el":
        inputs["nan_policy"] = given.missing
        fit = jaxroc.sensitivity_at(**inputs, fpr=fpr)
        markers = itertools.combinations(range(len(given.score)), 2)
        pairs = [(a * points + i, b * points + i) for a, b in markers for i in range(points)]
        draw = _curves(
            inputs, given, lambda ax: ax.plot(given.fpr * len(given.score), fit.value, "k.")
        )
        return _counted(_compared(fit, pairs, given, draw), given, inputs)
    import jax

    key = None if given.seed is None else jax.random.key(given.seed % 2**32)
    likelihood = jaxroc.el_sensitivity(
        **inputs, fpr=fpr, bandwidth=given.bandwidth, missing=given.missing, key=key
    )
    columns = likelihood.to_dict(given.level)
    fields = {"estimates": [row | {"se": None} for row in _records(columns)], "comparisons": []}
    output = Output(
        [estimates(likelihood._wald._title, columns, given.level)],
        fields,
        lambda ax: likelihood.plot(ax, given.level),
    )
    return _counted(output, given, inputs)


def _readers(given: Namespace) -> Output:
    if given.reference is not None and given.modality is None:
        raise ValueError("--reference names a modality. Give their column with --modality.")
    inputs = _inputs(
        given, {"reader": given.reader, "modality": given.modality}, {"case": given.case}
    )
    inputs["y_score"] = inputs["y_score"][given.score]
    spelt = {name.casefold(): name for name in inputs["reader"].ids}
    standalone = given.standalone and spelt.get(given.standalone.casefold(), given.standalone)
    study = jaxroc.reader_study(
        **inputs,
        nan_policy=given.missing,
        covariance=given.covariance,
        estimator=_area(given),
        standalone=standalone,
    )
    from jaxroc._readers.report import Report

    report = Report(
        study, given.readers, given.cases, given.weights, given.level, given.null, given.alternative
    )
    output = Output(
        report.tables(),
        report.fields(_records),
        lambda ax: study.plot(ax, given.level, given.readers),
    )
    return _counted(output, given, inputs)


def _size(given: Namespace) -> Output:
    def options(*names: str) -> dict[str, Any]:
        return {name: getattr(given, name) for name in names if getattr(given, name) is not None}

    if len(given.auc) > 2:
        raise ValueError("--auc takes one value, or two to compare.")
    if given.size > 1 and given.rho is None:
        raise ValueError(
            "With --size above 1, give --rho: the correlation of scores within a patient."
        )
    if not 0 < given.prevalence < 1:
        raise ValueError("--prevalence must be between 0 and 1.")
    of_clusters, of_readers = (
        options("status_rho", "marker_rho"),
        options("var_reader", "var_reader_modality"),
    )
    counts, rho = options("readers", "cases"), given.rho or 0.0
    if len(counts) > 1 or (of_clusters if counts else of_readers):
        raise ValueError(
            "For a reader study give one of --readers and --cases, and the other is found; its "
            "options start with --var. --status-rho and --marker-rho are for other studies."
        )
    design: Any
    if counts:
        cases = 50 if given.cases is None else given.cases
        controls = max(2, round(cases * (1 - given.prevalence) / given.prevalence))
        sizes = {"cases": cases, "controls": controls} | counts
        design = jaxroc.simulate.Readers(
            auc=given.auc, lesions=given.size, lesion_rho=rho, **sizes, **of_readers
        )
    else:
        design = jaxroc.simulate.Clustered(
            auc=given.auc, size=given.size, rho=rho, prevalence=given.prevalence, **of_clusters
        )
    test = {
        name: getattr(given, name)
        for name in ("power", "alpha", "null", "alternative", "weighting", "replicates")
    }
    found = jaxroc.simulate.sample_size(
        design, key=given.seed % 2**32, vary=None if given.cases is None else "readers", **test
    )
    sizes = {
        name: getattr(found.design, name)
        for name in (("readers", "cases", "controls") if counts else ("clusters",))
    }
    row = [*map(str, sizes.values()), f"{found.power:.3f}", f"{found.mcse:.3f}", str(found.failed)]
    title = (
        f"Sample size for a power of {given.power:g}, {given.alternative} at {given.alpha:g}, "
        f"from {given.replicates} simulated studies"
    )
    table = Table(
        title, [*sizes, "power", "Monte Carlo error", "failed"], [row], [f"Design: {found.design}"]
    )
    return Output(
        [table],
        {
            "size": found.size,
            **sizes,
            "power": found.power,
            "mcse": found.mcse,
            "failed": found.failed,
        },
    )


def _figure(path: str) -> Any:
    if Path(path).suffix.lower() not in (
        ".png",
        ".pdf",
        ".svg",
        ".jpg",
        ".jpeg",
        ".tif",
        ".tiff",
        ".eps",
    ):
        raise ValueError(f"--plot is {path!r}. Give a name that ends in .png, .pdf or .svg.")
    if not Path(path).parent.is_dir():
        raise ValueError(f"--plot is {path!r}, but there is no such folder. Make it first.")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("--plot needs matplotlib. Install it: pip install matplotlib") from None
    return Figure(figsize=(6.5, 6), layout="constrained")


_IN_FLAGS = [
    (
        r",? or leave (it|that reader or modality|those rows) out with where=",
        r", or delete \1 from the file",
    ),
    (
        r"Leave that reader or modality out with where=",
        "Delete that reader or modality from the file",
    ),
    (r"; see weighting_check", ""),
    (r" [Rr]aise largest= to search further\.", ""),
    (r"\bvar_reader_modality=", "--var-reader-modality "),
    (r"\b(weighting|readers|covariance|missing)='([\w-]+)'", r"--\1 \2"),
    (r"\b(cluster|standalone|visit|fpr|tpr|modality)=(?=[ .,(\[']|$)", r"--\1 "),
    (r" \.", "."),
    (r" at position \d+", ""),
]


def _in_flags(message: str) -> str:
    """The library's remedies name keywords, and the command's users have flags."""
    return functools.reduce(lambda text, rule: re.sub(rule[0], rule[1], text), _IN_FLAGS, message)


def execute(given: Namespace) -> str:
    """Runs the command, and returns what to print."""
    figure = _figure(given.plot) if getattr(given, "plot", None) else None
    command = {"auc": _auc, "readers": _readers, "sensitivity": _sensitivity, "size": _size}[
        given.command
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            output = command(given)
        except ValueError as error:
            raise ValueError(_in_flags(str(error))) from error
        if figure is not None and output.draw is not None:
            output.draw(figure.subplots())
            figure.savefig(given.plot, dpi=150)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"jaxroc: warning: {printable(_in_flags(message))}", file=sys.stderr)
    if given.json:
        return json.dumps(_without_nan(output.fields), indent=2, allow_nan=False)
    return as_text(*output.tables)

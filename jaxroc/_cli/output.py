"""What a command gives: tables to print, fields for JSON, and a drawing."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import jaxroc
from jaxroc._report.tables import Table, estimates_table


class Output(NamedTuple):
    tables: list[Table]
    fields: dict[str, Any]
    draw: Callable[[Any], Any] | None = None


def records(columns: dict[str, list]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def with_counts(output: Output, given: Namespace, inputs: dict[str, Any]) -> Output:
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


def curve_drawing(
    inputs: dict[str, Any], given: Namespace, draw_more: Callable[[Any], Any]
) -> Callable:
    return lambda ax: draw_more(jaxroc.roc_curve(**inputs).plot(ax, given.level))


def with_comparisons(
    fit: Any, pairs: list[tuple[int, int]], given: Namespace, draw: Callable
) -> Output:
    columns = fit.to_dict(given.level, given.method)
    tables, comparisons = [estimates_table(fit.title, columns, given.level)], []
    for pair in pairs:
        difference = fit[list(pair)].contrast([1, -1])
        pvalue = float(difference.test(given.null, given.alternative, given.method).pvalue)
        comparisons += records(difference.to_dict(given.level, given.method) | {"pvalue": [pvalue]})
    if comparisons:
        tables.append(
            estimates_table(
                "Comparisons",
                {key: [row[key] for row in comparisons] for key in comparisons[0]},
                given.level,
            )
        )
    return Output(tables, {"estimates": records(columns), "comparisons": comparisons}, draw)

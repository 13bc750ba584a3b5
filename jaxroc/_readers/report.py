"""A reader study's printout."""

from typing import TYPE_CHECKING, Any

from jaxroc._display import Table, degrees, estimates, number, probability
from jaxroc._estimate import Estimate

if TYPE_CHECKING:
    from jaxroc._readers import ReaderStudy


def with_pvalue(fit: Estimate, level: float, method: str = "auto") -> dict[str, list]:
    pvalues = [float(entry.test(method=method).pvalue) for entry in fit]
    return fit.to_dict(level, method) | {"pvalue": pvalues}


def report(study: "ReaderStudy", readers: str, cases: str = "random", weights: Any = "equal", level: float = 0.95) -> list[Table]:
    layout, accuracy = study._layout, study.accuracy
    values, errors = accuracy.value, accuracy.se
    rows = [
        [reader, *(f"{number(values[i])} ({number(errors[i])})" for i in entries)]
        for reader, entries in zip(layout.readers, study._entries.T, strict=True)
    ]
    covariance = "jackknife" if study._covariance == "jackknife" else "DeLong-type"
    notes = [*estimates("", accuracy.to_dict()).notes]
    if accuracy.omitted.any():
        notes.append(f"{accuracy.omitted.sum()} reads with no score were left out.")
    title = f"{accuracy._title} (standard error) by reader and modality; {covariance} covariance"
    means = study.modalities(readers, cases)
    tables = [
        Table(title, ["reader", *layout.modalities], rows, notes),
        estimates(f"Mean {means._title}", means.to_dict(level), level),
    ]
    if len(layout.modalities) > 1:
        difference, test = study.difference(readers, weights, cases), study.test(readers, cases)
        table = estimates(difference._title, with_pvalue(difference, level), level, difference.weights)
        name = f"Obuchowski-Rockette-Hillis F({len(layout.modalities) - 1}, {degrees(test.df)})"
        name = name if readers == "random" else f"with equal weights, chi-square({degrees(test.df)})"
        line = f"Equal modalities: {name} = {number(test.statistic)}, p {'' if test.pvalue < 1e-4 else '= '}{probability(test.pvalue)}."
        tables.append(table._replace(notes=[*table.notes, line]))
    if layout.standalone is not None:
        fit = study.standalone(readers)
        tables.append(estimates(fit._title, with_pvalue(fit, level), level))
    if len(layout.modalities) > 1 and readers == "random":
        header = ["reader", "reader by modality", "error", "Cov1", "Cov2", "Cov3"]
        tables.append(Table("Variance components", header, [[f"{x:.3e}" for x in study.components]]))
    return tables

"""Where the default interval cannot be trusted to hold its level, and why."""

import warnings
from collections.abc import Iterable
from enum import IntEnum

from jaxroc._messages import listing


class SmallSampleWarning(UserWarning):
    """The data are too thin for the interval's stated level. The message gives the cause."""


class Caution(IntEnum):
    """Where several hold, the highest is given."""

    NONE = 0
    FEW_MISORDERED = 1
    FEW_CLUSTERS = 2
    FEW_READERS = 3
    UNEVEN_WEIGHTS = 4
    CONTROLS_IN_ONE_CLUSTER = 5
    CASES_IN_ONE_CLUSTER = 6
    ROWS_IN_ONE_CLUSTER = 7
    FEW_CONTROLS_IN_RANGE = 8
    FEW_CASES_IN_RANGE = 9
    FEW_AT_RISK = 10
    FEW_CASES_ON_ONE_SIDE = 11


_CAUSES = {
    Caution.FEW_MISORDERED: (
        "the estimate is at or next to the end of its range, so the interval rests on a model, "
        "not on these data; a rare kind of case or control may be absent from them"
    ),
    Caution.FEW_CLUSTERS: "the variance rests on fewer than three clusters or rows, in effect",
    Caution.FEW_READERS: "two readers say little about others; consider treating them as fixed",
    Caution.UNEVEN_WEIGHTS: (
        "the weights are so unequal that a few heavy rows, which may be absent from this sample, "
        "decide the variance; consider trimming them"
    ),
    Caution.CONTROLS_IN_ONE_CLUSTER: (
        "one cluster or row holds {:.0%} of the controls, by weight; check the result without it"
    ),
    Caution.CASES_IN_ONE_CLUSTER: (
        "one cluster or row holds {:.0%} of the cases, by weight; check the result without it"
    ),
    Caution.ROWS_IN_ONE_CLUSTER: (
        "one cluster or row holds {:.0%} of the weight; check the result without it"
    ),
    Caution.FEW_CONTROLS_IN_RANGE: (
        "the number of controls in range is only {:.2g}; choose a higher false positive rate"
    ),
    Caution.FEW_CASES_IN_RANGE: (
        "the number of cases in range is only {:.2g}; choose a lower sensitivity"
    ),
    Caution.FEW_AT_RISK: (
        "the number of rows still at risk is only {:.0f}; choose an earlier horizon"
    ),
    Caution.FEW_CASES_ON_ONE_SIDE: (
        "the number of cases on one side of the threshold is only {:.2g}, and smoothing pulls the "
        "estimate away from that end; use sensitivity_at, or the command without --method el"
    ),
}


def describe_caution(names: Iterable[str], cause: str) -> str:
    return f"Small sample: the interval for {listing(names)} may not hold its level, since {cause}."


def describe_cautions(
    names: Iterable[str], codes: Iterable[int], extents: Iterable[float]
) -> tuple[str, ...]:
    """A sentence for each cause, with the entries that it concerns and its worst figure."""
    found: dict[Caution, list[tuple[str, float]]] = {}
    for name, code, extent in zip(names, codes, extents, strict=True):
        if code:
            found.setdefault(Caution(code), []).append((name, extent))
    sentences = []
    for code, entries in found.items():
        which, figures = zip(*entries, strict=True)
        worst = min(figures) if code >= Caution.FEW_CONTROLS_IN_RANGE else max(figures)
        sentences.append(describe_caution(which, _CAUSES[code].format(worst)))
    return tuple(sentences)


def without_cautions() -> warnings.catch_warnings:
    """For code that reports them in its own way."""
    return warnings.catch_warnings(action="ignore", category=SmallSampleWarning)

"""What all formats share: finding the header, and the wanted columns under it."""

import collections
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from jaxroc._messages import listing, no_such_column

MOST_CELLS = 2 * 10**8  # in a sheet's rectangle, or in the columns read from Parquet
HEAD_ROWS = 100  # searched for the header


class Cells(NamedTuple):
    columns: dict[str, pl.Series]  # under the names that were asked for
    rows: pl.Series  # as a spreadsheet numbers them
    separator: str | None = None
    exact: dict[str, pl.Series] | None = None  # a workbook's numbers, before they became text


def fold(text: str) -> str:
    """Text without its differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\ufeff", "").casefold().split())


def too_large(what: str, limit: str) -> ValueError:
    return ValueError(
        f"{what} is over the limit of {limit}. Save only the columns that you need, or use jaxroc "
        "from Python."
    )


def header_quality(row: Sequence[str], wanted: Sequence[str]) -> int:
    return len({fold(cell).strip('"') for cell in row} & set(map(fold, wanted)))


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int:
    """The row with most of the wanted names; failing that, the first of the usual width."""
    quality = [header_quality(row, wanted) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise ValueError("The file is empty. It needs a header row, and a row for each score.")
    if any(quality):
        return max(range(len(rows)), key=lambda i: (quality[i], -i))
    return filled.index(collections.Counter(filter(None, filled)).most_common(1)[0][0])


def locate(header: Sequence[str], wanted: Sequence[str], place: str) -> dict[str, int]:
    positions = {}
    for name in wanted:
        found = [i for i, cell in enumerate(header) if fold(cell).strip('"') == fold(name)]
        if not found:
            raise ValueError(
                no_such_column(name, [cell.strip() for cell in header if cell.strip()])
            )
        if len(found) > 1:
            raise ValueError(
                f"{place}: the name {name!r} is repeated, in columns "
                f"{listing(i + 1 for i in found)}. Rename all but one."
            )
        positions[name] = found[0]
    return positions


def without_empty_rows(
    frame: pl.DataFrame, first: int, positions: dict[str, int]
) -> tuple[pl.Series, Cells]:
    """Also returns which rows were kept."""
    suspect = frame.to_series(min(positions.values())).str.strip_chars().fill_null("") == ""
    kept = ~suspect
    if suspect.any():
        kept = frame.select(
            pl.any_horizontal(pl.all().str.strip_chars().fill_null("") != "")
        ).to_series()
    columns = {name: frame.to_series(i).filter(kept) for name, i in positions.items()}
    return kept, Cells(columns, pl.int_range(first, first + frame.height, eager=True).filter(kept))

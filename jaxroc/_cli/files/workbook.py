"""Excel workbooks."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from typing import Literal

import polars as pl

from jaxroc._cli.files.grid import (
    HEAD_ROWS,
    MOST_CELLS,
    Cells,
    find_header,
    fold,
    header_quality,
    locate,
    too_large,
    without_empty_rows,
)
from jaxroc._messages import listing

MOST_UNPACKED = 2**30


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _check_workbook(data: bytes) -> None:
    """Refuses what would unpack to too much. A sheet is read as one rectangle, empty cells too."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
            raise too_large("The workbook's unpacked size", f"{MOST_UNPACKED / 2**30:g} GiB")
        for member in archive.infolist():
            content = archive.read(member)  # Fails its checksum if its stated size is false.
            if "worksheets/" not in member.filename:
                continue
            filled = pl.Series([content.decode(errors="ignore")]).str.extract_all(
                r'<(?:\w+:)?c [^>]*?\br="[A-Z]+\d+"[^>/]*>'
            )[0]
            letters, digits = (
                filled.str.extract(part) for part in (r'\br="([A-Z]+)', r'\br="[A-Z]+(\d+)')
            )
            width = max(map(_column_number, letters.unique()), default=0)
            if width * max(digits.unique().cast(pl.Float64), default=0) > MOST_CELLS:
                raise too_large("The range of a sheet's cells", f"{MOST_CELLS:,} cells")


def read_workbook(data: bytes, wanted: Sequence[str], sheet: str | None) -> Cells:
    import fastexcel

    try:
        _check_workbook(data)
        book = fastexcel.read_excel(data)

        def load(name: str, kind: Literal["string", "float"] = "string") -> pl.DataFrame:
            return pl.DataFrame(book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind))

        names = book.sheet_names
        chosen = names if sheet is None else [n for n in names if fold(n) == fold(sheet)]
        if not chosen and sheet is not None and sheet.isdecimal():
            chosen = names[int(sheet) - 1 : int(sheet)]
        if not chosen:
            raise ValueError(f"There is no sheet {sheet!r}. The sheets are {listing(names, 30)}.")
        frames = {name: load(name) for name in chosen}
        heads = {name: frame.head(HEAD_ROWS).fill_null("").rows() for name, frame in frames.items()}
        quality = {
            name: max((header_quality(row, wanted) for row in rows), default=-1)
            for name, rows in heads.items()
        }
        best = [name for name in chosen if quality[name] == max(quality.values())]
        if len(best) > 1 and quality[best[0]] == len(set(map(fold, wanted))):
            raise ValueError(
                f"The sheets {listing(best)} all have these columns. Choose one with --sheet."
            )
        top = find_header(heads[best[0]], wanted)
        positions = locate(heads[best[0]][top], wanted, f"Row {top + 1}")
        kept, cells = without_empty_rows(frames[best[0]][top + 1 :], top + 2, positions)
        numbers = load(best[0], "float")[top + 1 :]
    except (
        zipfile.BadZipFile,
        fastexcel.FastExcelError,
        RuntimeError,
        EOFError,
        zlib.error,
    ) as error:
        raise ValueError(
            f"The file is not a readable workbook ({str(error).splitlines()[0]}). Save it again "
            "as xlsx or CSV."
        ) from None
    return cells._replace(
        exact={name: numbers.to_series(i).filter(kept) for name, i in positions.items()}
    )

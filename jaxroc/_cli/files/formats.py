"""Tells a file's format from its content, and reads it."""

import io
import os
import sys
from collections.abc import Sequence

import polars as pl

from jaxroc._cli.files.grid import MOST_CELLS, Cells, locate, too_large
from jaxroc._cli.files.text import as_utf8, read_text
from jaxroc._cli.files.workbook import read_workbook

MOST_BYTES = 2**31


def _bytes(path: str) -> bytes:
    refusal = too_large("The file", f"{MOST_BYTES / 2**30:g} GiB")
    try:
        if path != "-" and os.path.getsize(path) > MOST_BYTES:
            raise refusal
        with open(path, "rb") if path != "-" else sys.stdin.buffer as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path!r}: {error.strerror}. Check the path.") from None
    if len(data) > MOST_BYTES:
        raise refusal
    return data


def _parquet(data: bytes, wanted: Sequence[str]) -> Cells:
    try:
        table = pl.scan_parquet(io.BytesIO(data))
        names = table.collect_schema().names()
        positions = locate(names, wanted, "The header")
        if table.select(pl.len()).collect().item() * len(positions) > MOST_CELLS:
            raise too_large("The Parquet table", f"{MOST_CELLS:,} cells")
        frame = table.select(
            pl.nth(i).alias(str(n)) for n, i in enumerate(positions.values())
        ).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(
            f"The file is not readable Parquet ({str(error).splitlines()[0]}). Save it again."
        ) from None
    return Cells(
        dict(zip(positions, frame, strict=True)), pl.int_range(1, frame.height + 1, eager=True)
    )


def read(
    path: str, wanted: Sequence[str], words: Sequence[str], sheet: str | None, encoding: str | None
) -> Cells:
    """The wanted columns. Content decides the format. `words` help to find the encoding."""
    data = _bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "The file is an old or password-protected workbook. Save it as plain xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        cells = read_workbook(data, wanted, sheet)
    elif sheet is not None:
        raise ValueError("--sheet is for a workbook, and this file is not one. Leave it out.")
    elif data.startswith(b"PAR1") and b"\0" in data[:4096]:
        cells = _parquet(data, wanted)
    else:
        cells = read_text(as_utf8(data, encoding, [*wanted, *words]), wanted)
    if not len(cells.rows):
        raise ValueError("The file has a header but no rows. It needs a row for each score.")
    return cells

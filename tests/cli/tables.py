"""One small table in several formats, and ways to call the command."""

import contextlib
import io
import json

import polars as pl
import pytest
import xlsxwriter

from jaxroc._cli import main
from tests.cases import clustered

y, score, cluster = clustered(rows=40, clusters=12, markers=2)
score = score.round(12)


IDS = ["7", "007", "Zoë", "Noël", *"abcdefgh"]


HEADER = ["id", "ill", "größe", "b", "note"]


ROWS = [[IDS[c], int(t), *s, "fine"] for c, t, s in zip(cluster, y, score.tolist(), strict=True)]


FLAGS = ["--truth", "ill", "--score", "größe", "b", "--cluster", "id"]


def call(*arguments):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        status = main(list(map(str, arguments)))
    return status, out.getvalue(), err.getvalue()


def result(*arguments):
    status, out, err = call(*arguments, "--json")
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


def text(rows=ROWS, header=HEADER, separator=",", cell=str, end="\n"):
    return "".join(separator.join(map(cell, row)) + end for row in [header, *rows])


def edited(column, change, only=None):
    return [
        [change(x) if j == column and only in (None, i) else x for j, x in enumerate(row)]
        for i, row in enumerate(ROWS)
    ]


def workbook(top=0, rows=ROWS, **other_sheets):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        for name, content in (other_sheets | {"Data": [HEADER, *rows]}).items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(content):
                sheet.write_row(top + i, top, row)
    return out.getvalue()


def parquet():
    out = io.BytesIO()
    pl.DataFrame(ROWS, HEADER, orient="row").write_parquet(out)
    return out.getvalue()

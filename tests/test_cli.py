import contextlib
import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import jaxroc
from jaxroc._cli import main
from jaxroc._cli.files import formats
from tests import plain
from tests.cases import close, clustered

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


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def test_a_clean_file(saved):
    found = result("auc", saved(text()), *FLAGS, "--method", "wald")
    value, cov = plain.auc(y, score, cluster)
    close(
        [[row["value"], row["se"] ** 2] for row in found["estimates"]], np.c_[value, np.diag(cov)]
    )
    (comparison,) = found["comparisons"]
    assert comparison["name"] == "größe - b"
    close(
        [comparison["value"], comparison["se"] ** 2],
        [value[0] - value[1], cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]],
    )
    assert {"low", "high", "pvalue"} <= comparison.keys()


FORMS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(separator="\t", end="\r\n").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "windows-1252": text(end="\r\n").encode("cp1252"),
    "mac": text(end="\r").encode("mac_roman"),
    "decimal commas": text(separator=";", cell=lambda x: str(x).replace(".", ",")),
    "quoted decimal commas": text(cell=lambda x: '"' + str(x).replace(".", ",") + '"'),
    "semicolons": "sep=;\n" + text(separator=";"),
    "titles": 'Hearing study, 2026\n"two\nlines",,,,,,,\n\n' + text(),
    "empty rows": text([[], *ROWS[:9], [""] * 5, [" "], *ROWS[9:], []]),
    "spaces": text(cell=lambda x: f" {x}\u00a0"),
    "spaces round quotes": text(cell=lambda x: f' "{x}" '),
    "trailing separators": text([[*row, "", ""] for row in ROWS]),
    "an inch mark": text(edited(4, lambda _: '5" wide')),
    "a note of two lines": text(edited(4, lambda _: '"a, ""b""\nc"', 3)),
    "letter case": text(header=[name.upper().replace("SS", "ß") for name in HEADER]),
    "TRUE/FALSE": text(edited(1, lambda x: str(bool(x)).upper())),
    "yes/no": text(edited(1, lambda x: ["no", "yes"][x])).replace(",yes,", ",YES,", 3),
    "+/-": text(edited(1, lambda x: "-+"[x])),
    "1.0/0.0": text(edited(1, float)),
    "xlsx": workbook(),
    "xlsx with margins and booleans": workbook(2, edited(1, bool), Notes=[["Read me"]]),
    "xlsx with numbers as text": workbook(rows=edited(2, str, 5)),
    "parquet": parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_clean_files_result(saved, form):
    expected = result("auc", saved(text()), *FLAGS)
    assert result("auc", saved(FORMS[form]), *FLAGS) == expected


@pytest.mark.parametrize("blank", ["NA", ".", "", " n/a "])
def test_missing_scores(saved, blank):
    path = saved(text(edited(3, lambda _: blank, 4)))
    assert "Row 6, column 'b': the value is missing" in call("auc", path, *FLAGS)[2]
    found = result("auc", path, *FLAGS, "--missing", "omit")["estimates"][1]
    close(
        [found["value"], found["omitted"]],
        [plain.placements(np.delete(y, 4), np.delete(score[:, 1], 4))[0], 1],
    )


def test_a_workbook_keeps_every_digit(saved):
    rows = [[f"p{i}", i % 2, 1e-12 * (i % 2), 1 + 1e-13 * (i % 2), ""] for i in range(8)]
    assert [
        row["value"] for row in result("auc", saved(workbook(rows=rows)), *FLAGS)["estimates"]
    ] == [1, 1]


FAULTS = [
    (
        text(edited(2, lambda _: "<0.5", 2)),
        [],
        "Row 4, column 'größe': '<0.5' is not a number.*detection limit",
    ),
    ("Title\n\n" + text([[], *edited(2, lambda _: "<0.5", 2)]), [], "Row 7, column"),
    (workbook(2, edited(2, lambda _: "<0.5", 2)), [], "Row 6, column 'größe': '<0.5'"),
    (text(edited(1, lambda _: "2", 5)), [], "Row 7, column 'ill': '2' is a third label.*Change"),
    (text(edited(1, lambda _: "", 0)), [], "Row 2, column 'ill': the truth is missing. Fill"),
    (text(edited(0, lambda _: "NA", 1)), [], "Row 3, column 'id': the id is missing. Fill"),
    (
        text(header=[*HEADER[:4], "B"]),
        [],
        "Row 1: the name 'b' is repeated, in columns 4, 5. Rename",
    ),
    (text(edited(1, lambda x: ["well", "ill"][x])), [], "labels .*--positive"),
    (text(edited(1, lambda _: 1)), [], "only the label"),
    (text(edited(2, lambda _: "1,5", 3)), [], "Row 5 has 6 cells"),
    (text(edited(4, lambda _: '"open', 3)), [], "Row 5 has a stray or unclosed quote"),
    (
        text(edited(2, lambda x: "1,234" if x > 0 else 987), separator="\t"),
        [],
        "'1,234' may be.*--decimal",
    ),
    (text(), ["--by", "notes"], "Did you mean 'note'"),
    (text(), ["--by", "ill"], "'ill=0, größe'.*only one class"),
    (text(), ["--fpr", "0.3", "0.1"], "empty"),
    (text(), ["--level", "95"], "between 0 and 1"),
    (text(), ["--plot", "curve.txt"], r"\.png"),
    (workbook(rows=edited(2, lambda _: "1,125", 0)), [], "Row 2.*'1,125' may be"),
    (text(edited(0, lambda _: "-", 1)), [], "Row 3, column 'id': the id is missing"),
    (text(), ["--truth", "b"], "too many labels.*--truth"),
    (text([]), [], "no rows"),
    ("", [], "empty"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), [], "not a table"),
    (workbook()[:500], [], "not a readable workbook"),
    (parquet()[:-9], [], "not readable Parquet"),
    (workbook(Copy=[HEADER, *ROWS]), [], "--sheet"),
    (workbook(), ["--sheet", "Other"], "The sheets are 'Data'"),
]


@pytest.mark.parametrize(
    ("content", "flags", "message"), FAULTS, ids=[fault[2] for fault in FAULTS]
)
def test_faults_get_a_message(saved, content, flags, message):
    status, out, err = call("auc", saved(content), *FLAGS, *flags)
    assert (status, out) == (2, "")
    assert re.fullmatch(f"jaxroc: error: .*{message}.*\n", err), err


def test_options_settle_what_is_ambiguous(saved):
    expected = result("auc", saved(text()), *FLAGS)
    assert (
        result("auc", saved(workbook(Copy=[HEADER, *ROWS[:20]])), *FLAGS, "--sheet", "data")
        == expected
    )
    assert (
        result(
            "auc", saved(text(edited(1, lambda x: ["Well", "Ill"][x]))), *FLAGS, "--positive", "ILL"
        )
        == expected
    )
    path = saved(text(edited(2, lambda x: "1,234" if x > 0 else 987), separator="\t"))
    point, comma = (
        result("auc", path, *FLAGS[:4], "--decimal", mark)["estimates"][0]["value"]
        for mark in ("point", "comma")
    )
    close([point, 1 - comma], plain.placements(y, score[:, 0] > 0)[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(edited(0, lambda x: "7.0" if x == "a" else x)), "look alike, such as '7"),
        (text([ROWS[0][:4], *ROWS[1:]]), "fewer cells than the header: 2."),
    ],
)
def test_suspect_files_get_a_warning(saved, content, message):
    status, out, err = call("auc", saved(content), *FLAGS)
    assert status == 0
    assert message in err
    assert (
        f"Read 40 rows, {y.sum()} case rows, {(~y).sum()} control rows, {len(set(cluster))} "
        "clusters." in out
    )


def test_limits(saved, tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(formats.MOST_BYTES + 1)
    assert "over the limit of 2 GiB" in call("auc", tmp_path / "large", *FLAGS)[2]
    with zipfile.ZipFile(tmp_path / "packed", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 2**30 + 1
    assert "unpacked size is over the limit" in call("auc", tmp_path / "packed", *FLAGS)[2]
    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1), sheet.write("ZZ1000000", 1)
    assert (
        "range of a sheet's cells is over the limit"
        in call("auc", saved(out.getvalue()), *FLAGS)[2]
    )
    assert "Cannot read" in call("auc", tmp_path / "absent", *FLAGS)[2]


def test_a_null_without_a_comparison_is_refused(saved):
    status, _, err = call("auc", saved(text()), *FLAGS[:4], "--null", 0.7)
    assert status == 2
    assert "are for comparisons" in err


def test_nan_is_null_in_json(saved):
    (found,) = result("auc", saved("y,s\n1,2\n0,1\n0,3\n"), "--truth", "y", "--score", "s")[
        "estimates"
    ]
    assert (found["value"], found["se"], found["status"]) == (0.5, None, "few_clusters")


def test_groups_visits_partial_areas_and_a_plot(saved, tmp_path):
    visit = np.arange(40) % 2
    path = saved(text([[*row[:4], 9 + v] for row, v in zip(ROWS, visit, strict=True)]))
    grouped = result(
        "auc", path, *FLAGS, "--by", "note", "--fpr", 0, 0.5, "--plot", tmp_path / "roc.svg"
    )
    close(
        [row["value"] for row in grouped["estimates"]],
        jaxroc.partial_auc(y, score, cluster=cluster, by=visit, fpr=(0, 0.5)).value,
    )
    assert grouped["comparisons"][1]["name"] == "(note=10, größe) - (note=10, b)"
    assert "<svg" in (tmp_path / "roc.svg").read_text()
    weighted = result("auc", path, *FLAGS, "--visit", "note")["estimates"]
    close(
        [row["se"] for row in weighted],
        jaxroc.auc(y, score, cluster=cluster, visit=visit, weighting=jaxroc.Optimal("visit")).se,
    )


def test_readers(reference_folder, tmp_path):
    arguments = [
        "readers",
        reference_folder / "vandyke.csv",
        "--truth",
        "truth",
        "--score",
        "rating",
        "--reader",
        "reader",
        "--modality",
        "treatment",
        "--case",
        "case",
    ]
    found = result(*arguments, "--covariance", "jackknife", "--plot", tmp_path / "forest.png")
    close(
        [found["test"]["statistic"], found["comparisons"][0]["pvalue"]],
        [4.45631869315726, 0.0516656858192944],
    )
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")
    margin = result(
        *arguments,
        "--covariance",
        "jackknife",
        "--reference",
        1,
        "--null",
        0.0879594985665545,
        "--alternative",
        "less",
    )
    assert (margin["comparisons"][0]["name"], margin["alternative"]) == ("2 - 1", "less")
    close(margin["comparisons"][0]["pvalue"], 0.025)
    assert "Weights:" in call(*arguments, "--readers", "fixed", "--weights", "optimal")[1]
    assert "--readers fixed" in call(*arguments, "--weights", "optimal")[2]


@pytest.mark.slow
def test_insulin_with_missing_values(reference_folder):
    arguments = [
        "sensitivity",
        reference_folder / "pima2.csv",
        "--truth",
        "diabetes",
        "--positive",
        "pos",
        "--score",
        "insulin",
        "--fpr",
        0.2,
    ]
    ways = ["omit"], ["omit", "--method", "el"], ["hot_deck", "--method", "el", "--seed", 0]
    wald, omitted, imputed = (result(*arguments, "--missing", *way)["estimates"][0] for way in ways)
    assert wald["omitted"] == omitted["omitted"] == imputed["omitted"] == 374
    assert all(row["low"] < wald["value"] < row["high"] for row in (wald, omitted, imputed))
    assert "--seed" in call(*arguments, "--missing", "hot_deck", "--method", "el")[2]


@pytest.mark.slow
def test_size():
    found = result("size", "--auc", 0.65, "--size", 2, "--rho", 0.5, "--replicates", 500)
    assert 40 < found["clusters"] < 90
    assert found["power"] >= 0.8
    assert "must be in (0, 1)" in call("size", "--auc", 1.2)[2]


@pytest.mark.slow
def test_as_a_process_with_standard_input():
    ears = (Path(__file__).parent.parent / "examples/ears.csv").read_bytes()
    command = [sys.executable, "-X", "importtime", "-m", "jaxroc"]
    for flag, expected in (("--help", b"sensitivity"), ("--version", jaxroc.__version__.encode())):
        done = subprocess.run([*command, flag], capture_output=True, check=True)
        assert expected in done.stdout
        assert not re.search(rb"\| +(jax|numpy)\n", done.stderr)
    arguments = [*command, "auc", "-", "--truth", "impaired", "--cluster", "infant", "--score"]
    done = subprocess.run(
        [*arguments, "test_a", "test_b"], input=ears, capture_output=True, check=True
    )
    assert b"test_a - test_b" in done.stdout
    assert re.search(rb"\| +jax\n", done.stderr)
    done = subprocess.run([*arguments, "test_c"], input=ears, capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False)

"""Runs every example in the README and the manual."""

import re
import shlex

import pytest

from jaxroc._cli import main
from tests.cases import ROOT

BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.S | re.M)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for example in code.split("$ jaxroc ")[1:]:
            command, _, shown = example.partition("\n")
            capsys.readouterr()
            assert main(shlex.split(command)) == 0
            assert not shown or capsys.readouterr().out == shown

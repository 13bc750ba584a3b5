"""The tree is the architecture."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cases import ROOT

PACKAGE = ROOT / "jaxroc"
FOLDERS = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


@pytest.mark.slow
def test_imports_run_downwards():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_few_modules_lie_loose_and_an_init_defines_nothing():
    assert len(list(PACKAGE.glob("*.py"))) <= 4
    for path in PACKAGE.rglob("__init__.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        assert not any(isinstance(node, ast.FunctionDef | ast.ClassDef) for node in nodes), path


def test_the_tests_and_the_manual_follow_the_tree():
    assert all((ROOT / "tests" / folder.lstrip("_")).is_dir() for folder in FOLDERS)
    page = (ROOT / "docs/contributing.md").read_text()
    assert set(re.findall(r"^\| `(\w+)/` \|", page, re.M)) == FOLDERS
    for name in re.findall(r"`([\w/]+\.(?:pyi?|cc))`", page):
        assert any(ROOT.glob(name)) or any(PACKAGE.rglob(name)), name

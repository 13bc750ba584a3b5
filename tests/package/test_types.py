"""What a type checker makes of a user's file."""

import inspect
import os
import re
import subprocess
import sys
import typing

import optax
import pytest
from matplotlib.axes import Axes

import jaxroc
from tests.cases import ROOT

MISTAKES = {
    "jaxroc.auc(y, s, clustr=y)": 'Unexpected keyword argument "clustr"',
    'jaxroc.auc(y, s, weighting="optmal")': 'Argument "weighting"',
    "jaxroc.auc(y, s).se.nothing": 'has no attribute "nothing"',
    "jaxroc.el_auc(y, s, sample_weight=s)": 'Unexpected keyword argument "sample_weight"',
    'jaxroc.auc(y, s).test(alternative="bigger")': 'Argument "alternative"',
    "jaxroc.roc_curve(y, s).band().lower": 'has no attribute "lower"',
    "jaxroc.simulate.Clustered(clusters=9).sample(jax.random.key(0)).score": 'attribute "score"',
    "jaxroc.acu(y, s)": 'has no attribute "acu"',
}
SOUND = """
import jax
import numpy as np

y, s = [1, 1, 0, 0], np.arange(4.0)
fit = jaxroc.partial_auc(y, {"a": s, "b": jax.numpy.ones(4)}, fpr=(0, 0.2), cluster=range(4))
interval: jaxroc.Interval = fit[["a", "b"]].map(lambda v: v[0] / v[1]).confidence_interval(0.9)
print(f"{float(fit[0].value - 2 * fit[0].se):.2f}", fit.se.max(), fit.pool([1, 2]).test(0.1))
table: jaxroc.simulate.SweepTable = jaxroc.simulate.sweep(
    lambda draw: jaxroc.auc(draw.y_true, draw.y_score, cluster=draw.cluster),
    jaxroc.simulate.Clustered(auc=[0.7, 0.8]),
    {"rho": [0, 0.5]},
    key=0,
    replicates=9,
)
"""


@pytest.mark.slow
def test_mypy_accepts_the_readme_and_flags_mistakes(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    lines = (example + SOUND).splitlines()
    (tmp_path / "user.py").write_text("\n".join([*lines, *MISTAKES]))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", "user.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT), "MYPY_CACHE_DIR": str(ROOT / ".mypy_cache")},
        capture_output=True,
        text=True,
    )
    errors = dict(re.findall(r"user.py:(\d+): error: (.*)", done.stdout))
    assert list(errors) == [str(len(lines) + 1 + i) for i in range(len(MISTAKES))], done.stdout
    for error, expected in zip(errors.values(), MISTAKES.values(), strict=True):
        assert expected in error


def test_every_class_that_is_returned_can_be_imported():
    public = [getattr(m, name) for m in (jaxroc, jaxroc.simulate) for name in m.__all__]
    members = [
        getattr(member, "fget", member)
        for kind in filter(inspect.isclass, public)
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_")
    ]

    def classes(hint):
        yield typing.get_origin(hint) or hint
        yield from (kind for part in typing.get_args(hint) for kind in classes(part))

    optional = {"Axes": Axes, "optax": optax}  # The package imports these for type checkers only.
    returned = {
        kind
        for function in filter(inspect.isfunction, public + members)
        for kind in classes(typing.get_type_hints(function, localns=optional).get("return"))
        if inspect.isclass(kind) and kind.__module__.startswith("jaxroc")
    }
    assert jaxroc.RocCurve in returned
    assert returned <= set(public)

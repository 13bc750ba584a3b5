"""What a release offered keeps working. released.txt is the record."""

import pytest

from tests.package import surface


@pytest.mark.parametrize(
    ("start", "facts"),
    [
        ("jaxroc.", surface.python_facts),
        ("jaxroc ", surface.flag_facts),
        pytest.param("JSON ", surface.json_facts, marks=pytest.mark.slow),
    ],
)
def test_the_surface_holds_all_that_was_released(start, facts):
    released, now = {fact for fact in surface.recorded() if fact.startswith(start)}, set(facts())
    assert surface.breaks(released, now) == []
    assert now == released, "Record what is new: python -m tests.package.surface"


def test_what_counts_as_a_break():
    released = {"f", "f: a", "f: a is required", "f: b", "f: b defaults to 1"}
    harmless = {"f: a defaults to 0", "f: c", "g", "g: a", "g: a is required"}
    assert surface.breaks(released, released - {"f: a is required"} | harmless) == []
    changed = released - {"f: b defaults to 1"} | {"f: b defaults to 2", "f: c is required"}
    assert surface.breaks(released, changed) == ["f: b defaults to 1", "f: c is required"]

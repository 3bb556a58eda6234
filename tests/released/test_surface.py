"""A program written against any release keeps working. Each JSON file here is one release."""

import json
from pathlib import Path

import pytest

from tests.released.surface import breaks, parameters, surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))

# Two releases disagree here. The first waited for ever, and that loses no data.
RESTORED = "/patience/default was '20.0' and is 'inf'"


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_everything_that_was_released_is_still_there(path):
    found = breaks(json.loads(path.read_text("utf-8")), surface())
    assert [each for each in found if not each.endswith(RESTORED)] == []


@pytest.mark.parametrize(
    ("later", "problem"),
    [
        (lambda a, b=1, c=2, *, d=3: None, None),
        (lambda a: None, "b is gone"),
        (lambda a, c=2, b=1: None, "b/place was 1 and is 2"),
        (lambda a, *, b=1: None, "b/place is gone"),
        (lambda a, b=2: None, "b/default was 1 and is 2"),
        (lambda a, b=1, *, c: None, "c is new and required"),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(later, problem):
    released, present = ({"parameters": parameters(f)} for f in (lambda a, b=1: None, later))
    assert list(breaks(released, present)) == ([f"/parameters/{problem}"] if problem else [])

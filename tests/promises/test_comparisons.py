"""The comparisons with a release notice each kind of break, and allow additions."""

import pytest

from tests.promises.recordings import (
    EACH,
    RELEASES,
    SHAPE,
    STEERING_RELEASES,
    TRIAL_RELEASES,
    differences,
)
from tests.promises.surface import breaks

RELEASED = {"a": [0, None], "b": [1, "2"]}


def test_each_release_is_recorded():
    assert {"d8b6291", "270a524", "3dabfee"} <= set(RELEASES)
    assert {"270a524", "3dabfee"} <= set(STEERING_RELEASES)
    assert "3dabfee" in TRIAL_RELEASES


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        (RELEASED | {"c": [2, "None"]}, []),
        (RELEASED | {"c": [None, None]}, ["f: c is new and required"]),
        ({"a": [0, None]}, ["f: b is gone"]),
        (RELEASED | {"b": [None, "2"]}, ["f: b has moved"]),
        (RELEASED | {"b": [1, None]}, ["f: b is now required"]),
        (RELEASED | {"b": [1, "3"]}, ["f: b has another default"]),
    ],
)
def test_a_signature_may_gain_only_optional_parameters(today, expected):
    assert list(breaks({"f": {"parameters": RELEASED}}, {"f": {"parameters": today}})) == expected


def test_lost_names_and_choices_and_reordered_fields_are_breaks():
    released = {"f": {}, "Kind": {"values": ["a", "b"]}, "Score": {"fields": ["x", "y"]}}
    today = {"Kind": {"values": ["a", "c"]}, "Score": {"fields": ["y", "x"]}}
    assert list(breaks(released, today)) == [
        "f is gone",
        "Kind lost b from its values",
        "Score lost or reordered fields",
    ]


@pytest.mark.parametrize(
    ("today", "count"),
    [
        ({"shares": [0.5000001], "duplicate": False, "notices": []}, 0),
        ({"shares": [0.50001], "duplicate": False}, 1),
        ({"shares": [0.5, 0.5], "duplicate": 0}, 2),
        ({"shares": [None]}, 2),
    ],
)
def test_an_answer_may_differ_only_by_new_fields_and_rounding(today, count):
    assert len(list(differences({"shares": [0.5], "duplicate": False}, today))) == count


@pytest.mark.parametrize(
    ("today", "count"),
    [([], 0), ([{"db": 4}, {"db": -2}], 0), ([{"db": 4.0}, {}], 2), (None, 1)],
)
def test_a_shape_takes_any_value_of_its_type_and_a_list_of_any_length(today, count):
    assert len(list(differences({EACH: {"db": {SHAPE: "int"}}}, today))) == count

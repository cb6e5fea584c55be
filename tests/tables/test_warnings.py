"""A notice is a warning because it was recorded as one, and it stays one wherever the table goes."""

import copy
import json
import pickle

import pytest

import infer
from infer.tables.base import Table

CODED_AS_IN_R = {"time": [2.0, 3.5, 4.0], "status": [1, 2, 2]}


def through_json(table):
    return Table.from_spec(json.loads(json.dumps(table.to_spec())))


JOURNEYS = {
    "copy": copy.copy,
    "deep copy": copy.deepcopy,
    "pickle": lambda table: pickle.loads(pickle.dumps(table)),
    "spec": through_json,
    "without": lambda table: table.without(table["time"] > 3.7, "too late"),
    "read again": lambda table: infer.read(table, where={"time": [2, 3.5]}),
}


@pytest.mark.parametrize("journey", JOURNEYS.values(), ids=JOURNEYS)
@pytest.mark.parametrize("make", [infer.read, infer.EventTimes])
def test_a_warning_stays_with_the_table(make, journey):
    table = journey(make(CODED_AS_IN_R))
    (warning,) = table.warnings
    assert warning.startswith("'status' has 1 and 2")
    assert f"Warning: {warning}" in table.notices
    assert type(table.notices) is list
    assert {type(notice) for notice in table.notices} == {str}


@pytest.mark.parametrize("journey", JOURNEYS.values(), ids=JOURNEYS)
def test_a_file_name_does_not_make_a_warning(tmp_path, journey):
    path = tmp_path / "Warning: draft.csv"
    path.write_bytes("time,event,Warning: place\n2,1,Köln\n3.5,0,Bonn\n4,1,Köln\n".encode("cp1252"))
    table = journey(infer.read(path))
    assert table.notices[0].startswith("Warning: draft.csv is not clean UTF-8")
    assert table.warnings == []


def test_a_spec_that_does_not_list_its_warnings_keeps_them():
    table = infer.read(CODED_AS_IN_R)
    spec = table.to_spec()
    del spec["warning_notices"]
    assert Table.from_spec(spec).warnings == table.warnings != []


def test_a_caller_marks_a_warning_with_its_label():
    notices = ["Seen.", "Warning: the clock is a guess."]
    table = infer.EventTimes([2.0, 3.5], notices=iter(notices))
    assert table.notices == notices
    assert table.warnings == ["The clock is a guess."]


def test_clearing_the_notices_clears_the_warnings():
    table = infer.read(CODED_AS_IN_R)
    table.notices = []
    assert table.warnings == through_json(table).warnings == []

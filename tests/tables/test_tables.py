import copy
import doctest
import json
import pickle

import pandas as pd
import pytest

import infer
from infer.tables.base import Table

COLUMNS = {
    "incidence": {"age_from": [40, 45], "age_to": [45, 50], "cases": [3, 8], "person_years": [9e4, 8e4]},
    "event-times": {"time": [2.0, 3.5], "event": [1, 0]},
    "repair-log": {"unit": ["a", "b"], "failed": [10, 40], "repaired": [14, None]},
    "colonies": {"dose": [0, 2], "cells": [100, 200], "colonies": [62, 71]},
    "surviving-fraction": {"dose": [2, 4], "fraction": [0.57, 0.21]},
    "aberrations": {"dose": [0, 1], "cells": [1000, 500], "aberrations": [1, 44]},
    "tumour-control": {"dose": [50, 70], "fractions": [25, 35], "controlled": [0, 1]},
}
CLASSES = [each for name in infer.__all__ if (each := getattr(infer, name)) in Table.kinds.values()]


@pytest.fixture(params=CLASSES, ids=lambda each: each.kind)
def table(request, tmp_path):
    pd.DataFrame(COLUMNS[request.param.kind]).assign(site=["x", "y"]).to_csv(tmp_path / "data.csv", index=False)
    table = infer.read(tmp_path / "data.csv", kind=request.param.kind)
    table.notices.append("A notice.")
    table.settings["overlapping"] = ["site"]
    table.truth = {"rate": 0.5}
    return table


def test_every_kind_is_covered():
    assert {each.kind for each in CLASSES} == set(COLUMNS)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda table: pickle.loads(pickle.dumps(table))])
def test_a_copy_is_whole_and_separate(table, clone):
    other = clone(table)
    assert type(other) is type(table) and other.fingerprint() == table.fingerprint()
    pd.testing.assert_frame_equal(other.frame, table.frame)
    for name in ("source", "notices", "settings", "truth", "recipe"):
        assert getattr(other, name) and getattr(other, name) == getattr(table, name)
    for name in ("frame", "notices", "settings", "truth"):
        assert getattr(other, name) is not getattr(table, name)


def test_the_spec_survives_json(table):
    spec = table.to_spec()
    assert list(spec) == ["kind", "source", "notices", "warning_notices", "settings", "recipe", "rows", "columns"]
    other = Table.from_spec(json.loads(json.dumps(spec)))
    assert type(other) is type(table) and other.to_spec() == spec and other.fingerprint() == table.fingerprint()


def test_the_base_is_abstract():
    with pytest.raises(TypeError, match="abstract"):
        Table({"time": [1]})


@pytest.mark.parametrize("documented", [*CLASSES, infer.read, infer.load_dataset], ids=lambda each: each.__name__)
def test_the_example_in_the_docstring_runs(documented):
    example = doctest.DocTestParser().get_doctest(documented.__doc__, {"infer": infer}, documented.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed

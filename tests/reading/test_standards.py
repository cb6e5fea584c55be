"""Standard populations: the published ones, the user's own, and how they are shared among age bands."""

import numpy as np
import pandas as pd
import pytest

from infer.reading.standards import standard_named
from infer.support.messages import InputError


@pytest.mark.parametrize(
    ("name", "total", "percent_from_65"),
    [("World", 1e5, 7), ("WHO 2000-2025", 1e6, 8.23), ("ESP-2013", 1e5, 19.5), ("us_2000", 1e6, 12.64)],
)
def test_published_totals(name, total, percent_from_65):
    standard = standard_named(name)
    assert sum(standard.sizes) == total
    assert 100 * standard.weights([0, 65], [65, np.inf])[1] == pytest.approx(percent_from_65, abs=0.005)


def test_bands_share_groups():
    segi = standard_named("segi")
    assert segi.weights([75, 80, 85], [80, 85, 87]) == pytest.approx([0.5, 0.25, 0.25])
    assert segi.weights([49, 50], [50, 55]) == pytest.approx(np.array([1200, 5000]) / 6200)
    assert segi.weights([80, 85, 90], [85, 90, 95]) == pytest.approx([0.5, 0.25, 0.25])


def test_own_weights(tmp_path):
    weights = {"30-34": 6000, "35-39": 3000, "40+": 1000}
    frame = pd.DataFrame({"Age group": list(weights), "Standard population": list(weights.values())})
    frame.to_csv(tmp_path / "own.csv", index=False)
    for given in (weights, frame, tmp_path / "own.csv", str(tmp_path / "own.csv")):
        assert standard_named(given).weights([30, 35, 40], [35, 40, 45]) == pytest.approx([0.6, 0.3, 0.1])


@pytest.mark.parametrize(
    ("given", "words"),
    [("esp1976", "The names are"), ({"30-34": -1, "35-39": 2}, "not negative"), ({"30-39": 1, "35-39": 2}, "overlap")],
)
def test_bad_standards(given, words):
    with pytest.raises(InputError, match=words):
        standard_named(given)

"""Two scenarios are compared as the textbook formulas compare them, and plots keep the unexposed apart."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import infer
import likelihoods as lk
from infer.cli import main
from infer.plots.grouping import members_by_label

pytestmark = pytest.mark.filterwarnings("ignore::infer.FitWarning")
EXPOSED = Path(__file__).parents[1] / "cases" / "incidence" / "exposed.csv"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("ratio") / "exposed.nc")
    main(["fit", str(EXPOSED), "--model", "exposed-clonal-expansion", "--method", "mle", "--out", path])
    return path


@pytest.fixture(scope="module")
def exposed(saved):
    return infer.load(saved)


def test_constant_hazards_give_the_textbook_ratio_and_interval():
    rng = np.random.default_rng(1)
    times = rng.exponential(np.repeat([1.0, 0.5], 400))
    frame = pd.DataFrame({"time": times, "event": 1, "arm": np.repeat(["a", "b"], 400)})
    fit = infer.fit(lk.Exponential(), frame, vary={"rate": "arm"}, method="mle")
    row = fit.ratio({"arm": "b"}, {"arm": "a"}, times=[1]).table.iloc[0]
    a, b = 1 / times[:400].mean(), 1 / times[400:].mean()
    limits = b / a * np.exp(np.array([-1.96, 1.96]) * np.sqrt(2 / 400))
    assert [row.rate_ratio, row.rate_ratio_lower, row.rate_ratio_upper] == pytest.approx([b / a, *limits], rel=2e-3)
    assert row.rate_difference == pytest.approx(b - a, rel=1e-3)
    assert row.risk_difference == pytest.approx(np.exp(-a) - np.exp(-b), rel=1e-3)
    assert row.attributable_fraction == pytest.approx(1 - a / b, rel=1e-3)


def test_a_column_that_the_model_reads_can_be_contrasted(exposed):
    table = exposed.contrast("exposure").table
    ratios = table[(table.quantity == "rate_ratio") & (table["at"] == "age 57.5")]
    expected = [exposed.ratio({"exposure": dose}, {"exposure": 0}, ages=57.5).table.rate_ratio[0] for dose in (10, 30)]
    assert list(ratios.estimate) == pytest.approx(expected)
    assert 1 < expected[0] < expected[1]


def test_the_command_compares_quitting_with_continuing(saved, capsys, tmp_path):
    capsys.readouterr()
    words = ["--at", "exposure_to=50", "--against", "exposure_to=100", "--ages", "45,70", "--json"]
    main(["ratio", saved, *words, "--report", str(tmp_path / "ratio.html")])
    result = json.loads(capsys.readouterr().out)
    before, after = (row["rate_ratio"] for row in result["ratios"])
    assert before["estimate"] == pytest.approx(1)
    assert after["upper"] < 1
    assert result["at"]["exposure"] == result["against"]["exposure"] > 0
    assert (tmp_path / "ratio.html").exists()


def test_a_window_that_is_filled_in_does_not_end_before_it_starts(exposed):
    assert exposed.ratio({"exposure_to": 15}, {"exposure_to": 100}, ages=60).at["exposure_from"] == 15


@pytest.mark.parametrize(
    ("at", "against", "message"),
    [
        ({"exposure": 30}, {}, "are the same"),
        ({"exposure": [10, 30]}, {"exposure": 0}, "one value"),
        ({"exposur": 30}, {"exposure": 0}, "varies by exposure"),
        ({"exposure_from": 60, "exposure_to": 50}, {"exposure_to": 70}, "ends after it starts"),
    ],
)
def test_bad_scenarios_are_refused(exposed, at, against, message):
    with pytest.raises(infer.InputError, match=message):
        exposed.ratio(at, against)


@pytest.mark.parametrize("controls", [2, 50, 400])
@pytest.mark.parametrize("doses", [["exposure"], ["exposure", "exposure_2"]])
def test_the_unexposed_are_a_group_of_their_own(controls, doses):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.uniform(1, 9, 500) for name in ["weight", "exposure_from", *doses]})
    frame.loc[: controls - 1, doses] = 0.0
    first, *others = members_by_label(frame, doses).values()
    assert (first == (frame.exposure == 0)).all()
    assert len(others) == 3

"""The simulator of exposed cohorts gives the hazards and tables that it claims."""

import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT / "scripts")
    cohorts = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/cohorts.py")))

AGE = cohorts.AGE
CELLS = cohorts.Cells(mutation=1e-5, division=2, death=1.85, transformation=1e-5)


def two_stage_log_survival(periods):
    """Return the closed form for each normal cell, given the years and the rates of each period since birth."""
    chance, total = 0, 0
    for years, cells in reversed(periods):
        net = cells.division - cells.death - cells.transformation
        root = np.sqrt(net**2 + 4 * cells.division * cells.transformation)
        high, low = (net + root) / (2 * cells.division), (net - root) / (2 * cells.division)
        rising, falling = (chance - low) * np.exp(root * years), high - chance
        total -= cells.mutation * (low * years + np.log((rising + falling) / (high - low)) / cells.division)
        chance = (high * rising + low * falling) / (rising + falling)
    return total


@pytest.mark.parametrize(
    "action, change",
    [("early", {"mutation": 3e-5}), ("late", {"transformation": 3e-5}), ("promotion", {"division": 2.3})],
)
def test_two_stages_match_the_closed_form_before_during_and_after_a_window(action, change):
    def log_survival(age):
        before, during, after = np.minimum(age, 38), np.clip(age - 38, 0, 19), np.maximum(age - 57, 0)
        return two_stage_log_survival([(before, CELLS), (during, replace(CELLS, **change)), (after, CELLS)])

    truth = cohorts.Truth("two-stage", 2, CELLS, action, slope=0.2, lag=5)
    expected = (log_survival(AGE - 5.001) - log_survival(AGE - 4.999)) / 0.002
    np.testing.assert_allclose(truth.hazard(AGE, 10, 38, 57), expected, rtol=1e-5)


@pytest.mark.parametrize("stages", [5, 6])
@pytest.mark.parametrize("action", ["early", "late"])
def test_a_chain_of_rare_stages_matches_the_ratios_of_day_and_brown(stages, action):
    truth = cohorts.Truth("chain", stages, cohorts.Cells(1e-7, 0, 0, 1e-7), action, slope=0.2)
    start, end = 28 / AGE, np.minimum(57 / AGE, 1)
    if action == "early":
        share = (1 - start) ** (stages - 1) - (1 - end) ** (stages - 1)
    else:
        share = end ** (stages - 1) - start ** (stages - 1)
    np.testing.assert_allclose(truth.rate_ratio(AGE, 10, 28, 57), 1 + 2 * share, rtol=1e-5)


@pytest.mark.parametrize("action", cohorts.ACTIONS)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_cohort_has_the_stated_size_and_effect(seed, action):
    columns, truth = cohorts.cohort(seed, action)
    largest = max(truth.rate_ratio(AGE, max(cohorts.DOSES), *window).max() for window in cohorts.WINDOWS)
    assert {len(column) for column in columns.values()} == {104}
    assert 2_000 < columns["cases"].sum() < 5_000
    if action == "none":
        assert largest == pytest.approx(1)
    else:
        assert 2.9 < largest < 10.3

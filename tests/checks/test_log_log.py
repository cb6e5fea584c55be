"""The literature's regression of log rate on log age, against SciPy, brute force and sums done by hand."""

from dataclasses import asdict

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import case

import infer
from infer.checks.band_rates import band_width, events_by_band
from infer.checks.log_log import LogLog, log_log, log_log_text

STARTS = np.arange(25.0, 85, 5)
MIDDLES = STARTS + 2.5


def rates_table(rates):
    starts = STARTS[: len(rates)]
    return infer.read({"age_from": starts, "age_to": starts + 5, "rate per 100000": rates})


def test_the_line_is_scipys_on_rates_summed_over_periods():
    table = infer.read("danish-lung")
    bands = table.frame.groupby(["age_from", "age_to"])[["cases", "person_years"]].sum().reset_index()
    line = stats.linregress(np.log((bands.age_from + bands.age_to) / 2), np.log(bands.cases / bands.person_years))
    margin = stats.t.ppf(0.975, len(bands) - 2) * line.stderr
    (result,) = log_log(table)
    assert (result.level, result.basis, result.bands) == (None, "counts", len(bands))
    assert [*asdict(result.slope).values()] == pytest.approx([line.slope, line.slope - margin, line.slope + margin])
    assert result.stages.upper == pytest.approx(line.slope + margin + 1)
    assert result.r_squared == pytest.approx(line.rvalue**2)
    assert msgspec.json.decode(msgspec.json.encode(asdict(result)), type=LogLog) == result


@pytest.mark.parametrize("seed", range(20))
def test_no_knot_on_a_fine_grid_beats_the_broken_stick(seed):
    rng = np.random.default_rng(seed)
    x = np.log(MIDDLES[: rng.integers(5, 13)])
    y = 4 * x - rng.uniform(0, 4) * np.maximum(x - 3.8, 0) + rng.normal(0, 0.3, len(x)) - 12

    def r_squared(knot):
        design = np.column_stack([np.ones(len(x)), x, np.maximum(x - knot, 0)])
        return 1 - np.var(y - design @ np.linalg.lstsq(design, y)[0]) / np.var(y)

    stick = log_log(rates_table(np.exp(y)))[0].broken_stick
    assert stick.r_squared == pytest.approx(r_squared(np.log(stick.knot)))
    assert stick.r_squared >= max(map(r_squared, np.linspace(x[0], x[-1], 1000))) - 1e-9


def test_an_exact_bend_is_recovered_and_a_straight_line_has_none():
    stick = log_log(rates_table((MIDDLES / 46) ** np.where(MIDDLES < 46, 5, 7)))[0].broken_stick
    assert (stick.knot, stick.slope_before, stick.slope_after) == pytest.approx((46, 5, 7))
    assert log_log(rates_table((MIDDLES / 46) ** 5))[0].broken_stick is None


def test_levels_get_their_own_lines_and_empty_bands_are_counted():
    men = pd.DataFrame({"age_from": STARTS, "age_to": STARTS + 5, "cases": 100, "sex": "men"})
    men["person_years"] = 1e14 / MIDDLES**5
    women = men.assign(sex="women", person_years=1e11 / MIDDLES**3, cases=100 * (STARTS > 30))
    results = log_log(infer.Incidence(pd.concat([women, men])), by="sex")
    assert [(result.level, result.empty_bands) for result in results] == [("men", 0), ("women", 2)]
    assert [result.stages.estimate for result in results] == pytest.approx([6, 4])
    assert "4.0 stages for women" in log_log_text(results)
    assert "leaves out 2 bands" in log_log_text(results)


def test_what_cannot_be_done_gives_nothing():
    assert log_log(rates_table([1, 2])) == []
    assert log_log(rates_table([2, 2, 2])) == []
    assert log_log(infer.EventTimes([1, 2, 3], [0, 0, 0])) == []
    assert log_log(infer.read({"dose": [0, 2], "cells": 100, "colonies": [50, 20]})) == []
    assert log_log(rates_table([1, 2, 5, 7]))[0].broken_stick is None
    assert log_log_text([]) == ""
    with pytest.raises(infer.InputError, match="sex"):
        log_log(infer.read(case("incidence/rates_only.csv")), by="sex")


def test_time_at_risk_allows_for_entry_weights_and_intervals():
    table = infer.EventTimes(
        [45, 48, 46, 60], [1, 0, 1, 0], entry=[41, 43, 0, 52], weight=[2, 1, 1, 1], time_max=[None, None, 48, None]
    )
    bands = events_by_band(table, band_width(table))
    assert bands.middle.tolist() == [42.5, 47.5]
    assert bands.rate.tolist() == pytest.approx([2 / (2 * 4 + 2 + 5), 1 / (3 + 2)])


@pytest.mark.parametrize(("unit", "width"), [(1, 5), (365, 2000), (0.01, 0.05)])
def test_weibull_times_give_their_shape(unit, width):
    rng = np.random.default_rng(0)
    times = 90 * rng.weibull(5, 200_000)
    times = times[times > 30]
    table = infer.EventTimes(unit * np.minimum(times, 85), times < 85, entry=np.full(len(times), unit * 30))
    (result,) = log_log(table)
    assert (result.basis, result.band_width) == ("events", pytest.approx(width))
    assert result.stages.estimate == pytest.approx(5, abs=0.25)

"""Risks and age-standardised rates, against differential equations and sums by hand."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

import infer
import likelihoods as lk
from infer.cli import main
from infer.problem.conditions import grid_for

pytestmark = pytest.mark.filterwarnings("ignore::infer.FitWarning")

DEATH_AGES = np.array([0, 1, 40, 60, 75, 85])
DEATH_RATES = np.array([0.01, 0.001, 0.006, 0.028, 0.09, 0.25])
LABELS = ["<1", "1-39", "40-59", "60-74", "75-84", "85+"]
LIFE = pd.DataFrame({"age": LABELS, "deaths": np.round(1e5 * DEATH_RATES), "person_years": 1e5})
SEGI_40_TO_89 = np.array([6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5])


def solved(hazard, start, end, death_rates=DEATH_RATES):
    """Return the risk from the equations of the three states, solved band by band."""
    edges = [start, *DEATH_AGES[(start < DEATH_AGES) & (end > DEATH_AGES)], end]
    state = [1.0, 0.0]
    for low, high in pairwise(edges):
        death = death_rates[np.searchsorted(DEATH_AGES, low, side="right") - 1]

        def slopes(age, state, death=death):
            return [-(hazard(age) + death) * state[0], hazard(age) * state[0]]

        state = solve_ivp(slopes, (low, high), state, rtol=1e-8, atol=1e-13).y[:, -1]
    return state[1]


def weibull_hazard(shape, scale):
    return lambda age: shape / scale * (age / scale) ** (shape - 1)


@pytest.fixture(scope="module")
def one_period():
    return infer.fit(lk.Weibull(), infer.read("danish-lung", where={"period": 1993}), method="mle")


@pytest.fixture(scope="module")
def calendar():
    return infer.fit(lk.Weibull(), "danish-lung", adjust="both", effects="classes", method="mle")


@pytest.fixture(scope="module")
def rats():
    return infer.fit(lk.Weibull(), "rats", vary={"scale": "sex"}, method="mle")


@pytest.mark.parametrize(("start", "end"), [(0, 75), (62.5, 110)])
def test_risk_solves_the_equations(one_period, start, end):
    hazard = weibull_hazard(*one_period.summary().estimate[["shape", "scale"]])
    risk = one_period.risk(start, end, LIFE)
    assert risk.estimate == pytest.approx(solved(hazard, start, end), rel=1e-4)
    assert risk.lower < risk.estimate < risk.upper
    assert any("beyond the data" in warning for warning in risk.warnings)
    assert one_period.risk(start, end).estimate == pytest.approx(1 - np.exp(-quad(hazard, start, end)[0]), rel=1e-6)


@pytest.mark.parametrize(("at", "words"), [({}, "starting in 1993"), ({"cohort": 1910}, "born in 1910")])
def test_risk_follows_a_period_or_cohort(calendar, at, words):
    ages = np.arange(45.025, 80, 0.05)
    problem = calendar.analysis.estimate.problem
    grid = grid_for(problem, ages, at or {"period": 1993})
    evaluate, _ = calendar.analysis.estimate.curves(grid, "incidence")
    rates = np.exp(evaluate(calendar.analysis.estimate.all_draws)[0][0])
    leaving = 0.05 * (rates + DEATH_RATES[np.searchsorted(DEATH_AGES, ages) - 1])
    by_hand = np.sum(0.05 * rates * np.exp(leaving / 2 - np.cumsum(leaving)))
    risk = calendar.risk(45, 80, LIFE, **at)
    assert risk.estimate == pytest.approx(by_hand, rel=1e-3)
    assert words in str(risk)


def test_risk_of_event_times_has_the_limits_of_survival(rats):
    survival = rats.predict([90], sex="f").iloc[0]
    risk = rats.risk(0, 90, sex="f")
    expected = 1 - survival[["survival", "survival_upper", "survival_lower"]].to_numpy(float)
    assert [risk.estimate, risk.lower, risk.upper] == pytest.approx(expected, rel=1e-3)


def test_risk_from_posterior_draws():
    fit = infer.fit(lk.Weibull(), "rats", draws=205, tune=200, chains=2, seed=1)
    shapes, scales = (fit.idata["posterior"][name].to_numpy().ravel() for name in ("shape", "scale"))
    ages = np.arange(50.01, 100, 0.02)[:, None]
    alive = np.exp((50 / scales) ** shapes - (ages / scales) ** shapes - 0.02 * (ages - 50))
    draws = 0.02 * np.sum(weibull_hazard(shapes, scales)(ages) * alive, axis=0)
    risk = fit.risk(50, 100, {"age": ["0-49", "50+"], "rate per 100,000": [100, 2000]})
    expected = np.quantile(draws, [0.5, 0.025, 0.975], method="inverted_cdf")
    assert [risk.estimate, risk.lower, risk.upper] == pytest.approx(expected, rel=1e-3)


def test_life_table_is_matched_to_the_fit(one_period, rats):
    doubled = LIFE.assign(deaths=2 * LIFE.deaths)
    sexes = pd.concat([LIFE.assign(Sex="Female"), doubled.assign(Sex="Male")])
    assert rats.risk(0, 90, sexes, sex="f").estimate == pytest.approx(rats.risk(0, 90, LIFE, sex="f").estimate)
    expected = one_period.risk(40, 80, LIFE).estimate
    assert one_period.risk(40, 80, sexes, sex="female").estimate == pytest.approx(expected)
    years = pd.concat([doubled.assign(year=1980), LIFE.assign(year=1990), doubled.assign(year=2000)])
    assert one_period.risk(40, 80, years).estimate == pytest.approx(expected)
    with pytest.raises(infer.InputError, match="several values of Sex"):
        one_period.risk(40, 80, sexes)


@pytest.mark.parametrize(
    ("arguments", "at", "words"),
    [
        ((75, 40), {}, "later end"),
        ((0, np.inf), {}, "lifetime risk"),
        ((0, 90, LIFE[:-1]), {}, "no death rate from age 85 to 90"),
        ((0, 75), {"cohort": 1920}, "no effects of calendar time"),
        ((0, 75), {"period": [1, 2]}, "one value"),
    ],
)
def test_bad_questions(one_period, arguments, at, words):
    with pytest.raises(infer.InputError, match=words):
        one_period.risk(*arguments, **at)


def test_standardised_rates_by_hand(calendar, caplog):
    table = calendar.standardised()
    assert "truncated rates, for ages 40-89" in caplog.text
    rows = calendar.data.frame.assign(expected=calendar.residuals()["expected"].to_numpy())
    rows = rows[rows.period == 1993]
    weights = 1e5 * SEGI_40_TO_89 / SEGI_40_TO_89.sum() / rows.person_years
    mean = weights @ rows.cases
    variance = weights**2 @ rows.cases
    lower = variance / (2 * mean) * stats.chi2.ppf(0.025, 2 * mean**2 / variance)
    high_mean = mean + weights.max()
    high_variance = variance + weights.max() ** 2
    upper = high_variance / (2 * high_mean) * stats.chi2.ppf(0.975, 2 * high_mean**2 / high_variance)
    last = table.set_index("period").loc[1993]
    assert len(table) == 11
    assert [last.observed, last.observed_lower, last.observed_upper] == pytest.approx([mean, lower, upper])
    assert last.fitted == pytest.approx(weights @ rows.expected, rel=1e-3)
    assert last.fitted_lower < last.fitted < last.fitted_upper


def test_rates_alone_in_strata():
    ages = np.arange(40, 90, 5)
    rates = 1e-6 * (ages + 2.5) ** 4.5 * np.exp(0.05 * np.sin(ages))
    women = pd.DataFrame({"age_from": ages, "age_to": ages + 5, "rate_per_100000": rates, "sex": "F"})
    men = women.assign(sex="M", rate_per_100000=2 * rates)
    fit = infer.fit(lk.Weibull(), pd.concat([women, men]), vary={"scale": "sex"}, method="mle")
    table = fit.standardised()
    assert table.observed.tolist() == pytest.approx(np.average(rates, weights=SEGI_40_TO_89) * np.array([1, 2]))
    assert table.observed_lower.isna().all()
    assert table.fitted[1] / table.fitted[0] == pytest.approx(2, rel=1e-3)
    assert fit.standardised(sex="M").sex.tolist() == ["M"]


def test_commands(one_period, tmp_path, capsys):
    saved, life, report = (str(tmp_path / name) for name in ("fit.nc", "life.csv", "risk.html"))
    one_period.save(saved)
    LIFE.to_csv(life, index=False)
    assert main(["risk", saved, "--ages", "0-74", "--mortality", life, "--json", "--report", report]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["risk"] == pytest.approx(one_period.risk(0, 75, LIFE).to_dict()["risk"], rel=1e-3)
    assert "until turning 75" in (tmp_path / "risk.html").read_text()
    assert main(["predict", saved, "--standard", "ESP2013", "--at", "period=1993", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert row["fitted"] == pytest.approx(one_period.standardised("europe2013").fitted[0])
    assert main(["risk", saved, "--ages", "40+"]) == 2

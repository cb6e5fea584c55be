"""Exposure histories, against integration from their definitions, and as fits read them from tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special
from support import differences, freed, gradients, quiet

import infer
import likelihoods as lk

WINDOWS = {"dose": [2, 5], "start": [10, 30], "end": [25, 40]}
DOSES = {"dose": [2, 5], "at": [10, 30]}
AGES = np.array([5.0, 17, 28, 33, 70])
LIVES = [
    lk.ArmitageDoll(4.5, 0.01),
    lk.Moolgavkar([0.01, 0.03, 0.02]),
    lk.ClonalExpansion([0.01], 0.5, 0.4, 0.002),
]


def integral(function, t, **options):
    edges = [0, *(edge for edge in (10, 25, 30, 40) if edge < t), t]
    return sum(integrate.quad(function, edges[n], edges[n + 1], **options)[0] for n in range(len(edges) - 1))


@pytest.mark.parametrize("stages", [2, 3, 4.6])
@pytest.mark.parametrize("slopes", [[0.7, 0, 0], [0, 0.4, 0], [0, 0, 0.3], [0.7, 0.4, 0.3]], ids=str)
def test_a_power_law_in_windows_against_its_integral(stages, slopes):
    def factor(stage, age):
        dose = 2 * (10 < age < 25) + 5 * (30 < age < 40)
        return 1 + slopes[stage] * (dose + 0.1 * dose**2)

    def ready(v):
        if stages == 2:
            return factor(0, v)
        return integral(lambda u: factor(0, u) * (v - u) ** (stages - 3), v) / special.gamma(stages - 2)

    model = lk.Exposed(lk.ArmitageDoll(stages, 0.01), slopes, quadratic=0.1, **WINDOWS)
    wanted = [0.01**stages * factor(2, t) * integral(lambda v: factor(1, v) * ready(v), t, epsrel=1e-6) for t in AGES]
    np.testing.assert_allclose(model.hazard(AGES), wanted, rtol=1e-6)
    assert model.cumulative_hazard(70) == pytest.approx(integral(model.hazard, 70), rel=1e-7)


@pytest.mark.parametrize("history", [WINDOWS, DOSES], ids=["windows", "acute"])
@pytest.mark.parametrize("slopes", [[3, 0, 0], [0, 3, 0], [0, 0, 3], [3, 0, 2]], ids=str)
def test_a_power_law_is_the_limit_of_slow_stages(history, slopes):
    power_law = lk.Exposed(lk.ArmitageDoll(4, 1e-8), slopes, **history)
    stages = lk.Exposed(lk.Moolgavkar([1e-8] * 4), [slopes[0], 0, *slopes[1:]], **history)
    np.testing.assert_allclose(power_law.hazard(AGES), stages.hazard(AGES), rtol=1e-4)
    np.testing.assert_allclose(power_law.cumulative_hazard(AGES), stages.cumulative_hazard(AGES), rtol=1e-4)


@pytest.mark.parametrize("life", [lk.ArmitageDoll(5.5, 0.01), *LIVES[1:]], ids=repr)
def test_an_acute_dose_is_the_limit_of_a_short_window(life):
    slopes = [3, 2, 0] if isinstance(life, lk.ArmitageDoll) else 2
    promotion = 0.2 * isinstance(life, lk.ClonalExpansion)
    acute = lk.Exposed(life, slopes, promotion, quadratic=0.5, **DOSES)
    short = lk.Exposed(life, slopes, promotion, dose=[4e3, 17.5e3], start=[10, 30], end=[10.001, 30.001])
    np.testing.assert_allclose(acute.hazard(AGES), short.hazard(AGES), rtol=2e-3)
    np.testing.assert_allclose(acute.cumulative_hazard(AGES), short.cumulative_hazard(AGES), rtol=2e-3)


@pytest.mark.parametrize("life", LIVES, ids=repr)
@pytest.mark.parametrize("history", [WINDOWS | {"end": [25, 30]}, DOSES], ids=["windows", "acute"])
def test_a_lag_shifts_the_curves_and_gradients_stay_finite(life, history):
    model = lk.Exposed(life, 0.5, 0, lag=6, quadratic=0.1, **history)
    np.testing.assert_allclose(model.hazard(AGES + 6), model.with_values({("lag",): 0.0}).hazard(AGES))
    assert model.hazard(5) == 0 == model.logsf(6)
    at, make = freed(model)
    for found in gradients(lambda x: make(x).logsf(np.array([0.0, 3, 6, 16, 31, 36, 70])).sum(), at):
        assert np.isfinite(found).all()


def test_gradients_of_a_power_law_around_its_windows():
    at, make = freed(lk.Exposed(LIVES[0], [0.7, 0.4, 0.3], lag=1, **WINDOWS))
    for found in gradients(lambda x: make(x).logpdf(AGES).sum(), at):
        np.testing.assert_allclose(found, differences(lambda x: make(x).logpdf(AGES).sum(), at), rtol=1e-5)


@pytest.mark.parametrize("life", LIVES, ids=repr)
def test_the_ages_of_an_exposure_without_dose_do_not_matter(life):
    one = lk.Exposed(life, 0.5, 0, dose=[2], start=[10], end=[25])
    two = lk.Exposed(life, 0.5, 0, **WINDOWS).with_values({("dose", 1): np.zeros(5), ("start", 1): np.zeros(5)})
    np.testing.assert_allclose(two.logpdf(AGES), one.logpdf(AGES))


def cohort(history):
    """Return the expected cases of groups that had each fraction of the doses."""
    groups = []
    ages = np.arange(20.0, 80, 10)
    for share in (0, 0.5, 1):
        exposures = history | {"dose": [share * dose for dose in history["dose"]]}
        truth = lk.Exposed(lk.ArmitageDoll(5, 0.005), [3, 0, 0], **exposures)
        cases = 1e8 * (truth.cumulative_hazard(ages + 10) - truth.cumulative_hazard(ages)) / 10
        columns = {"age_from": ages, "age_to": ages + 10, "cases": cases.round(), "person_years": 1e8}
        for name, values in exposures.items():
            column = {"dose": "exposure", "start": "exposure_from", "end": "exposure_to", "at": "exposure_at"}[name]
            columns |= {column: values[0], f"{column}_2": values[1]}
        groups.append(pd.DataFrame(columns))
    return pd.concat(groups, ignore_index=True)


@pytest.mark.parametrize("history", [WINDOWS, DOSES], ids=["windows", "acute"])
def test_a_fit_finds_the_exposures_in_the_table(history, tmp_path):
    model = lk.Exposed(lk.ArmitageDoll(), [None, 0, 0])
    fit = quiet(infer.fit, model, cohort(history), method="mle", noise="poisson")
    np.testing.assert_allclose(fit.summary().loc[["stages", "slopes[0]"]].iloc[:, 0], [5, 3], rtol=0.02)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(infer.load(tmp_path / "fit.json").summary(), fit.summary())


@pytest.mark.parametrize(
    "column, value, message",
    [
        ("exposure_to", 4, "ends at 4, before it starts at 10"),
        ("exposure_from_2", 20, "before the end of the previous exposure"),
        ("exposure", -1, "the dose is negative"),
    ],
)
def test_a_bad_exposure_is_refused_with_its_line(column, value, message, tmp_path):
    frame = cohort(WINDOWS)
    frame.loc[8, column] = value
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    with pytest.raises(lk.InputError, match=f"line 10: .*{message}"):
        infer.fit(lk.Exposed(lk.ArmitageDoll()), tmp_path / "cohort.csv", method="mle")


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: lk.Exposed(lk.ArmitageDoll(1.5)), "at least 2 stages"),
        (lambda: lk.Exposed(lk.ArmitageDoll(lk.Prior("LogNormal", mu=1, sigma=1))), "at least 2 stages"),
        (lambda: lk.Exposed(lk.ArmitageDoll(), at=[3], start=[2]), "not both"),
        (lambda: lk.Exposed(lk.ArmitageDoll(), at=[3, 2]), "in order"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(lk.InputError, match=message):
        make()


def test_a_jump_from_an_acute_dose_in_the_table_is_not_convolved():
    with pytest.raises(lk.InputError, match="has jumps"):
        infer.fit(lk.InOrder(lk.Exposed(lk.ArmitageDoll(5)), lk.Gamma()), cohort(DOSES), method="mle")

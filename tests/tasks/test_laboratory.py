"""What colony and viability experiments report, and what to measure next."""

import json

import numpy as np
import pytest
from scipy import integrate
from support import case, fit, quiet

import infer
import likelihoods as lk


@pytest.fixture(scope="module")
def acute():
    return fit(lk.LinearQuadratic(), case("radiation/small_alpha.csv"))


def test_mean_inactivation_dose_bed_and_eqd2(cli, tmp_path):
    result = fit(lk.LinearQuadratic(), case("radiation/colony_reps.csv"), method="mle")
    alpha, beta, area = result.summary().estimate[["alpha", "beta", "mean_inactivation_dose"]]
    assert area == pytest.approx(integrate.quad(lambda d: np.exp(-alpha * d - beta * d * d), 0, 200)[0], rel=1e-3)
    result.save(tmp_path / "a.nc")
    rows = json.loads(cli("plan", tmp_path / "a.nc", "--dose", 60, "--fractions", 20, "--survival", 0.01, "--json")[1])
    found = {row["quantity"]: row["estimate"] for row in rows}
    bed, dose = 60 * (1 + 3 * beta / alpha), found["dose_for_survival"]
    assert (found["BED"], found["EQD2"]) == pytest.approx((bed, bed / (1 + 2 * beta / alpha)))
    assert alpha * dose + beta * dose**2 / 20 == pytest.approx(np.log(100))
    assert all(row["lower"] < row["estimate"] < row["upper"] for row in rows)


def test_cooperation_is_detected_and_fitted():
    data = infer.read(case("radiation/cooperation.csv"))
    assert "cooperation" in " ".join(fit(lk.LinearQuadratic(), data, method="mle").warnings)
    result = fit(lk.LinearQuadratic(), data, method="mle", cooperation=lk.Prior())
    rows = result.summary().loc[["cooperation", "alpha", "beta"]]
    assert ((rows.lower < [1.6, 0.3, 0.03]) & (rows.upper > [1.6, 0.3, 0.03])).all() and result.plot().lines
    plain = infer.simulate(lk.LinearQuadratic(0.3, 0.03), data, plating=0.4, dispersion=0.15)
    assert "cooperation" not in " ".join(fit(lk.LinearQuadratic(), plain, method="mle").warnings)


def test_viability_by_dose_and_time_is_recovered():
    dose, time = np.repeat([0, 1, 2, 4, 8], 8), np.tile([6, 12, 24, 36, 48, 60, 72, 96], 5)
    spared = np.exp(-((time / 90) ** 1.5) * dose**0.7)
    noise = np.random.default_rng(0).lognormal(0, 0.01, 40)
    data = infer.SurvivingFraction(
        {"dose": dose, "time": time, "fraction": 0.95 * np.exp(-0.002 * time) * spared * noise}
    )
    found = fit(lk.Weibull(), data, method="mle").summary().estimate
    wanted = {"shape": 1.5, "scale": 90, "dose_power": 0.7, "decline": 0.002, "initial": 0.95}
    assert found[list(wanted)].to_dict() == pytest.approx(wanted, rel=0.06)


def test_a_cell_s_damage_rates_grow_with_the_dose():
    result = fit(lk.TwoCompartment(None, 0.05, 0.1, 0.1), case("radiation/lymph_time.csv"), method="mle")
    lam, power, decline, initial = result.summary().estimate[:4]
    wanted = initial * np.exp(lk.TwoCompartment(lam * 4**power, 0.05 * 4**power, 0.1, 0.1).logsf(48) - 48 * decline)
    assert result.predict(time=48, dose=4).survival[0] == pytest.approx(wanted) == pytest.approx(0.444, rel=0.15)


def test_suggestions_beat_an_even_spread(acute, cli, tmp_path):
    assert "multihit suggest" in acute.warnings[0]
    acute.save(tmp_path / "a.nc")
    found = json.loads(cli("suggest", tmp_path / "a.nc", "--for", "beta", "--count", 10, "--json")[1])
    assert found["width"] < found["width_if_even"] < 1 and sum(row["repeats"] for row in found["measurements"]) == 10


def test_acute_doses_cannot_give_repair(acute):
    found = quiet(infer.suggest, acute, "repair_half_time")
    assert "cannot determine repair_half_time" in found.verdict and {"gap", "dose_rate"} & set(found.measurements)
    with pytest.raises(infer.InputError, match="alpha_over_beta"):
        infer.suggest(acute, "alpha_over_bet")

import numpy as np
import pandas as pd
import pytest
from support import covers, fit

import infer
import likelihoods as lk


@pytest.fixture(scope="module")
def smokers():
    rows = pd.MultiIndex.from_product(
        [["F", "M"], [0, 10, 30], np.arange(40, 80, 5)], names=["sex", "packs", "age_from"]
    ).to_frame(index=False)
    rate = 0.01 * np.exp(0.1 * (rows.sex == "M") + 0.01 * (rows.packs - rows.packs.mean()))
    rows = rows.assign(age_to=rows.age_from + 5, person_years=1e6)
    return rows.assign(
        cases=np.random.default_rng(1).poisson(1e6 * rate**4 * (rows.age_to**4 - rows.age_from**4) / 24 / 5)
    )


def test_effects_are_recovered_saved_and_predicted(smokers, tmp_path):
    fit(lk.ArmitageDoll(4), smokers, vary={"rate": "sex + packs"}).save(tmp_path / "fit.nc")
    result = infer.load(tmp_path / "fit.nc")
    assert (
        covers(result, "rate", 0.01)
        and covers(result, "rate_effect[sex=M]", 0.1)
        and covers(result, "rate_effect[packs]", 0.01)
    )
    female, male = result.predict(60, sex=["F", "M"], packs=20).incidence
    assert male / female == pytest.approx(np.exp(0.4), rel=0.02)
    assert len(result.predict(60)) == len(result.plot().lines) == 6
    with pytest.raises(infer.InputError, match="value of sex 'X'"):
        result.predict(60, sex="X")


def test_a_varied_chain_equals_separate_fits(smokers):
    data, model = smokers[smokers.packs == 0], lk.Moolgavkar([None, 0.01, 0.02, 0.03])
    together = fit(model, data, vary={"rates[0]": "sex"}, method="mle", noise="poisson")
    apart = [fit(model, rows, method="mle", noise="poisson") for _, rows in data.groupby("sex")]
    assert together.log_likelihood == pytest.approx(sum(each.log_likelihood for each in apart))


@pytest.mark.parametrize(
    "formula", ["log(packs + 1) * sex", "C(packs)", "I(packs**2) + sqrt(packs)", "poly(packs, 2)", "I(packs > 5)"]
)
def test_formulas_that_are_allowed(smokers, formula):
    assert fit(lk.ArmitageDoll(4), smokers, vary={"rate": formula}, method="mle").diagnostics["ok"]


@pytest.mark.parametrize(
    "vary, message",
    [
        ({"rat": "sex"}, "Did you mean 'rate'"),
        ({"rate": "sx"}, "Did you mean 'sex'"),
        ({"rate": "log(packs)"}, "not finite"),
        ({"rate": "person_years"}, "constant"),
        ({"rate": "0 + sex"}, "keep the intercept"),
        ({"rate": "sex +"}, "Write it like"),
        ({"rate": "y ~ sex"}, "Cannot vary"),
        ({"rate": "I(print(1))"}, "only columns"),
        ({"rate": "{packs.to_csv(1)}"}, "only columns"),
        ({"rate": "I(packs + 9**9**9)"}, "Cannot vary"),
        ({"rate": "poly(packs, 999999)"}, "only columns"),
    ],
)
def test_formulas_that_are_refused(smokers, vary, message):
    with pytest.raises(infer.InputError, match=message):
        fit(lk.ArmitageDoll(4), smokers, vary=vary, method="mle")

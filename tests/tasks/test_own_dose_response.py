"""A dose response written as docs/adding-a-model.md says works with the public interface."""

import numpy as np
import pandas as pd
import pytest

import infer
import likelihoods as lk

pytestmark = pytest.mark.filterwarnings("ignore::infer.FitWarning")

DOSES = np.repeat([0.0, 1, 2, 4, 6, 8], 2)
IGNORES_DOSE_RATE = "This model ignores the dose rate."


class OwnLinearQuadratic(lk.DoseResponse):
    """The built-in model for acute fractions, written again so that the built-in one can check every answer."""

    alpha = lk.Parameter(lk.Prior("LogNormal", mu=np.log(0.2), sigma=1.5), unit="per Gy")
    beta = lk.Parameter(lk.Prior("LogNormal", mu=np.log(0.03), sigma=1.5), unit="per Gy²")

    def log_survival_at(self, exposure):
        return -exposure.dose * (self.alpha + self.beta * exposure.dose_per_fraction)

    def caveats(self, exposure):
        return [IGNORES_DOSE_RATE] if exposure.hours_per_fraction.any() else []


class SingleHit(lk.DoseResponse):
    """A straight survival curve, which the simulated colonies do not follow."""

    d0 = lk.Parameter(lk.Prior("LogNormal", mu=0, sigma=1), unit="Gy")

    def log_survival_at(self, exposure):
        return -exposure.dose / self.d0


def maximum(model, table):
    return infer.fit(model, table, method="mle", noise="poisson", progress=False)


@pytest.fixture(scope="module")
def simulated():
    dishes = {"dose": DOSES, "cells": np.round(500 * np.exp(0.4 * DOSES))}
    return infer.simulate(OwnLinearQuadratic(0.3, 0.03), dishes, kind="colonies", noise="poisson", plating=0.5)


@pytest.fixture(scope="module")
def own(simulated):
    return maximum(OwnLinearQuadratic(), simulated)


@pytest.fixture(scope="module")
def built_in(simulated):
    return maximum(lk.LinearQuadratic(), simulated)


def test_survival_and_control_follow_from_the_formula():
    model = OwnLinearQuadratic(0.3, 0.03)
    assert model.log_survival(2) == pytest.approx(-0.72)
    dose = model.dose_for_control(0.9, cells=1e6, fractions=30)
    assert model.control_probability(lk.Exposure(dose, fractions=30), cells=1e6) == pytest.approx(0.9)


def test_it_fits_and_predicts_as_the_built_in_model_does(own, built_in):
    assert own.log_likelihood == pytest.approx(built_in.log_likelihood, abs=1e-6)
    assert own.summary().unit["alpha"] == "per Gy"
    pd.testing.assert_frame_equal(own.predict(dose=[2, 5]), built_in.predict(dose=[2, 5]), rtol=1e-3)


def test_it_plans_as_the_built_in_model_does(own, built_in):
    course = lk.Exposure(60, fractions=30)
    planned = infer.plan(own, course, cells=1e9, control=0.9)
    expected = infer.plan(built_in, course, cells=1e9, control=0.9).drop("BED")  # BED is for lk.LinearQuadratic alone
    pd.testing.assert_frame_equal(planned, expected, rtol=1e-2)


def test_it_is_saved_and_loaded(own, tmp_path):
    own.save(tmp_path / "fit.nc")
    loaded = infer.load(tmp_path / "fit.nc")
    assert type(loaded.model) is OwnLinearQuadratic
    pd.testing.assert_frame_equal(loaded.predict(), own.predict())


def test_it_is_sampled_and_compared(simulated):
    comparison = infer.compare([SingleHit(), OwnLinearQuadratic()], simulated, noise="poisson", progress=False)
    best = comparison.best
    assert type(best.model) is OwnLinearQuadratic
    assert best.diagnostics["ok"]
    beta = best.summary().loc["beta"]
    assert beta.estimate == pytest.approx(0.03, abs=4 * beta.sd)


def test_its_caveats_become_warnings(own, simulated):
    assert IGNORES_DOSE_RATE not in own.warnings
    protracted = infer.Colonies(simulated.frame.assign(dose_rate=1.0))
    assert IGNORES_DOSE_RATE in maximum(OwnLinearQuadratic(), protracted).warnings


def test_a_missing_formula_is_named(simulated):
    class Unfinished(lk.DoseResponse):
        d0 = lk.Parameter(lk.Prior("LogNormal", mu=0, sigma=1))

    with pytest.raises(infer.InputError, match=r"Unfinished must define log_survival_at\(self, exposure\)"):
        maximum(Unfinished(), simulated)


def test_results_are_of_the_exported_base_classes(own):
    assert isinstance(own.model, lk.Model)
    assert isinstance(own.data, infer.Table)
    assert isinstance(lk.LinearQuadratic(), lk.DoseResponse)

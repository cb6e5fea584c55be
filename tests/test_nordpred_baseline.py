"""The baseline with which forecasts are compared gives Nordpred's published answers."""

import runpy

import numpy as np
import pandas as pd
import pytest
from support import ROOT, shared

forecast = runpy.run_path(str(ROOT / "benchmarks/baselines/nordpred.py"))["forecast"]


def matrix(name, column):
    rows = pd.read_csv(shared(f"data/incidence/nordpred_{name}.csv"))
    return rows.pivot(index="age_from", columns="period", values=column).to_numpy(float)


def test_the_published_forecast_of_colon_cancer_in_norway():
    cases = forecast(
        matrix("colon", "cases"), matrix("colon", "person_years"), matrix("forecast", "person_years"), 4, 5
    )
    np.testing.assert_allclose(cases, matrix("forecast", "nordpred_cases"), atol=0.051)
    np.testing.assert_allclose(
        cases.sum(axis=0), [5826.8, 6250.3, 6666.4, 7061.1, 7453.2], atol=0.5
    )  # of rounded cells


@pytest.mark.parametrize("mean", [0, 0.05, 0.5, 2])
def test_sparse_series_have_a_forecast(mean):
    person_years = np.full((10, 5), 1e4)
    for seed in range(5):
        cases = np.random.default_rng(seed).poisson(mean, person_years.shape)
        assert np.isfinite(forecast(cases, person_years, person_years, 0, 1)).all()

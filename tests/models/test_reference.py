"""Values computed in arbitrary precision by methods independent of this package."""

import mpmath as mp
import numpy as np
import pytest
from examples import REFERENCE
from support import freed, gradients, model_from

import likelihoods as lk


def label(row):
    return f"{row['model'][:60]}.{row['method']}({row['t']})"


@pytest.mark.parametrize("row", REFERENCE, ids=label)
def test_value(row):
    result = getattr(model_from(row["model"]), row["method"])(*([float(row["t"])] if row["t"] else []))
    assert abs(result - float(row["value"])) <= float(row["rtol"]) * abs(float(row["value"])) + 1e-300


def exact(model, values, method, t):
    """The textbook formulas, which are safe with enough digits. Ties are split by 1e-60."""
    t = mp.mpf(t)
    if isinstance(model, lk.ArmitageDoll):
        stages, rate, cells = values
        cumulative = cells * (rate * t) ** stages / mp.gamma(stages + 1)
        hazard = cumulative * stages / t
    else:
        rates, cells = [rate * (1 + n * mp.mpf(10) ** -60) for n, rate in enumerate(values[:-1])], values[-1]
        terms = [mp.exp(-a * t) * mp.fprod(b / (b - a) for b in rates if b is not a) for a in rates]
        cumulative, hazard = -cells * mp.log(mp.fsum(terms)), cells * mp.fdot(rates, terms) / mp.fsum(terms)
    return {
        "logsf": -cumulative,
        "logpdf": mp.log(hazard) - cumulative,
        "logcdf": mp.log(-mp.expm1(-cumulative)),
    }[method]


@pytest.mark.parametrize("row", [row for row in REFERENCE if row["group"] == "stages"], ids=label)
def test_gradient_matches_high_precision_differences(row):
    model, method, t = model_from(row["model"]), row["method"], float(row["t"])
    at, make = freed(model)
    with mp.workdps(600):
        step, values = mp.mpf(10) ** -90, [mp.mpf(value) for value in at]
        base = exact(model, values, method, t)
        moved = [
            exact(model, [*values[:n], values[n] * (1 + step), *values[n + 1 :]], method, t) for n in range(len(at))
        ]
        wanted = np.array([float((each - base) / step) for each in moved])  # in the logs of the parameters
    for found in gradients(lambda x: getattr(make(x), method)(t), at):
        np.testing.assert_allclose(found * at, wanted, rtol=1e-8, atol=1e-14 * np.abs(wanted).max())

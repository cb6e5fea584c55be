"""Profile limits against SciPy's optimisers on likelihoods written here, and against Student's t."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import case, fit

import infer
import likelihoods as lk

CHI2 = stats.chi2.ppf(0.95, 1)


def mle(model, data, **options):
    return fit(model, data, method="mle", **options)


def best(log_likelihood, start):
    for _ in range(2):
        found = optimize.minimize(lambda x: -log_likelihood(x), start, method="Nelder-Mead", options={"fatol": 1e-7})
        start = found.x
    return -found.fun


@pytest.mark.parametrize("seed", range(4))
def test_few_events(seed):
    times = 3 * np.random.default_rng(seed).weibull(1.5, 8)
    result = mle(lk.Weibull(), infer.EventTimes(times))
    for shape in result.summary().loc["shape", ["lower", "upper"]]:
        there = stats.weibull_min.logpdf(times, shape, scale=np.mean(times**shape) ** (1 / shape)).sum()
        assert 2 * (result.log_likelihood - there) == pytest.approx(CHI2, abs=0.02)


def test_derived_quantities_and_a_missing_limit():
    data = pd.read_csv(case("radiation/small_alpha.csv"))
    result = mle(lk.LinearQuadratic(), data, noise="poisson")
    rows = result.to_dict()["parameters"]
    assert rows["alpha"]["lower"] is None and rows["alpha"]["upper"] == pytest.approx(0.097, abs=5e-4)

    def at(alpha, beta):
        shape = np.exp(-alpha * data.dose - beta * data.dose**2)
        return stats.poisson.logpmf(data.colonies, shape * data.colonies.sum() / shape.sum()).sum()

    for name, dose_and_effect in (
        ("SF2", lambda value: (2, -np.log(value))),
        ("D10", lambda value: (value, np.log(10))),
    ):
        for end in ("lower", "upper"):
            dose, effect = dose_and_effect(rows[name][end])
            there = max(at(share * effect / dose, (1 - share) * effect / dose**2) for share in np.linspace(0, 1, 501))
            assert 2 * (result.log_likelihood - there) == pytest.approx(CHI2, abs=0.05)


def test_a_fitted_scatter_gives_student_s_interval():
    dose = np.array([1.0, 2, 3, 4, 6])
    log = -0.4 * dose + np.random.default_rng(0).normal(0, 0.1, 5)
    row = (
        mle(lk.LinearQuadratic(beta=0), {"dose": dose, "fraction": np.exp(log)}, noise="normal").summary().loc["alpha"]
    )
    slope = -dose @ log / (dose @ dose)
    error = np.sqrt(np.sum((log + slope * dose) ** 2) / 4 / (dose @ dose))
    assert (row.lower, row.upper) == pytest.approx(stats.t.interval(0.95, 4, slope, error), rel=1e-3)


def three_stages(data, first, initiation, growth, small, dispersion):
    """The log-likelihood in what the data identify: the roots of the clone's equation are -growth and `small`."""
    t = np.linspace(0, data.age_to.max(), int(data.age_to.max()) * 20 + 1)
    clone = np.log1p((small * np.expm1(growth * t) + growth * np.expm1(-small * t)) / (small + growth))
    cumulative = integrate.cumulative_simpson(-first * np.expm1(-initiation / first * clone), x=t, initial=0)
    mean = data.person_years * (cumulative[20 * data.age_to] - cumulative[20 * data.age_from]) / 2
    return stats.nbinom.logpmf(data.cases, dispersion**-2, 1 / (1 + mean * dispersion**2)).sum()


def test_a_rate_with_no_upper_limit():
    data = pd.read_csv(case("incidence/clonal3.csv"))
    result = mle(lk.ClonalExpansion(stages=3), data)
    rows = result.summary()
    far = best(lambda x: three_stages(data, 1e6, *np.exp(x)), np.log([6e-4, 0.14, 7e-5, 0.04]))
    assert 2 * (result.log_likelihood - far) == pytest.approx(1.67, abs=0.02)
    assert rows.bounded[["rates[0]", "division", "transformation", "net_growth"]].tolist() == [
        "below",
        "below",
        "above",
        "both",
    ]
    assert result.diagnostics["ok"]


def test_limits_where_the_maximum_is_at_infinity():
    data = pd.read_csv(case("incidence/clonal3_edge.csv"))
    result = mle(lk.ClonalExpansion(stages=3), data)
    row = result.summary().loc["initiation_over_division"]
    assert result.summary().sd["net_growth"] == pytest.approx(0.0022, abs=1e-4)
    assert row.estimate == pytest.approx(0.00106, abs=5e-6) and "rates[0] goes to infinity" in result.warnings[0]
    assert result.diagnostics["ok"]
    # With rates[0] held at infinity the interval would end at 0.00119. But the data allow it to be as low as 0.008.
    for end in (row.lower, row.upper):
        there = best(
            lambda x, end=end: three_stages(data, np.exp(x[0]), end, *np.exp(x[1:])), np.log([0.02, 0.13, 6e-5, 0.045])
        )
        assert CHI2 < 2 * (result.log_likelihood - there) < 30 * np.log1p(stats.t.ppf(0.975, 27) ** 2 / 27)
    held = mle(lk.ClonalExpansion([1e6, None], 1e3), data).summary().loc["initiation_over_division"]
    assert (held.lower, held.upper) == pytest.approx((0.00095, 0.00119), rel=0.02)


def test_standard_errors_follow_the_dispersion_between_cells():
    poisson, negbin = (
        mle(lk.LinearQuadratic(beta=0), case("radiation/overdispersed.csv"), noise=each)
        for each in ("poisson", "negbin")
    )
    assert poisson.summary().sd["alpha"] == pytest.approx(0.0088, abs=1e-4) and "too narrow" in poisson.warnings[0]
    assert negbin.summary().sd["alpha"] == pytest.approx(0.013, abs=5e-4)


NO_EVENTS_IN_ONE_ARM = {"time": [1, 2, 3, 4, 5, 6.0], "event": [1, 1, 1, 0, 0, 0], "arm": list("aaabbb")}
ALL_CONTROLLED_IN_ONE = {
    "dose": [40, 50, 60] * 2,
    "fractions": 20,
    "tumours": 10,
    "controlled": [2, 5, 8, 10, 10, 10],
    "arm": list("aaabbb"),
}


@pytest.mark.parametrize(
    "model, data, vary",
    [
        (lk.LinearQuadratic(), case("radiation/separation.csv"), None),
        (lk.TwoCompartment(), case("radiation/lymph_time.csv"), None),
        (lk.Exponential(), NO_EVENTS_IN_ONE_ARM, {"rate": "arm"}),
        (lk.LinearQuadratic(beta=0), ALL_CONTROLLED_IN_ONE, {"alpha": "arm"}),
        (lk.LinearQuadratic(beta=0), ALL_CONTROLLED_IN_ONE, {"clonogens": "arm"}),
    ],
)
def test_separation_and_runaways_fail_the_diagnostics(model, data, vary):
    result = mle(model, data, vary=vary)
    assert not result.diagnostics["ok"] and "no maximum" in result.warnings[0]


def test_a_search_that_cannot_leave_the_peak_ends_cleanly():
    """Two routes with equal shapes tie at the maximum, where the first step along one of them fails."""
    rows = mle(lk.AnyOf(lk.Weibull(), lk.Weibull()), infer.EventTimes([0.5, 1, 1.5, 4])).summary()
    assert not np.isinf(rows[["lower", "upper"]].to_numpy(float)).any() and not rows.identified.all()

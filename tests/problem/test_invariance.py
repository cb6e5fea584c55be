"""Nothing arbitrary changes an answer: the order of rows, the names of levels or parameters, or a choice of units."""

import json

import numpy as np
import pandas as pd
import pytest
from kinds import DESIGNS, simulated
from scipy import stats
from support import PYTHON_MODE, case, compare, fit, quiet

import infer
import likelihoods as lk

VARIED = {
    "incidence": "rate",
    "event-times": "scale",
    "colonies": "alpha",
    "aberrations": "beta",
    "tumour-control": "clonogens",
    "repair-log": "scale",
    "surviving-fraction": "alpha",
    "fraction-by-time": "scale",
}
# The columns that hold a time in a unit of the user's choice. Ages are in years, and radiation schedules in hours.
CLOCKS = {"event-times": ["time", "entry"], "repair-log": ["failed", "repaired"], "fraction-by-time": ["time"]}
LEVELS = ["a", "b", "c"]


def study(kind, rng):
    """Six simulated tables as one, each with a level `g` and a number `x`."""
    parts = []
    for number, x in enumerate(rng.normal(0, 1, 6).round(2)):
        if kind == "fraction-by-time":
            design = {"time": [1, 2, 4, 6, 8]}
            table = infer.simulate(lk.Weibull(1.5, 5), design, kind="surviving-fraction", seed=number, scatter=0.1)
        else:
            table = simulated(kind, seed=number)
        parts.append(table.frame.assign(g=LEVELS[number % 3], x=x))
        if kind == "repair-log":
            parts[-1]["unit"] = parts[-1].unit + f"-{number}"
    settings = {"window": table.settings["window"]} if kind == "repair-log" else {}
    return type(table), pd.concat(parts, ignore_index=True), settings


def answers(kind, make, frame, settings, formula, method, names=LEVELS, x=(-1.0, 1.0), unit=1.0):
    """The fit, and its curves at every level and two values of x, in the original unit of time."""
    model = DESIGNS[kind][1] if kind in DESIGNS else lk.Weibull()
    result = fit(model, make(frame, **settings), vary={VARIED[kind]: formula}, method=method)
    at = {"incidence": 60, "tumour-control": 60, "repair-log": np.inf}.get(kind, 4 * unit)
    design = {"design": "repairable-unit"} if kind == "repair-log" else {}
    predicted = quiet(result.predict, at, g=names, x=x, **design)
    curve = next(name for name in predicted if f"{name}_lower" in predicted)
    return result, predicted[[curve, f"{curve}_lower", f"{curve}_upper"]].to_numpy()


def disguised(kind, frame, settings, rng, multiply, shift):
    """The same data with shuffled rows, new names of levels, other units of x and another unit of time."""
    names = [str(name) for name in rng.permutation(["zebra", "10", "Ähre"])]
    unit = 10 ** rng.uniform(-3, 3) if kind in CLOCKS else 1.0
    other = frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)
    while other.g[0] == frame.g[0]:
        other = other.iloc[rng.permutation(len(frame))].reset_index(drop=True)
    other = other.assign(g=other.g.map(dict(zip(LEVELS, names, strict=True))), x=other.x * multiply + shift)
    other = other.assign(**{name: other[name] * unit for name in CLOCKS.get(kind, [])})
    settings = {name: tuple(np.multiply(window, unit)) for name, window in settings.items()}
    return other, settings, {"names": names, "x": np.array([-1, 1]) * multiply + shift, "unit": unit}


def verdicts(result):
    plain = result.to_dict()
    return plain["diagnostics"]["ok"], plain["misfit"], plain["goodness"]["verdict"], plain["goodness"]["dof"]


@pytest.mark.parametrize("kind", VARIED)
def test_maximum_likelihood(kind):
    rng = np.random.default_rng(list(VARIED).index(kind))
    make, frame, settings = study(kind, rng)
    first, wanted = answers(kind, make, frame, settings, "g + x", "mle")
    slope, p = f"{VARIED[kind]}_effect[x]", first.contrast("g").p
    for multiply, shift in [(1e-8, 1e-8), (1e8, 0), (1, 1e8), 10 ** rng.uniform(-3, 3, 2)]:
        other, other_settings, where = disguised(kind, frame, settings, rng, multiply, shift)
        second, found = answers(kind, make, other, other_settings, "g + x", "mle", **where)
        np.testing.assert_allclose(found, wanted, rtol=1e-4)
        rows = [
            result.summary().loc[slope, ["estimate", "lower", "upper"]].to_numpy(float) for result in (first, second)
        ]
        np.testing.assert_allclose(rows[1] * multiply, rows[0], atol=5e-3 * np.ptp(rows[0]))
        assert verdicts(second) == verdicts(first) and first.diagnostics["ok"]
        assert second.to_dict()["goodness"]["p"] == pytest.approx(first.to_dict()["goodness"]["p"], abs=2e-3)
        assert second.contrast("g").p == pytest.approx(p, abs=1e-4)


@pytest.mark.parametrize("kind", VARIED)
def test_the_posterior(kind):
    rng = np.random.default_rng(list(VARIED).index(kind))
    make, frame, settings = study(kind, rng)
    first, wanted = answers(kind, make, frame, settings, "g + x", "nuts")
    multiply, shift = [(1e-8, 0), (1e8, 1e8), (1, 1e8)][len(kind) % 3]
    other, other_settings, where = disguised(kind, frame, settings, rng, multiply, shift)
    second, found = answers(kind, make, other, other_settings, "g + x", "nuts", **where)
    assert (
        np.abs(found - wanted) < 0.1 * np.ptp(wanted, axis=1, keepdims=True)
    ).all()  # Monte Carlo error is about 0.02
    assert verdicts(second) == verdicts(first)


@pytest.mark.parametrize("multiply, shift", [(1, 1e8), (1e-8, 0), (1e8, 2e11)])
def test_an_interaction_with_a_number(multiply, shift):
    rng = np.random.default_rng(0)
    make, frame, settings = study("event-times", rng)
    first, wanted = answers("event-times", make, frame, settings, "g * x", "mle")
    assert first.summary().estimate["scale"] == pytest.approx(
        1 / first.predict(1, g="a", x=frame.x.mean()).cumulative_hazard[0] ** (1 / first.summary().estimate["shape"])
    )
    other, _, where = disguised("event-times", frame, settings, rng, multiply, shift)
    second, found = answers("event-times", make, other, settings, "g * x", "mle", **where)
    np.testing.assert_allclose(found, wanted, rtol=1e-4)
    assert second.diagnostics["ok"]


def test_a_pooled_slope_in_any_units():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lab": np.repeat(range(8), 20), "x": rng.normal(size=160), "event": 1})
    frame["time"] = rng.exponential(np.exp(rng.normal(0, 0.5, 8)[frame.lab] * frame.x))
    rows = [
        fit(lk.Exponential(), frame.assign(x=(frame.x + 50) * unit), vary={"rate": "x + (x | lab)"})
        .summary()
        .loc["rate_spread[x|lab]", ["estimate", "lower", "upper"]]
        * unit
        for unit in (1, 1e8)
    ]
    np.testing.assert_allclose(*np.array(rows, float), rtol=0.15)


def test_the_prior_gives_every_level_an_independent_effect():
    """By its definition: a log-normal mean of the levels, and effects with sd √2 around it."""
    frame = pd.DataFrame({"time": np.arange(1.0, 9), "event": 1, "g": list("aaaaabbc")})
    result = fit(lk.Exponential(), frame, vary={"rate": "g"}, chains=2, draws=50)
    centre = lk.Exponential.rate.default_prior(lk.Exponential(), np.quantile(frame.time, 0.75))
    mu, sigma = (dict(centre.arguments)[name] for name in ("mu", "sigma"))
    levels = stats.multivariate_normal([mu] * 3, sigma**2 + 2 * (np.eye(3) - 1 / 3))
    model = result.pymc_model
    log_prior = model.compile_logp(model.free_RVs, mode=PYTHON_MODE)
    for logs in np.random.default_rng(0).normal(size=(3, 3)):
        point = {"rate_links__": logs[0], "rate_effect": logs[1:] - logs[0]}
        assert log_prior(point) == pytest.approx(levels.logpdf(logs))
    prior = result.idata["prior"].to_dataset()
    effects = prior["rate_effect"].to_numpy()[0]
    assert [*effects.std(axis=0), np.diff(effects).std()] == pytest.approx([2, 2, 2], rel=0.1)


def test_the_order_of_rows_does_not_choose_the_priors():
    vary = {"alpha": "line", "beta": "line"}
    tables = [
        fit(lk.LinearQuadratic(), case(f"conclusions/row_order_{order}.csv"), vary=vary, draws=3000)
        .contrast("line", "control")
        .table.set_index("quantity")[["estimate", "lower", "upper"]]
        for order in "ab"
    ]
    widths = tables[0].upper - tables[0].lower
    assert (tables[0] - tables[1]).abs().lt(0.04 * widths, axis=0).all(axis=None)


@pytest.mark.parametrize("name, x, times", [("small", 65, 1), ("large", 6.5e6, 1), ("large", 6.5e8, 100)])
def test_a_covariate_in_the_millions(name, x, times):
    frame = pd.read_csv(case(f"conclusions/covariate_{name}.csv"))
    result = fit(lk.Weibull(), frame.assign(x=frame.x * times), vary={"scale": "x"}, method="mle")
    row = result.predict(50, x=x).iloc[0]
    assert result.diagnostics["ok"]
    # These are profile limits, found with SciPy. The delta method gives 0.490 to 0.757.
    assert [row.survival_lower, row.survival_upper] == pytest.approx([0.498, 0.762], abs=0.002)


def test_a_stated_prior_of_an_effect_is_per_unit_and_still_scaled():
    frame = pd.read_csv(case("conclusions/covariate_large.csv"))
    wanted = fit(lk.Weibull(), frame, vary={"scale": "x"}, method="mle").summary().loc["scale_effect[x]"]
    result = fit(lk.Weibull(), frame, vary={"scale": "x"}, scale_effect=lk.Prior("Normal", mu=0, sigma=1))
    assert result.diagnostics["ok"] and result.summary().estimate["scale_effect[x]"] == pytest.approx(
        wanted.estimate, abs=0.4 * wanted.sd
    )


def two_routes(name):
    """A user's model whose second parameter the data cannot determine."""

    def cumulative_hazard(self, t):
        return (self.rate + 1e-12 * getattr(self, name) / (1 + getattr(self, name))) * t

    fields = {key: lk.Parameter(lk.Prior("LogNormal", mu=-2, sigma=2)) for key in ("rate", name)}
    return type("TwoRoutes", (lk.Lifetime,), {**fields, "cumulative_hazard": cumulative_hazard})()


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_the_name_of_a_parameter_changes_nothing(method):
    def printed(name):
        result = fit(two_routes(name), simulated("event-times"), method=method, chains=2, draws=500)
        return repr([result.summary().to_numpy().tolist(), result.warnings, result.to_dict()["verdict"]]).replace(
            name, "other"
        )

    wanted = printed("other")
    assert "other" in wanted.split("]], ")[1]
    for name in ("period", "scatter", "dispersion", "cohort", "correlation", "plating", "my_shares"):
        assert printed(name) == wanted, name


def test_a_parameter_may_share_its_name_with_the_noise():
    class Renamed(lk.Lifetime):
        scatter = lk.Parameter(lk.Prior("LogNormal", mu=-2, sigma=2))

        def cumulative_hazard(self, t):
            return self.scatter * t

    data = infer.SurvivingFraction({"time": [1, 2, 3, 4, 5, 6], "fraction": [0.8, 0.7, 0.5, 0.45, 0.3, 0.29]})
    renamed, plain = (fit(model, data, method="mle").summary() for model in (Renamed(), lk.Exponential()))
    np.testing.assert_allclose(
        renamed[["estimate", "lower", "upper"]], plain[["estimate", "lower", "upper"]], rtol=2e-3
    )


def test_a_single_parameter_can_be_read_from_a_column():
    class Tilted(lk.Lifetime):
        rate = lk.Parameter(lk.Prior("LogNormal", mu=0, sigma=2))
        tilt = lk.Parameter(lk.Prior("Normal", mu=0, sigma=1), domain="real", column="x")

        def cumulative_hazard(self, t):
            return self.rate * lk.math.exp(self.tilt) * t

    frame = pd.DataFrame({"time": [1.0, 2, 3, 4], "event": 1, "x": [-1.0, 0, 1, 2]})
    result = fit(Tilted(), frame, method="mle")
    assert result.summary().estimate["rate"] == pytest.approx(4 / (frame.time * np.exp(frame.x)).sum(), rel=1e-5)
    assert result.predict(1, x=1).hazard[0] == pytest.approx(result.summary().estimate["rate"] * np.e, rel=1e-5)
    with pytest.raises(infer.InputError, match="no numeric column 'x'"):
        fit(Tilted(), frame.drop(columns="x"))


def test_a_fault_log_can_leave_out_a_column_of_its_spells():
    with pytest.raises(infer.InputError, match="at least three"):
        compare([lk.Weibull(), lk.Gamma()], simulated("repair-log"), leave_out="repairing")


@pytest.mark.parametrize("levels, typed", [(None, "231"), ((True, False), "true"), (("007", "7"), "007")])
def test_every_command_types_a_condition_by_the_data(levels, typed, cli, tmp_path):
    frame = pd.read_csv(case("conclusions/line231.csv"), dtype={"line": str})
    if levels:
        frame["line"] = np.where(frame.line == "231", *levels)
    result = fit(lk.LinearQuadratic(), infer.Colonies(frame), vary={"alpha": "line"}, method="mle")
    result.save(saved := tmp_path / "a.nc")
    survival = result.predict(2, line=levels[0] if levels else 231).survival[0]
    status, planned, said = cli("plan", saved, "--dose", 2, "--at", f"line={typed}", "--json")
    assert status == 0 and json.loads(planned)[0]["estimate"] == pytest.approx(survival)
    assert f"line = {levels[0] if levels else 231}" in said
    assert json.loads(cli("predict", saved, "--at", "dose=2", "--at", f"line={typed}", "--json")[1])[0][
        "survival"
    ] == pytest.approx(survival)
    assert cli("contrast", saved, "--by", "line", "--reference", typed)[0] == 0

"""Lifetimes that users wrote from the released docs/adding-a-model.md keep working.

That page names methods with a leading underscore, so they are public, as are the two classes they return.
"""

import numpy as np
import pymc as pm
import pytest
from release_cases import BRIEF, FLEET, RELEASES, UNCOMPILED, quietly

import infer
import likelihoods as lk
from likelihoods._model import Chart
from likelihoods.lifetimes.curves import Curves

TIMES = np.array([0.5, 2.0, 7.0])
DATA = infer.EventTimes(-np.log1p(-(np.arange(40) + 0.5) / 40) * 10)  # quantiles of an exponential
RATE = len(DATA) / DATA["time"].sum()  # the best constant hazard, and its log-likelihood
BEST = len(DATA) * (np.log(RATE) - 1)

# Three ways to say the same lifetime
NESTINGS = {
    "alone": lambda life: life,
    "AnyCell": lambda life: lk.AnyCell(life, cells=1),
    "AnyOf": lambda life: lk.AnyOf(life, lk.Exponential(1e-14)),
}
nested = pytest.mark.parametrize("nest", NESTINGS.values(), ids=NESTINGS)


def positive(**options):
    return lk.Parameter(lk.Prior("LogNormal", mu=-1, sigma=1), **options)


def mle(model, data=DATA):
    return quietly(infer.fit, model, data, method="mle")


def nuts(model, **options):
    return quietly(infer.fit, model, DATA, **BRIEF | options)


def named(entries, name):
    """A nested parameter's name may say which part it is of."""
    [key] = [key for key in entries.keys() if key.split(".")[-1] == name]  # noqa: SIM118 (a Series iterates over values)
    return entries[key]


class Constant(lk.Lifetime):
    force = positive()

    def cumulative_hazard(self, t):
        return self.force * t


class Power(lk.Lifetime):
    level = positive()
    power = positive()

    def cumulative_hazard(self, t):
        return self.level * t**self.power


def test_the_example_from_the_manual(tmp_path):
    class Gompertz(lk.Lifetime):
        """A hazard that grows exponentially with age."""

        level = lk.Parameter(lk.Prior("LogNormal", mu=-10, sigma=3), unit="per year")
        growth = lk.Parameter(lk.Prior("LogNormal", mu=-2.5, sigma=1), unit="per year")

        def cumulative_hazard(self, t):
            return self.level / self.growth * lk.math.expm1(self.growth * t)

    np.testing.assert_allclose(Gompertz(1e-5, 0.1).hazard([40, 60]), 1e-5 * np.exp([4, 6]))
    assert Gompertz(1e-5, 0.1).mean() == pytest.approx(86.3409, rel=1e-5)  # e^x E1(x) / growth, at x = level / growth
    fit = mle(lk.AnyCell(Gompertz(), cells=100), "italian-bladder")
    assert named(fit.summary().unit, "growth") == "per year"
    fit.save(tmp_path / "fit.nc")
    loaded = infer.load(tmp_path / "fit.nc")
    assert type(loaded.model.life) is Gompertz
    np.testing.assert_allclose(loaded.predict(), fit.predict())


def test_domains_and_defaults():
    class Declared(lk.Lifetime):
        log_rate = lk.Parameter(lk.Prior("Normal", mu=0, sigma=3), domain="real", about="the log of the hazard")
        share = lk.Parameter(lk.Prior("Beta", alpha=2, beta=2), domain="probability", default=0.5)
        extra = positive(domain="nonnegative", default=0)

        def cumulative_hazard(self, t):
            return (self.share * lk.math.exp(self.log_rate) + self.extra) * t

    assert mle(Declared()).summary().estimate["log_rate"] == pytest.approx(np.log(2 * RATE), rel=1e-5)
    assert mle(Declared(0, share=lk.Prior())).summary().estimate["share"] == pytest.approx(RATE, rel=1e-5)


# _curves: each of these has a constant hazard of twice its parameter


def doubled(curves):
    return Curves(curves.log_cumulative + np.log(2), lambda: curves.log_hazard + np.log(2))


class InLogs(lk.Lifetime):
    force = positive()

    def _curves(self, t):
        log_hazard = lk.math.log(2 * self.force)
        return Curves(log_hazard + lk.math.log(t), lambda: log_hazard + 0 * t)


class FromSuper(Constant):
    def _curves(self, t):
        return doubled(super()._curves(t))


class FromBuiltIn(lk.Lifetime):
    force = positive()

    def _curves(self, t):
        return doubled(lk.Exponential(self.force)._curves(t))


class FromPart(lk.AnyCell):
    def _curves(self, t):
        return doubled(self.life._curves(t))


class FromBuiltInSuper(lk.AnyCell):
    def _curves(self, t):
        return doubled(super()._curves(t))


DOUBLED = {
    "in logs": InLogs,
    "super": FromSuper,
    "a built-in": FromBuiltIn,
    "a part": lambda force: FromPart(Constant(force), cells=1),
    "a built-in super": lambda force: FromBuiltInSuper(Constant(force), cells=1),
}


@nested
@pytest.mark.parametrize("make", DOUBLED.values(), ids=DOUBLED)
def test_curves(make, nest):
    model = nest(make(0.25))
    np.testing.assert_allclose(model.logsf(TIMES), -0.5 * TIMES)
    np.testing.assert_allclose(model.hazard(TIMES), 0.5)
    assert model.mean() == pytest.approx(2)
    assert model.rvs(2000, rng=0).mean() == pytest.approx(2, rel=0.1)
    assert named(mle(nest(make(None))).summary().estimate, "force") == pytest.approx(RATE / 2, rel=1e-5)


@nested
def test_curves_in_logs_do_not_underflow(nest):
    class Steep(lk.Lifetime):
        power = positive()

        def _curves(self, t):
            log_t = lk.math.log(t)
            return Curves(self.power * log_t, lambda: lk.math.log(self.power) + (self.power - 1) * log_t)

    expected = lk.math.log(1e-14) - 10 if nest is NESTINGS["AnyOf"] else -2000
    assert nest(Steep(200)).logcdf(np.exp(-10)) == pytest.approx(expected)


def test_curves_have_their_five_logs():
    curves = Constant(0.5)._curves(TIMES)
    assert isinstance(curves, Curves)
    found = [curves.log_cumulative, curves.log_hazard, curves.log_sf, curves.log_cdf, curves.log_pdf]
    survival = np.exp(-0.5 * TIMES)
    np.testing.assert_allclose(np.exp(found), [0.5 * TIMES, [0.5] * 3, survival, 1 - survival, 0.5 * survival])


# _moments and _draw: these are wrong on purpose, so that their use shows


class Tripled(Constant):
    def _moments(self):
        return 3 / self.force, 5 / self.force**2

    def _draw(self, shape, rng):
        assert isinstance(shape, tuple) and isinstance(rng, np.random.Generator)
        return np.full(shape, 3 / self.force)


def test_moments():
    model = Tripled(0.5)
    assert (model.mean(), model.variance()) == (6, 20)
    assert lk.InOrder(model, lk.Exponential(1)).mean() == pytest.approx(7)
    assert lk.Mixture(model, lk.Exponential(1), weights=[0.5, None]).mean() == pytest.approx(3.5)


def test_moments_in_a_fit():
    log = infer.read(RELEASES[0] / "data/repair-log.csv", **FLEET)
    estimates = mle(Tripled(), log).summary().estimate
    assert estimates["mean_repair"] == pytest.approx(3 / named(estimates, "force"))


def test_draw():
    model = Tripled(0.5)
    assert model.rvs() == 6 and model.rvs((2, 3), rng=0).tolist() == [[6] * 3] * 2
    assert lk.AnyOf(model, lk.Fixed(10)).rvs(2).tolist() == [6, 6]
    assert lk.AllOf(model, lk.Fixed(1)).rvs(2).tolist() == [6, 6]
    assert lk.InOrder(model, lk.Fixed(1)).rvs(2).tolist() == [7, 7]
    assert pm.draw(model.dist(shape=2), mode=UNCOMPILED).tolist() == [6, 6]


def test_moments_and_draw_may_call_super():
    class Delayed(Constant):
        def _moments(self):
            mean, variance = super()._moments()
            return mean + 1, variance

        def _draw(self, shape, rng):
            return super()._draw(shape, rng) + 1

    assert (Delayed(0.5).mean(), Delayed(0.5).variance()) == pytest.approx((3, 4))
    np.testing.assert_allclose(Delayed(0.5).rvs(3, rng=0), Constant(0.5).rvs(3, rng=0) + 1)


# Advice to the fitting code


@pytest.mark.parametrize("nest", [NESTINGS["alone"], NESTINGS["AnyCell"]], ids=["alone", "AnyCell"])
def test_levels(nest):
    """An anchor changes the sampler's path from the same seed, and not the maximum. AnyOf has no level."""

    class Anchored(Power):
        def _levels(self):
            return [*super()._levels(), [("level",)]]

    plain, again, anchored = (
        named(nuts(nest(kind())).idata["posterior"], "level") for kind in (Power, Power, Anchored)
    )
    assert np.array_equal(plain, again) and not np.allclose(plain, anchored)
    assert mle(nest(Anchored())).log_likelihood == pytest.approx(mle(Power()).log_likelihood)


class Plateau(lk.Lifetime):
    """Flat wherever the prior reaches."""

    place = lk.Parameter(lk.Prior("Normal", mu=0, sigma=1), domain="real")

    def cumulative_hazard(self, t):
        return (0.001 + lk.math.exp(-((self.place - 50) ** 2))) * t


@nested
def test_guesses(nest):
    calls = []

    class Guided(Plateau):
        def _guesses(self, scale, fitted):
            calls.append((scale, list(fitted), float(self.place)))
            return super()._guesses(scale, fitted) | {("place",): 48.5}

    assert mle(nest(Guided())).log_likelihood == pytest.approx(BEST)
    scale, fitted, place = calls[0]
    assert scale == pytest.approx(np.quantile(DATA["time"], 0.75), rel=0.1) and fitted == [("place",)]
    assert abs(place) < 0.5  # the prior's median


def test_the_plateau_needs_its_guess():
    assert mle(Plateau()).log_likelihood < BEST - 10


@nested
def test_chart(nest):
    """A chart moves no maximum. Its log Jacobian is wrong on purpose, which pins the posterior of `power` at 3."""
    calls = set()

    class Charted(Power):
        def _chart(self, fitted):
            assert super()._chart(fitted) is None and set(fitted) == {("level",), ("power",)}

            def to_logs(x):
                calls.add("to_logs")
                return [x[0] - x[1], x[1]], -1e5 * (x[1] - np.log(3)) ** 2

            def from_logs(logs):
                calls.add("from_logs")
                return [logs[0] + logs[1], logs[1]]

            return Chart([("level",), ("power",)], to_logs, from_logs)

    charted, plain = (mle(nest(kind())).summary().estimate for kind in (Charted, Power))
    np.testing.assert_allclose(charted, plain, rtol=1e-4)
    assert calls == {"to_logs", "from_logs"}
    assert named(nuts(nest(Charted())).summary().estimate, "power") == pytest.approx(3, rel=0.01)


def test_chart_takes_keywords():
    chart = Chart(paths=[("level",)], to_logs=list, from_logs=tuple)
    assert (chart.paths, chart.to_logs, chart.from_logs) == ([("level",)], list, tuple)


@nested
def test_exchangeable(nest):
    class Pair(lk.Lifetime):
        one = positive()
        other = positive()

        def cumulative_hazard(self, t):
            return self.one * self.other * t

    class Sorted(Pair):
        def _exchangeable(self):
            return [*super()._exchangeable(), (("one",),), (("other",),)]

    def in_order(kind):
        posterior = nuts(nest(kind()), draws=100).idata["posterior"]
        return float((named(posterior, "one") <= named(posterior, "other")).mean())

    assert in_order(Sorted) == 1 and in_order(Pair) < 0.9


# Parameters may have any ordinary name, including those of the base class's private members

NAMES = [
    *("start", "levels", "count", "nodes", "phases", "curves", "draw", "fields", "numbers"),
    *("moments", "guesses", "chart", "exchangeable", "values", "entries", "leaves", "size", "sizes", "check"),
    *("derived", "twins", "arguments", "citation", "discrete", "redundant", "finest", "at"),
]


def with_parameter(name):
    members = {name: positive(), "cumulative_hazard": lambda self, t: getattr(self, name) * t}
    return type(f"With{name.title()}", (lk.Lifetime,), members)


@pytest.mark.parametrize("name", NAMES)
def test_ordinary_parameter_names(name):
    kind = with_parameter(name)
    model = kind(**{name: 0.5})
    assert getattr(model, name) == 0.5 and model.mean() == pytest.approx(2)
    np.testing.assert_allclose(model.rvs(3, rng=0), Constant(0.5).rvs(3, rng=0))
    assert mle(kind()).summary().estimate[name] == pytest.approx(RATE, rel=1e-5)


@pytest.mark.parametrize("name", NAMES[:9])
def test_ordinary_parameter_names_when_nested(name):
    kind = with_parameter(name)
    assert lk.InOrder(kind(0.5), lk.Exponential(1)).logsf(2.0) == pytest.approx(np.log(2 / np.e - np.exp(-2)), rel=1e-5)
    fit = nuts(lk.AnyOf(lk.AnyCell(kind(), cells=2), lk.Exponential(1e-14)))
    assert named(fit.summary().estimate, name) == pytest.approx(RATE / 2, rel=0.3)

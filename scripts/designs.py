"""The grid of designs that `calibrate_grid.py` tests. The simulators are plain NumPy, and share no code with the models.

Every design has two arms that do not differ, so one fit shows the coverage of its intervals, whether a right model is
said to misfit, and whether a contrast finds a difference that is not there.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

import infer
import likelihoods as lk

ARMS = ("control", "treated")
MOST_FRACTION = 2  # A table with a larger one would be refused as percentages, so it is simulated again.


@dataclass(frozen=True)
class Design:
    """`truth` holds the quantities whose intervals are checked, besides the first ratio of the contrast."""

    simulate: Callable  # from a random generator to a table
    model: object
    vary: dict
    truth: dict
    options: dict = field(default_factory=lambda: {"method": "mle"})
    at_boundary: bool = False  # a true value is zero, or as good as zero, so intervals may cover more often
    ratio: float = 1.0  # the true one; if it is not 1, the design measures power


def rows_of(**columns):
    """Return every combination of the columns' values."""
    return pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)


def overdispersed(rng, means, scatter):
    """Return counts whose true means scatter log-normally, which is not quite the gamma scatter of the model."""
    return rng.poisson(means * rng.lognormal(-(scatter**2) / 2, scatter, len(means)))


# Incidence: six stages, so the cumulative hazard is (age × rate)⁶ / 720.

STAGES, RATE = 6, 0.02


def incidence(rng, cases_in_all, scatter=0.0, hidden=False, years=1):
    frame = rows_of(arm=ARMS, period=2000 + np.arange(years), age_from=np.arange(30, 85, 5))
    frame["age_to"] = frame.age_from + 5
    rates = ((frame.age_to * RATE) ** STAGES - (frame.age_from * RATE) ** STAGES) / 720 / 5
    frame["person_years"] = cases_in_all / rates.sum()
    frame["cases"] = overdispersed(rng, rates * frame.person_years, scatter)
    if hidden:  # as CDC WONDER hides them
        is_hidden = frame.cases.between(1, 15)
        frame = frame.assign(cases=frame.cases.mask(is_hidden, 1), cases_max=np.where(is_hidden, 15, np.nan))
    return infer.Incidence(frame if years > 1 else frame.drop(columns="period"))


def registries(rng, count):
    """Both arms are seen in every registry. Registries differ in height, and tenfold in size."""
    frame = rows_of(registry=range(count), arm=ARMS, age_from=np.arange(40, 80, 10))
    frame["age_to"] = frame.age_from + 10
    rate = RATE * np.exp(rng.normal(0, 0.06, count))[frame.registry]
    frame["person_years"] = np.geomspace(5e4, 5e5, count)[frame.registry]
    rates = ((frame.age_to * rate) ** STAGES - (frame.age_from * rate) ** STAGES) / 720 / 10
    return infer.Incidence(frame.assign(cases=rng.poisson(rates * frame.person_years)))


# Event times: Weibull, with a shape of 1.5 and a scale of 10.


def lifetimes(rng, count, late_entry=False):
    entry = rng.uniform(0, 4, count) if late_entry else np.zeros(count)
    time = 10 * ((entry / 10) ** 1.5 + rng.exponential(size=count)) ** (1 / 1.5)
    censored_at = rng.uniform(5, 15, count)
    columns = {"time": np.minimum(time, censored_at), "event": time < censored_at, "arm": np.resize(ARMS, count)}
    return infer.EventTimes(columns | ({"entry": entry} if late_entry else {}))


def inspections(rng):
    """Each arm's 60 units are inspected five times, and the table has a count for each interval."""
    edges = np.array([0, 3, 6, 9, 12, 15, np.inf])
    counts = [np.histogram(10 * rng.weibull(1.5, 60), edges)[0] for _ in ARMS]
    columns = {"time": np.tile(edges[:-1], 2), "time_max": np.tile(edges[1:], 2), "weight": np.concatenate(counts)}
    return infer.EventTimes(columns, arm=np.repeat(ARMS, 6))


def steps(rng):
    """Each step is fatal with a chance of 0.3, and watching stops after eight."""
    time = rng.geometric(0.3, 80)
    return infer.EventTimes(np.minimum(time, 8), time <= 8, arm=np.resize(ARMS, 80))


def fault_log(rng, units):
    """Runs are exponential with a rate of 0.1, and repairs Weibull with a shape of 2 and a scale of 1."""
    rows = []
    for unit in range(units):
        now = rng.exponential(10)
        rows += [] if now < 60 else [(unit, np.nan, np.nan, ARMS[unit % 2])]
        while now < 60:
            repaired = now + rng.weibull(2)
            rows.append((unit, now, repaired, ARMS[unit % 2]))
            now = repaired + rng.exponential(10)
    return infer.RepairLog(
        pd.DataFrame(rows, columns=["unit", "failed", "repaired", "arm"]), window=(0, 60), fleet=units
    )


# Radiation


def log_survival(rng, frame, alpha, beta, between, ratio=1.0):
    """Each arm of each experiment acts as if its doses were off by a factor, whose log has the sd `between`."""
    curve = frame.groupby([name for name in ("arm", "experiment") if name in frame]).ngroup()
    factor = rng.lognormal(0, between, curve.max() + 1)[curve] * np.where(frame.arm == "treated", ratio, 1.0)
    dose = frame.dose * factor
    return -alpha * dose - beta * dose**2


def colonies(
    rng, experiments, dishes=3, alpha=0.3, beta=0.03, scatter=0.0, between=0.0, ratio=1.0, paired=True, **counting
):
    frame = rows_of(arm=ARMS, experiment=range(experiments), dose=[0, 1, 2, 4, 6, 8], dish=range(dishes)).drop(
        columns="dish"
    )
    if not paired:
        frame["experiment"] += experiments * (frame.arm == "treated")
    frame["cells"] = np.ceil(counting.get("wanted", 100) / 0.4 * np.exp(alpha * frame.dose + beta * frame.dose**2))
    plating = rng.uniform(0.3, 0.5, 2 * experiments)[frame.experiment]
    means = frame.cells * plating * np.exp(log_survival(rng, frame, alpha, beta, between, ratio))
    counts = overdispersed(rng, means, scatter)
    if "most" in counting:  # too many to count
        frame["colonies_max"] = np.where(counts >= counting["most"], np.inf, np.nan)
        counts = np.minimum(counts, counting["most"])
    return infer.Colonies(frame.assign(colonies=counts))


def fractions(rng, experiments, between=0.0):
    frame = rows_of(arm=ARMS, experiment=range(experiments), dose=[1, 2, 4, 6, 8], repeat=range(1 if between else 2))
    logs = log_survival(rng, frame, 0.3, 0.03, between) + 0.12 * rng.standard_t(4, len(frame))
    if logs.max() > np.log(MOST_FRACTION):
        return fractions(rng, experiments, between)
    return infer.SurvivingFraction(frame.drop(columns="repeat").assign(fraction=np.exp(logs)))


def aberrations(rng, cells, alpha=0.03):
    frame = rows_of(arm=ARMS, dose=[0, 0.25, 0.5, 1, 2, 3, 4, 5]).assign(cells=cells)
    yields = 0.002 + alpha * frame.dose + 0.06 * frame.dose**2
    return infer.Aberrations(frame.assign(aberrations=rng.poisson(cells * yields)))


def tumours(rng, doses, in_each):
    """A thousand clonogens, with α = 0.1 and β = 0.01, are given 30 fractions."""
    frame = rows_of(arm=ARMS, dose=np.linspace(45, 80, doses)).assign(fractions=30, tumours=in_each)
    survival = np.exp(-0.1 * frame.dose - 0.01 * frame.dose**2 / 30)
    return infer.TumourControl(frame.assign(controlled=rng.binomial(in_each, (1 - survival) ** 1000)))


def _of_incidence(**settings):
    return Design(partial(incidence, **settings), lk.ArmitageDoll(), {"rate": "arm"}, {"stages": STAGES, "rate": RATE})


def _of_registries(count):
    options = {"noise": "poisson", "chains": 2, "draws": 500, "progress": False}
    truth = {"stages": STAGES, "rate": RATE, "rate_spread": 0.06}
    return Design(partial(registries, count=count), lk.ArmitageDoll(), {"rate": "arm + (1 | registry)"}, truth, options)


def _of_lifetimes(simulate):
    return Design(simulate, lk.Weibull(), {"scale": "arm"}, {"shape": 1.5, "scale": 10})


def _of_doses(simulate, truth, varied=("alpha", "beta"), **settings):
    return Design(simulate, lk.LinearQuadratic(), dict.fromkeys(varied, "arm"), truth, **settings)


def _of_tumours(doses, in_each):
    simulate = partial(tumours, doses=doses, in_each=in_each)
    return Design(simulate, lk.LinearQuadratic(beta=0.01), {"clonogens": "arm"}, {"alpha": 0.1})


_CURVE = {"alpha": 0.3, "beta": 0.03, "SF2": np.exp(-0.72)}
_NO_BETA = {"alpha": 0.5, "SF2": np.exp(-1.0), "beta": 0.0}
_SAMPLED = {"chains": 2, "draws": 500, "progress": False}
DESIGNS = {
    "Incidence, 600 cases": _of_incidence(cases_in_all=600),
    "Incidence, 60,000 cases in five years": _of_incidence(cases_in_all=6e4, years=5),
    "Incidence, sparse: 40 cases": _of_incidence(cases_in_all=40),
    "Incidence, counts of 1-15 hidden": _of_incidence(cases_in_all=1500, hidden=True, years=3),
    "Incidence, 15% scatter": _of_incidence(cases_in_all=2e4, scatter=0.15),
    "Incidence, 5 pooled registries": _of_registries(5),
    "Incidence, 200 pooled registries": _of_registries(200),
    "Event times, 40 censored records": _of_lifetimes(partial(lifetimes, count=40)),
    "Event times, 1,000 with late entry": _of_lifetimes(partial(lifetimes, count=1000, late_entry=True)),
    "Event times, weighted inspections": _of_lifetimes(inspections),
    "Event times, discrete": Design(steps, lk.HitChain(targets=1, repair=0), {"hit": "arm"}, {"hit": 0.3}),
    "Fault log, 6 units": Design(
        partial(fault_log, units=6), lk.Weibull(), {"scale": "arm"}, {"shape": 2, "failure": 0.1}
    ),
    "Fault log, 40 units": Design(
        partial(fault_log, units=40), lk.Weibull(), {"scale": "arm"}, {"shape": 2, "failure": 0.1}
    ),
    "Colonies, one experiment, 15% scatter": _of_doses(partial(colonies, experiments=1, scatter=0.15), _CURVE),
    "Colonies, sparse: 4 a dish": _of_doses(
        partial(colonies, experiments=1, wanted=4), _CURVE, ["alpha"], at_boundary=True
    ),
    "Colonies, some too many to count": _of_doses(partial(colonies, experiments=1, most=115), _CURVE),
    "Colonies, β = 0": _of_doses(partial(colonies, experiments=1, alpha=0.5, beta=0), _NO_BETA, at_boundary=True),
    "Colonies, 3 identical experiments": _of_doses(partial(colonies, experiments=3, dishes=2), _CURVE),
    "Colonies, 3 experiments that scatter by 12%": _of_doses(
        partial(colonies, experiments=3, dishes=2, between=0.12), {}
    ),
    "The same, by sampling": _of_doses(partial(colonies, experiments=3, dishes=2, between=0.12), {}, options=_SAMPLED),
    "The same, each arm in its own experiments": _of_doses(
        partial(colonies, experiments=3, dishes=2, between=0.12, paired=False), {}
    ),
    "Colonies, 4 experiments, 8% scatter, a true ratio of 1.4": _of_doses(
        partial(colonies, experiments=4, dishes=2, between=0.08, ratio=1.4), {}, ratio=1.4
    ),
    "Surviving fractions, one experiment": _of_doses(partial(fractions, experiments=1), _CURVE, ["alpha"]),
    "Surviving fractions, 5 experiments that scatter by 10%": _of_doses(
        partial(fractions, experiments=5, between=0.1), {}
    ),
    "Aberrations, 100 cells a dose": _of_doses(
        partial(aberrations, cells=100), {"alpha": 0.03, "beta": 0.06}, ["beta"], at_boundary=True
    ),
    "Aberrations, 5,000 cells a dose": _of_doses(partial(aberrations, cells=5000), {"alpha": 0.03, "beta": 0.06}),
    "Aberrations, α = 0": _of_doses(
        partial(aberrations, cells=1000, alpha=0), {"alpha": 0.0, "beta": 0.06}, at_boundary=True
    ),
    "Tumour control, 6 doses of 8 tumours": _of_tumours(6, 8),
    "Tumour control, 300 patients": _of_tumours(150, 1),
}

"""The fits that are recorded for each release, and what is read from them. Only the public interface is used.

Each release has a folder here, written by scripts/record_release.py. Never record one again, and never change a
case: add another.
"""

import contextlib
import io
import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from pytensor.compile.mode import Mode

import infer
import likelihoods as lk
from infer.cli import main

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
UNCOMPILED = Mode("py", None)
BRIEF = {"chains": 2, "draws": 20, "tune": 100}  # too few to pass the diagnostics


def recorded(path):
    return json.loads(path.read_text(encoding="utf-8"))


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", infer.FitWarning)
        return function(*args, progress=False, **options)


def command(line):
    """The exit status and stdout of `multihit LINE`."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue()


def variables(idata):
    """Each variable of each group, with its dimensions."""
    return [
        f"{group}/{name}({', '.join(values.dims)})"
        for group in idata.children
        for name, values in idata[group].data_vars.items()
    ]


def pymc_summary(fit):
    """The free variables of the fit's PyMC model, and its log density at PyMC's initial point."""
    model = fit.pymc_model
    return {
        "free": [each.name for each in model.free_RVs],
        "logp": float(model.compile_logp(mode=UNCOMPILED)(model.initial_point(0))),
    }


_FITS = {}  # by case and the contents of its data file


@dataclass(frozen=True, eq=False)
class Case:
    """A model, its data, and the keywords of `infer.fit` and `infer.read`."""

    model: object
    data: str  # a bundled data set, or a file of simulated data in the release's folder
    options: dict = field(default_factory=dict)
    reading: dict = field(default_factory=dict)

    def table(self, release):
        with contextlib.chdir(release / "data"):  # so that a saved fit holds no absolute path
            return infer.read(self.data, **self.reading)

    def fit(self, release):
        """Fit the case with today's code. Releases that hold the same data share one fit."""
        path = release / "data" / self.data
        contents = path.read_bytes() if path.exists() else None
        if (self, contents) not in _FITS:
            _FITS[self, contents] = quietly(infer.fit, self.model, self.table(release), **self.options)
        return _FITS[self, contents]


MLE = {"method": "mle"}
NUTS = {"chains": 2, "draws": 1500}
FLEET = {"fleet": 8, "window": (0, 2000)}
ONE_PERIOD = {"where": {"period": 1955}}
ONE_SEX = {"where": {"sex": "F"}}
REGISTRIES = "simulated-registries.csv"
BOTH_POOLED = {"vary": {"stages": "(1 | registry)", "rate": "(1 | registry)"}}
ILLNESS = lk.SemiMarkov(
    {("well", "ill"): lk.Prior(), ("ill", "well"): 0.01, ("ill", "dead"): lk.Gamma(2)}, start="well"
)

ESTIMATED = {
    "armitage-doll-cohort-mle": Case(lk.ArmitageDoll(cells=1e8), "danish-lung", MLE | {"adjust": "cohort"}),
    "moolgavkar-mle": Case(lk.Moolgavkar([None, 0.01, 0.02, 0.03, 0.04]), "italian-bladder", MLE),
    "clonal-expansion-mle": Case(lk.ClonalExpansion([None], division=1, cells=1e6), "italian-bladder", MLE),
    "weibull-vary-mle": Case(lk.Weibull(), "rats", MLE | {"vary": {"scale": "rx + sex"}}),
    "late-entry-mle": Case(lk.AnyCell(lk.Gamma(), cells=10), "nickel", MLE),
    "fractions-mle": Case(lk.LinearQuadratic(), "fractions.csv", MLE | {"noise": "normal"}),
    "colonies-mle": Case(lk.MultiTarget(targets=2, repair=0.5), "colonies.csv", MLE | {"noise": "poisson"}),
    "tumour-control-mle": Case(lk.LinearQuadratic(beta=0.03), "tumour-control.csv", MLE),
    "repair-log-mle": Case(lk.Weibull(), "repair-log.csv", MLE, FLEET),
    "armitage-doll-nuts": Case(lk.ArmitageDoll(cells=1e8), "italian-bladder", NUTS),
    "log-normal-nuts": Case(lk.LogNormal(), "rats", NUTS),
    "colonies-nuts": Case(lk.LinearQuadratic(), "colonies.csv", NUTS | {"noise": "poisson"}),
    "aberrations-nuts": Case(lk.LinearQuadratic(), "aberrations.csv", NUTS),
    "repair-log-nuts": Case(lk.RepairableUnit(repair=lk.Gamma()), "repair-log.csv", NUTS, FLEET),
    "age-period-cohort-mle": Case(lk.ArmitageDoll(cells=1e8), "italian-bladder", MLE | {"adjust": "both"}),
    "pooled-nuts": Case(lk.ArmitageDoll(), REGISTRIES, NUTS | BOTH_POOLED | {"noise": "poisson"}, ONE_SEX),
}

SAVED = {
    "incidence-cohort": Case(lk.ArmitageDoll(cells=1e8), "italian-bladder", MLE | {"adjust": "cohort"}),
    "incidence-rates": Case(lk.Moolgavkar([None, None, 0.5], cells=1e4), "italian-bladder", BRIEF, ONE_PERIOD),
    "event-times-vary": Case(lk.Weibull(), "rats", MLE | {"vary": {"scale": "rx + sex"}}),
    "surviving-fraction": Case(lk.LinearQuadratic(), "survival", BRIEF),
    "colonies": Case(lk.LinearQuadratic(), "colonies.csv", MLE | {"noise": "poisson"}),
    "aberrations": Case(lk.LinearQuadratic(), "aberrations.csv", BRIEF),
    "tumour-control": Case(lk.LinearQuadratic(beta=0.03), "tumour-control.csv", MLE),
    "repair-log": Case(lk.LogNormal(), "repair-log.csv", MLE, FLEET),
    "pooled-correlated": Case(lk.ArmitageDoll(), REGISTRIES, BRIEF | BOTH_POOLED, ONE_SEX),
    "pooled-with-factor": Case(lk.ArmitageDoll(), REGISTRIES, BRIEF | {"vary": {"rate": "sex + (1 | registry)"}}),
    "factor-and-number": Case(lk.ArmitageDoll(), REGISTRIES, BRIEF | {"vary": {"rate": "sex + smokers"}}),
    "age-period-cohort": Case(lk.ArmitageDoll(cells=1e8), "italian-bladder", BRIEF | {"adjust": "both"}),
    "semi-markov": Case(ILLNESS, "rats", MLE, {"where": {"sex": "f", "rx": 1}}),
}
SAVED_BY_BATCH = "batch italian-bladder --where period=1955 --by period --model armitage-doll --method mle --workers 1"
SAVED_BY_STAGES = "stages italian-bladder --ages 40-79 --chains 2 --draws 20 --tune 100"

# What is asked of a saved fit, besides what is asked of them all. Each question returns a DataFrame or plain data.
_SEEN_AND_UNSEEN = ["B", "typical", "new"]
QUESTIONS = {
    "pooled-correlated": {
        "groups": lambda fit: fit.groups(),
        "seen and unseen groups": lambda fit: fit.predict(ages=[50, 70], registry=_SEEN_AND_UNSEEN),
    },
    "pooled-with-factor": {
        "groups": lambda fit: fit.groups(),
        "seen and unseen groups": lambda fit: fit.predict(ages=60, sex=["F", "M"], registry=_SEEN_AND_UNSEEN),
    },
    "factor-and-number": {
        "chosen covariates": lambda fit: fit.predict(ages=60, sex=["F", "M"], smokers=[20, 30]),
        "contrast": lambda fit: fit.contrast("sex").table,
    },
    "age-period-cohort": {
        "chosen ages": lambda fit: fit.predict(ages=[52, 67]),
    },
    "semi-markov": {
        "states": lambda fit: list(fit.model.states),
    },
    "stage-count": {
        "verdict": lambda count: count.verdict,
        "probabilities": lambda count: [list(pair) for pair in count.probabilities.items()],
        "assumptions": lambda count: count.assumptions,
    },
}


def answer(question, fit):
    """Put one of the QUESTIONS to a fit, which may have failed its diagnostics because it is brief."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", infer.FitWarning)
        return question(fit)

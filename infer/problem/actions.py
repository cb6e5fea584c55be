"""Build the problems that say where an exposure acts: one for each action and mechanism, and an empirical yardstick."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.responses.options import Given, Options
from infer.support.messages import InputError, unknown
from infer.tables.base import Table
from infer.tables.cohorts import Exposures, person_year_cells
from infer.tables.events import EventTimes
from infer.tables.incidence import Incidence, has_only_rates
from infer.terms.calendar import has_periods
from likelihoods import ArmitageDoll, Lifetime, Prior
from likelihoods.interface import log_normal
from likelihoods.multistage.acting_exposure import ACTIONS, ActingOnClone, ActingOnStages, ExcessRisk
from likelihoods.multistage.distorted_stages import DistortedStages

type Action = tuple[str, ...]  # the parts that the exposure acts on

# The probability of each action before the data. These are judgements: a pair should need evidence of both its parts.
PRIOR_PROBABILITIES: dict[Action, float] = {
    (): 0.25,
    **dict.fromkeys(combinations(ACTIONS, 1), 0.2),
    **dict.fromkeys(combinations(ACTIONS, 2), 0.05),
}
_SETTINGS = ("lag", "power", "dispersion")
_FEWEST_DOSES = 3  # besides zero, from which the shape of the dose response is fitted
# At the typical dose, a mutation is taken to be raised by as much as occurs anyway in this share of a life, and a clone
# to gain this much in its log size. Each prior spans a factor of about 20 either way.
_USUAL_SHARE = 0.5
_USUAL_GAIN = 0.7
_EFFECT_SD = 1.5


def name_of(action: Action) -> str:
    """Return an action's name in the results."""
    return " and ".join(action) or "none"


class Cohort:
    """A cohort as cells of person-years, with the typical exposure of its cases, and the problems that are fitted to it."""

    def __init__(self, table: Table, options: Options, covariates: str | Sequence[str] | None) -> None:
        """`covariates` are the columns that the baseline depends on. By default they are sex and period, where present."""
        if not isinstance(table, Incidence | EventTimes) or has_only_rates(table):
            raise InputError(
                f"This needs a cohort's cases and person-years, or its event times, which {table.source} lacks."
            )
        for name in (*options.parameters, *options.vary, *options.choices.keys() - {"noise"}):
            if name not in _SETTINGS or name in options.vary:
                raise unknown("setting for locating an exposure", name, _SETTINGS)
        self.exposures = Exposures.of(table)
        outcomes = table["event" if isinstance(table, EventTimes) else "cases"]
        if not outcomes[self.exposures.is_exposed(table.frame)].any():
            raise InputError(
                f"No one who was exposed in {table.source} has the disease, so there is no effect to locate. Check the "
                "columns of cases and of exposure."
            )
        self.covariates = _covariates(table, covariates)
        self.table = (
            person_year_cells(table, self.exposures, self.covariates) if isinstance(table, EventTimes) else table
        )
        self.notices = self.table.notices[len(table.notices) :]
        self._given = options.parameters
        self._options = self._fit_options(options)

        frame = self.table.frame
        self.oldest = float(frame.age_to.max())
        self.ages = ((frame.age_from + frame.age_to) / 2).to_numpy()
        self.is_exposed = self.exposures.is_exposed(frame) & (self.ages > frame[self.exposures.starts[0]].to_numpy())
        if not frame.cases[self.is_exposed].any():
            raise InputError(
                f"No case in {table.source} occurs after an exposure has begun. Check the ages of exposure."
            )
        self.typical_dose = self.typical(frame[self.exposures.doses].max(axis=1).to_numpy())
        self.typical_duration = 1.0  # An acute dose is not a rate.
        if self.exposures.ends:
            windows = zip(self.exposures.starts, self.exposures.ends, strict=True)
            durations = sum(
                np.maximum(np.minimum(self.table[end], self.ages) - self.table[start], 0) for start, end in windows
            )
            self.typical_duration = self.typical(np.asarray(durations))

    def typical(self, values: np.ndarray) -> float:
        """Return the median of a quantity among the exposed cases in which it is positive, to two digits."""
        weights = self.table["cases"] * self.is_exposed * (values > 0)
        if not weights.any():
            return 0.0
        return float(f"{np.quantile(values, 0.5, weights=weights, method='inverted_cdf'):.2g}")

    def _fit_options(self, options: Options) -> Options:
        terms = [
            name if name == "period" else f"C({name})" if name.isidentifier() else f"C(`{name}`)"
            for name in self.covariates
        ]
        vary = {"level": " + ".join(terms)} if terms else {}
        if options.choices.get("noise") == "poisson" or self._given.get("dispersion") == 0:
            return Options({"noise": "poisson"}, vary)
        small_scatter = log_normal(0.05, 1.2)  # a judgement: about 5%, within a factor of ten
        return Options(options.choices, vary, {"dispersion": self._given.get("dispersion", small_scatter)})

    def _problem(self, kind: type[Lifetime], **arguments: Given) -> Problem:
        count = len(self.exposures.doses)
        sizes = {"exposures": count, "windows" if self.exposures.ends else "acute_doses": count}
        ages = {"youngest": float(self.table["age_from"].min()), "oldest": self.oldest}
        return build_problem(kind(**sizes, **ages, **arguments), self.table, self._options)

    def yardstick(self) -> Problem:
        """Return the problem of a linear excess relative risk. It has a lag only if the user fixed one."""
        lag = self._given.get("lag")
        dose_received = self.typical_dose * self.typical_duration
        return self._problem(ExcessRisk, typical_dose=dose_received, lag=lag if isinstance(lag, int | float) else 0.0)

    def problems(self, action: Action) -> list[Problem]:
        """Return the problem of an action under each mechanism that has the parts it needs."""
        mutation = log_normal(_USUAL_SHARE * self.oldest / self.typical_duration, _EFFECT_SD)
        priors = {
            "early": mutation,
            "late": mutation,
            "promotion": log_normal(_USUAL_GAIN / self.typical_duration, _EFFECT_SD),
        }
        arguments: dict[str, Given] = {"typical_dose": self.typical_dose}
        if action:
            doses = self.table.frame[self.exposures.doses].to_numpy()
            has_many_doses = len(np.unique(doses[doses > 0])) >= _FEWEST_DOSES
            arguments["power"] = self._given.get("power", Prior() if has_many_doses else 1.0)
            arguments["lag"] = self._given.get("lag", DistortedStages.lag.default_prior(ArmitageDoll(), self.oldest))
        mechanisms = [ActingOnClone] if "promotion" in action else [ActingOnClone, ActingOnStages]
        return [
            self._problem(kind, **arguments, **{part: priors[part].copy() for part in action}) for kind in mechanisms
        ]


def _covariates(table: Table, given: str | Sequence[str] | None) -> list[str]:
    """Return the columns that the baseline depends on. `given` may be text with commas, or "none"."""
    if given is None:
        sexes = [name for name in table.frame if name.lower() == "sex" and table.frame[name].nunique() > 1]
        return sexes + (["period"] if table.kind == "incidence" and has_periods(table) else [])
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given)
    if names == ["none"]:
        return []
    for name in names:
        if name not in table:
            raise unknown("column to adjust for", name, table.frame.columns)
        table.refuse(table.frame[name].isna(), "a column to adjust for is missing. Fill it in or remove the row")
    return names

"""The chance of the event between two ages, for someone who is alive and free of it at the first.

If nobody died of anything else, the chance by age a would be F(a) = 1 - exp(H(start) - H(a)), where H is the fitted
cumulative hazard. Death from other causes, taken to be independent, ends the time at risk early. So the risk is the
mean of F at the age of that death or at the end of the span, whichever comes first. This is the usual integral of the
hazard times both survivals, integrated by parts. It needs only H, so it also holds where a hazard is infinite.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.estimation.estimate import Estimate
from infer.problem.conditions import Setting, grid_for, rows_beyond, setting_of, setting_text, spans_of
from infer.problem.problem import Problem, Theta
from infer.reading.life_table import LifeTable
from infer.responses.events import EventsPredictions
from infer.responses.incidence import IncidenceLikelihood
from infer.support.messages import InputError, listed, unknown
from infer.support.spread import Spread
from infer.terms.calendar import has_periods, period_length
from likelihoods import math as xp
from likelihoods.math import Numeric

# Three Gauss-Legendre nodes in each of at least this many panels keep the error well below 0.1% of the risk.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_FEWEST_PANELS = 30


@dataclass(frozen=True, eq=False)
class RiskQuestion:
    """Whose risk is asked for, and from which age to which. `conditions` holds the covariates and any period or cohort."""

    estimate: Estimate
    start: float
    end: float
    conditions: Setting
    life_table: LifeTable | None

    @property
    def problem(self) -> Problem:
        return self.estimate.problem

    @property
    def is_incidence(self) -> bool:
        return isinstance(self.problem.likelihood, IncidenceLikelihood)

    @property
    def axis(self) -> str:
        """The name of the column that `start` and `end` belong to."""
        return "age" if self.is_incidence else "time"

    @property
    def edges(self) -> np.ndarray:
        """Rising ages from the start to the end, between which the death rate is constant."""
        even = np.linspace(self.start, self.end, _FEWEST_PANELS + 1)
        if self.life_table is None:
            return even
        return np.union1d(even, self.life_table.between(self.start, self.end)[0])

    def risks(self, ends: np.ndarray) -> Spread:
        """Return the risk from the start to each of these ages, which must be among the later `edges`."""
        ages, chances = self._last_ages(ends)
        from_birth = (
            self.start == 0
        )  # then nothing has accumulated, and log H need not be evaluated where it is infinite
        grid = self._grid(ages if from_birth else np.append(self.start, ages))
        curve = "cumulative_risk" if self.is_incidence else "cumulative_hazard"  # the value of either is log H

        def log_odds(theta: Theta) -> list[Numeric]:
            curves = self.problem.predictions.curves(*self.problem.bind(theta, grid), grid)
            cumulative = xp.exp(curves[curve].value + np.zeros(len(grid)))
            gained = (cumulative if from_birth else cumulative[1:] - cumulative[0])[:, None]
            with_event = xp.contract(chances, -xp.expm1(-gained))
            without_event = xp.contract(chances, xp.exp(-gained))
            return [xp.log(with_event) - xp.log(without_event)]

        return self.estimate.spreads_of(self.problem.evaluator(log_odds), [xp.logistic])[0]

    def _grid(self, ages: np.ndarray) -> pd.DataFrame:
        return grid_for(
            self.problem, ages, {name: np.array([value], object) for name, value in self.conditions.items()}
        )

    def _last_ages(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ages at which the time at risk may end, and the chance of each, with a column for each of `ends`."""
        if self.life_table is None:
            return ends, np.eye(len(ends))
        edges = self.edges
        changes, band_rates = self.life_table.between(self.start, self.end)
        rates = band_rates[np.searchsorted(changes, edges[:-1], side="right") - 1]
        widths = np.diff(edges)
        alive = np.exp(-np.append(0, np.cumsum(rates * widths)))

        # These arrays have a row for each panel. Its deaths are shared among its nodes, so the chances sum to exactly 1.
        offsets = widths[:, None] * (1 + _NODES) / 2
        densities = _WEIGHTS * np.exp(-rates[:, None] * (offsets - offsets[:, :1]))
        deaths = -np.diff(alive)[:, None] * densities / densities.sum(axis=1, keepdims=True)
        death_ages = (edges[:-1, None] + offsets).ravel()

        dying = deaths.reshape(-1, 1) * (death_ages[:, None] < ends)
        surviving = np.diag(np.interp(ends, edges, alive))
        return np.append(death_ages, ends), np.vstack([dying, surviving])

    def whose(self) -> str:
        """Return the words for the period, cohort and covariates, such as "at the rates of 1993, with sex = F"."""
        covariates = dict(self.conditions)
        parts = []
        table = self.problem.table
        if self.is_incidence and "cohort" in covariates and "cohort" not in self.problem.covariates:
            parts.append(f"for people born in {covariates.pop('cohort'):g}")
        elif self.is_incidence and "period" in table:
            period = covariates.pop("period", None if has_periods(table) else table["period"][0])
            if period is None:
                parts.append("at the rates of all the periods of the data together")
            elif isinstance(period, str):  # a new or a typical one
                covariates["period"] = period
            else:
                length = period_length(table)
                name = f"the {length:g}-year period starting in" if length > 1 else "the period"
                parts.append(f"at the rates of {name} {period:g}")
        if covariates:
            parts.append(f"with {setting_text(covariates)}")
        return ", ".join(parts)

    def cautions(self) -> list[str]:
        """Return a warning if the span, or any condition, lies beyond the data, or if the span cuts an open band."""
        covered = spans_of(self.problem)
        grid = self.problem.predictions.implied(self._grid(np.array([self.start, self.end])))
        spans = [f"{name} {covered[name][0]:g} to {covered[name][1]:g}" for name in rows_beyond(covered, grid)]
        if not spans:
            return self._about_open_band()
        return [
            *self._about_open_band(),
            f"This risk reaches beyond the data, which cover only {listed(spans)}. Outside that range it rests on the "
            "model alone, and its interval does not allow for the model being wrong.",
        ]

    def _about_open_band(self) -> list[str]:
        """Return a warning if the span covers part of an open age band, within which the data cannot show the rate."""
        for start, end in self.problem.table.settings.get("open_bands", []):
            if start < self.start < end or start < self.end < end:
                return [
                    f"The data give one rate for all ages from {start:g}. So the risk in a part of that band rests on the "
                    "model alone, and a free hazard takes the rate to be constant there."
                ]
        return []


def question_of(
    estimate: Estimate, start: float, end: float, life_table: LifeTable | None, at: Mapping[str, Hashable]
) -> RiskQuestion:
    """Return the checked question. Each entry of `at` applies to the fit, to the life table, or to both."""
    problem = estimate.problem
    is_incidence = isinstance(problem.likelihood, IncidenceLikelihood)
    if not (is_incidence or isinstance(problem.predictions, EventsPredictions)):
        raise InputError(
            f"A risk needs a fit to incidence or to event times, and this one is to {problem.table.kind} data. Use "
            "predict for its curves."
        )
    start = _number("start", start)
    end = _number("end", end)
    if not 0 <= start < end:
        raise InputError(f"Cannot give a risk from {start:g} to {end:g}. Give a start of 0 or more, and a later end.")

    at = {name: value for name, value in at.items() if value is not None}
    for name, value in at.items():
        if np.ndim(np.array(value, object)):
            raise InputError(f"A risk is for one value of {name}. Ask for each in turn.")
    conditions = _conditions(problem, at, life_table)
    if life_table is not None:
        life_table = _matching(life_table, problem, at | conditions)
    return RiskQuestion(estimate, start, end, conditions, life_table)


def _number(name: str, value: Hashable) -> float:
    """Return a value as a finite number."""
    number = float(pd.to_numeric(str(value), errors="coerce"))
    if not np.isfinite(number):
        lifetime = " For a lifetime risk, end at an old age such as 100." if name == "end" else ""
        raise InputError(f"The {name} of a risk must be one finite number, and {value!r} is not.{lifetime}")
    return number


def _conditions(problem: Problem, at: Setting, life_table: LifeTable | None) -> Setting:
    """Return the entries of `at` that concern the fit, typed and completed. By default the period is the latest."""
    likelihood = problem.likelihood
    has_calendar = isinstance(likelihood, IncidenceLikelihood) and likelihood.calendar is not None
    time_scales = problem.predictions.time_scales
    used_by_fit = [*problem.covariates, *(time_scales if has_calendar else ())]
    if life_table is not None:
        at = {name: value for name, value in at.items() if name in used_by_fit or not life_table.column_named(name)}
    for name in at:
        if name not in (*problem.covariates, *time_scales):
            raise unknown("argument or covariate", name, dict.fromkeys(["mortality", *used_by_fit]))
    times = [name for name in time_scales if name in at and name not in problem.covariates]
    if "period" in time_scales and "period" in used_by_fit and has_periods(problem.table):
        if "period" in problem.covariates:
            at = {"period": problem.frame["period"].max(), **at}
        elif not times:
            at = {"period": problem.table["period"].max(), **at}
            times = ["period"]
    covariates = setting_of(problem, {name: value for name, value in at.items() if name not in times})
    return covariates | {name: _number(name, at[name]) for name in times}


def _matching(life_table: LifeTable, problem: Problem, asked: Setting) -> LifeTable:
    """Return the part of the life table for the group and time that were asked for, or else for those of the data."""
    frame = problem.table.frame
    shared_by_all = {str(name): frame[name].iloc[0] for name in frame if frame[name].nunique() == 1}
    life_table = life_table.of_group(asked, shared_by_all)
    if "period" not in life_table.table:
        return life_table
    if "cohort" in asked and "cohort" not in problem.covariates:
        return life_table.of_time(None, _number("cohort", asked["cohort"]))
    if "period" in asked:
        return life_table.of_time(_number("period", asked["period"]), None)
    if isinstance(problem.likelihood, IncidenceLikelihood) and "period" in frame:
        return life_table.of_time(frame["period"].max(), None)
    return life_table.of_time(None, None)

"""The problems behind a count of stages: one model with every distortion, and one for each distortion alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.responses import likelihood_for
from infer.responses.incidence import MISSED_FROM
from infer.responses.options import Given, Options
from infer.support.messages import InputError, notify, plural, unknown
from infer.tables.base import Table
from infer.terms.calendar import has_periods
from likelihoods import ArmitageDoll, ClonalExpansion, Prior
from likelihoods.interface import log_normal
from likelihoods.multistage.distorted_stages import DISTORTIONS, DistortedStages

ALL, POWER_LAW = "all together", "plain power law"
_OF_MODEL, _OF_TABLE = ("stages", "level", *DISTORTIONS), ("drift", "cohort_share", "missed", "dispersion")
_CHILDHOOD, _ADULTHOOD, _LEAST_BANDS = 15, 30, 4
_LONG = 10  # years of periods, from which their effects can be told from those of age


def adults(table: Table, youngest: float | None) -> Table:
    """The rows to count stages from."""
    if table.kind not in ("incidence", "event-times"):
        raise InputError(
            f"Stages are counted from incidence or event times, and {table.source} holds {table.kind} data."
        )
    if table.kind == "event-times":
        if not table["event"].any():
            raise InputError(f"{table.source} has no events, so there are no stages to count.")
        return table
    why = f"they begin before age {youngest}"
    if youngest is None:
        youngest = _ADULTHOOD if table["age_from"].min() < _CHILDHOOD else 0
        why = f"cancers of the young have other causes, so ages start at {youngest}. Choose others with --ages (youngest= in Python)"
    before, table = len(table.notices), table.without(table["age_from"] < youngest, why)
    notify(table.notices[before:])
    if (bands := len(set(table["age_from"]))) < _LEAST_BANDS:
        raise InputError(
            f"{table.source} has {plural(bands, 'age band')} from age {youngest:g}, and counting stages needs {_LEAST_BANDS}. "
            "Choose more ages with --ages (youngest= in Python)."
        )
    if not table["cases"].any():
        raise InputError(f"{table.source} has no cases from age {youngest:g}, so there are no stages to count.")
    return table


class Distortions:
    """`whole` has every distortion that is not switched off. `options.parameters` holds the user's numbers and priors."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self._incidence = table, table.kind == "incidence"
        valid = _OF_MODEL + _OF_TABLE * self._incidence
        if strange := [name for name in [*options.parameters, *options.vary] if name not in valid or options.vary]:
            raise unknown("setting for counting stages", "vary" if options.vary else strange[0], valid)
        given = {name: 0.0 if value is False else value for name, value in options.parameters.items()}
        if isinstance(given.get("stages"), int | float):
            raise InputError("The stages are what is counted. Give them a Prior, or leave them out.")
        oldest = likelihood_for(table, ArmitageDoll(), Options()).scale_for(())
        self._model = {name: value for name, value in given.items() if name in _OF_MODEL} | {"oldest": oldest}
        if self._incidence and "lag" not in given:  # years, whatever the ages
            self._model["lag"] = DistortedStages.lag.default_prior(ArmitageDoll(), 85)
        if not self._incidence and "level" not in given:
            self._model["level"] = log_normal(0.3, 3)
        self._noise, self._calendar, self._missed = Options(options.choices), Options(), Options()
        if self._incidence:
            self._read(given, options.choices)
        self.whole = self._problem(DISTORTIONS, self._calendar, self._missed)

    def _read(self, given: Mapping[str, Given], choices: Mapping[str, str]) -> None:
        table = self.table
        if choices.get("noise") == "poisson" or given.get("dispersion") == 0:
            self._noise = Options({"noise": "poisson"})
        else:
            noise = {name: value for name, value in choices.items() if name == "noise"}
            self._noise = Options(noise, parameters={"dispersion": _or(given.get("dispersion"), log_normal(0.05, 1.2))})
        if (table["age_from"] + table["age_to"]).max() / 2 > MISSED_FROM and given.get("missed") != 0:
            self._missed = Options(parameters={"missed": given.get("missed", Prior())})
        periods = has_periods(table)
        long = periods and np.ptp(table["period"]) >= _LONG
        if long or given.get("drift") != 0:
            assigned = "mixed" if periods and given.get("drift") != 0 else "cohort"
            defaults = {"adjust": "both" if long else "drift", "drift_to": assigned}
            own = {name: given[name] for name in ("drift", "cohort_share") if name in given}
            if periods and not long:  # a few years show a shock as much as a trend
                own["drift"] = _or(own.get("drift"), Prior("Normal", mu=0, sigma=0.015))
            chosen = defaults | {name: value for name, value in choices.items() if name != "noise"}
            if chosen["adjust"] not in ("both", "drift"):
                del chosen["drift_to"]
                own = {}
            self._calendar = Options(chosen, parameters=own)

    def _options(self, *parts: Options) -> Options:
        parts = (self._noise, *parts)
        return Options(
            {name: value for part in parts for name, value in part.choices.items()},
            parameters={name: value for part in parts for name, value in part.parameters.items()},
        )

    def _problem(self, present: tuple[str, ...], *parts: Options) -> Problem:
        absent = {name: 0.0 for name in DISTORTIONS if name not in present}
        return build_problem(DistortedStages(**self._model | absent), self.table, self._options(*parts))

    def power_law(self, table: Table) -> Problem:
        """As `infer.fit` has it by default."""
        return build_problem(ArmitageDoll(), table, Options(self._noise.choices))

    def singles(self) -> dict[str, Problem]:
        """By name. Where there are several periods, the distortions keep the effects of calendar time."""
        found, calendar = {POWER_LAW: self.power_law(self.table)}, self._calendar
        kept = [calendar] if has_periods(self.table) else []
        if calendar.choices.get("drift_to") == "mixed":
            for name in ("cohort", "period"):
                own = {key: value for key, value in calendar.parameters.items() if key != "cohort_share"}
                found[f"drift by {name}"] = self._problem(
                    (), Options(calendar.choices | {"drift_to": name}, parameters=own)
                )
            kept = [replace(calendar, choices=calendar.choices | {"drift_to": "cohort"}, parameters=own)]
        elif calendar.choices:
            found["drift" if "drift_to" in calendar.choices else "calendar time"] = self._problem((), calendar)
        found |= {name: self._problem((name,), *kept) for name in DISTORTIONS if self._model.get(name) != 0}
        if self._missed.parameters:
            found["cases missed over 80"] = self._problem((), self._missed, *kept)
        return found | {
            "two-stage clonal expansion": build_problem(ClonalExpansion(), self.table, self._options(*kept))
        }

    def halves(self) -> dict[str, Problem]:
        """The plain power law in the younger and the older half of the age bands."""
        starts = np.unique(self.table["age_from"]) if self._incidence else np.empty(0)
        if len(starts) < 8:
            return {}
        older = self.table["age_from"] >= starts[len(starts) // 2]
        parts = [self.table.without(rows, "the other half") for rows in (older, ~older)]
        return {
            f"ages {each['age_from'].min():g}-{each['age_to'].max() - 1:g}": self.power_law(each)
            for each in parts
            if all(part["cases"].sum() >= 10 for part in parts)
        }


def _or(given: Given, default: Prior) -> Given:
    return default if given is None or (isinstance(given, Prior) and not given.family) else given

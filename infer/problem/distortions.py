"""Build the problems behind a count of stages.

If cancer needs k stages, its incidence rises as age to the power k - 1. A *distortion* is anything else that changes
that slope. Three belong to the model: frailty, a background rate and a lag before diagnosis. Two belong to a table of
incidence: trends in calendar time, and cases that are missed in old age.

1. `adults` keeps the rows from which stages can be counted.
2. `Distortions.whole` allows for every distortion at once. The count without clonal growth comes from this problem.
3. `Distortions.with_growth` are its rivals, which have clonal growth and exactly the same distortions.
4. `Distortions.at_lag` fixes the lag, and `singles` allow for one distortion at a time, to show what moves the count.
5. `Distortions.halves` fit the plain power law to the young and the old apart, to show whether its slope changes.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.problem.stage_groups import Groups
from infer.responses import likelihood_for
from infer.responses.incidence import MISSED_FROM
from infer.responses.options import Given, Options
from infer.support.messages import InputError, notify, plural, unknown
from infer.tables.base import Table
from infer.tables.events import EventTimes
from infer.tables.incidence import has_only_rates
from infer.terms.calendar import has_periods
from likelihoods import ArmitageDoll, Lifetime, Prior
from likelihoods.interface import log_normal
from likelihoods.multistage.distorted_clone import DistortedClone
from likelihoods.multistage.distorted_stages import DISTORTIONS, HUMAN_SPAN, DistortedStages

ALL = "all together"
POWER_LAW = "plain power law"
GROWTH_COUNTS = (2, 3, 4, 5)
_LAGS = (0, 10, 20)  # years: from a clock that starts at birth to one that starts with smoking
# The parameters that the user may fix or give a prior. Those of the table exist only for incidence.
_OF_MODEL = ("stages", "level", *DISTORTIONS)
_OF_GROWTH = ("net_growth", "sojourn_time")
_OF_TABLE = ("drift", "cohort_share", "missed", "dispersion")

# These thresholds are judgements.
_CHILDHOOD = 15  # A table that begins below this age includes children,
_ADULTHOOD = 30  # and is then used only from this age, unless the user chooses another.
_LEAST_BANDS = 4  # of age: fewer can hardly show a slope and a bend
_LEAST_BANDS_TO_HALVE = 2 * _LEAST_BANDS
_LEAST_CASES_IN_HALF = 10  # fewer say almost nothing about a slope
_LONG_SPAN = 10  # years of periods, from which their effects can be told from those of age

# Events that begin within this share of the time covered, as those of childhood tumours do, set a limit to the lag.
# A longer one would hand each earlier event to the background, and the likelihood would jump at every one.
_EARLY = 0.1
# Times that end within these limits are taken to be the ages of adults, in years.
_ADULT_SPANS = (40, 125)


def adults(table: Table, youngest: float | None) -> Table:
    """Return the rows from which to count stages, or raise an InputError if the table cannot give a count.

    Event times are all kept. Incidence is kept from the age `youngest`, which by default leaves out the young if the
    table includes children.
    """
    if table.kind not in ("incidence", "event-times"):
        raise InputError(
            f"Stages are counted from incidence or event times, and {table.source} holds {table.kind} data."
        )
    if table.kind == "event-times":
        if not table["event"].any():
            raise InputError(f"{table.source} has no events, so there are no stages to count.")
        return table

    if youngest is None:
        youngest = _ADULTHOOD if table["age_from"].min() < _CHILDHOOD else 0
        why = (
            f"cancers of the young have other causes, so ages start at {youngest}. "
            "Choose others with --ages (youngest= in Python)"
        )
    else:
        why = f"they begin before age {youngest}"
    kept = table.without(table["age_from"] < youngest, why)
    notify(kept.notices[len(table.notices) :])

    band_count = len(set(kept["age_from"]))
    if band_count < _LEAST_BANDS:
        raise InputError(
            f"{kept.source} has {plural(band_count, 'age band')} from age {youngest:g}, and counting stages needs "
            f"{_LEAST_BANDS}. Choose more ages with --ages (youngest= in Python)."
        )
    if not has_only_rates(kept) and not kept["cases"].any():
        raise InputError(f"{kept.source} has no cases from age {youngest:g}, so there are no stages to count.")
    return kept


class Distortions:
    """The problems that count stages in one table. `whole` has every distortion that is not switched off."""

    def __init__(self, table: Table, options: Options, groups: Groups | None = None) -> None:
        """`options.parameters` holds the user's numbers and priors. Zero or False switches a distortion off."""
        table = groups.arranged(table) if groups else table
        self.table = table
        self.groups = groups
        self._is_incidence = table.kind == "incidence"
        given = _checked_parameters(options, self._is_incidence)
        oldest = likelihood_for(table, ArmitageDoll(), Options()).scale_for(())
        self._lifespan = HUMAN_SPAN if _ADULT_SPANS[0] <= oldest <= _ADULT_SPANS[1] else oldest
        self._model_arguments = _model_arguments(table, given, self._lifespan) | {"oldest": oldest}
        self.growth_arguments = _growth_arguments(given, self._lifespan)
        if self._is_incidence:
            self._noise = _noise_options(given, options.choices)
            self._missed = _missed_options(table, given)
            self._calendar = _calendar_options(table, given, options.choices)
        else:
            self._noise = Options(options.choices)
            self._missed = Options()
            self._calendar = Options()
        self.whole = self._problem(DISTORTIONS, self._calendar, self._missed)

    def _options(self, *parts: Options) -> Options:
        """Return the options for the noise, which every problem shares, merged with these."""
        parts = (self._noise, *parts)
        return Options(
            {name: value for part in parts for name, value in part.choices.items()},
            parameters={name: value for part in parts for name, value in part.parameters.items()},
        )

    def _built(self, model: Lifetime, *parts: Options) -> Problem:
        """Return the problem of this model and these options for the table, in which any groups have their own parts."""
        options = self._options(*parts)
        if self.groups:
            fitted = [str(leaf.path[0]) for leaf in model.walk_leaves() if not isinstance(leaf.value, float)]
            fitted += [name for name, value in options.parameters.items() if isinstance(value, Prior)]
            if "drift_to" in options.choices and "drift" not in options.parameters:
                fitted.append("drift")
            options = replace(options, vary=self.groups.formulas(fitted))
        return build_problem(model, self.table, options)

    def _problem(self, present: tuple[str, ...], *parts: Options) -> Problem:
        """Return the problem whose model has only the distortions `present`, and whose table has those in `parts`."""
        absent = {name: 0.0 for name in DISTORTIONS if name not in present}
        return self._built(DistortedStages(**self._model_arguments | absent), *parts)

    def _growing(self, **changes: Given) -> Problem:
        model = DistortedClone(**self._model_arguments | self.growth_arguments | {"stages": None} | changes)
        return self._built(model, self._calendar, self._missed)

    def with_growth(self) -> list[Problem]:
        """Return a problem with clonal growth for each whole count.

        Groups that are compared get one problem in which the counts need not be whole, so that their difference has an
        interval, and does not depend on which of them is the reference.
        """
        return [self._growing()] if self.groups else [self._growing(stages=count) for count in GROWTH_COUNTS]

    @property
    def lags(self) -> list[float]:
        """The lags to try. If the times are not adults' ages, they are the same shares of the time that is covered."""
        return [float(f"{lag * self._lifespan / HUMAN_SPAN:.2g}") for lag in _LAGS]

    def at_lag(self, lag: float, growth: bool) -> Problem | None:
        """Return the problem with this lag and every other distortion, or None if it could not explain the first cases.

        In incidence a background rate may explain them.
        """
        has_background = self._is_incidence and self._model_arguments.get("background") != 0
        if not has_background and lag and lag >= _time_of_first_cases(self.table):
            return None
        if growth:
            return self._growing(lag=lag)
        return self._built(DistortedStages(**self._model_arguments | {"lag": lag}), self._calendar, self._missed)

    def with_own_backgrounds(self) -> Problem | None:
        """Return the problem without growth in which each group has its own background, if `whole` has them share one."""
        if not self.groups or "background" not in self.whole.slot_names or "background" in self.whole.options.vary:
            return None
        vary = self.whole.options.vary
        options = replace(self.whole.options, vary=vary | {"background": vary["stages"]})
        return build_problem(self.whole.model, self.table, options)

    def power_law(self, table: Table) -> Problem:
        """Return the plain power law for this table, with the priors that `infer.fit` gives it by default."""
        return build_problem(ArmitageDoll(), table, Options(self._noise.choices))

    def singles(self) -> dict[str, Problem]:
        """Return by name the plain power law, and a problem for each distortion alone.

        Where there are several periods, the other distortions keep the effects of calendar time. Groups that are compared
        get the power law alone.
        """
        if self.groups:
            return {POWER_LAW: self._problem(())}
        problems = {POWER_LAW: self.power_law(self.table)}
        calendar = self._calendar
        kept = [calendar] if has_periods(self.table) else []
        if calendar.choices.get("drift_to") == "mixed":
            for scale in ("cohort", "period"):
                problems[f"drift by {scale}"] = self._problem((), _with_all_drift_to(scale, calendar))
            kept = [_with_all_drift_to("cohort", calendar)]
        elif calendar.choices:
            name = "drift" if "drift_to" in calendar.choices else "calendar time"
            problems[name] = self._problem((), calendar)
        for name in DISTORTIONS:
            if self._model_arguments.get(name) != 0:
                problems[name] = self._problem((name,), *kept)
        if self._missed.parameters:
            problems["cases missed over 80"] = self._problem((), self._missed, *kept)
        return problems

    def halves(self) -> dict[str, Problem]:
        """Return by name the plain power law in the younger and the older half of the age bands, if both have enough data."""
        if not self._is_incidence or self.groups:
            return {}
        band_starts = np.unique(self.table["age_from"])
        if len(band_starts) < _LEAST_BANDS_TO_HALVE:
            return {}
        is_older = self.table["age_from"] >= band_starts[len(band_starts) // 2]
        halves = [self.table.without(left_out, "the other half") for left_out in (is_older, ~is_older)]
        if not has_only_rates(self.table) and any(half["cases"].sum() < _LEAST_CASES_IN_HALF for half in halves):
            return {}
        return {
            f"ages {half['age_from'].min():g}-{half['age_to'].max() - 1:g}": self.power_law(half) for half in halves
        }


def _checked_parameters(options: Options, is_incidence: bool) -> dict[str, Given]:
    """Return the user's numbers and priors, with False read as zero. Refuse any that a count of stages cannot take."""
    valid = _OF_MODEL + _OF_GROWTH + (_OF_TABLE if is_incidence else ())
    if options.vary:
        raise unknown("setting for counting stages", "vary", valid)
    for name in options.parameters:
        if name not in valid:
            raise unknown("setting for counting stages", name, valid)
    given = {name: 0.0 if value is False else value for name, value in options.parameters.items()}
    if isinstance(given.get("stages"), int | float):
        raise InputError("The stages are what is counted. Give them a Prior, or leave them out.")
    return given


def _model_arguments(table: Table, given: Mapping[str, Given], lifespan: float) -> dict[str, Given]:
    """Return the arguments that all the mechanisms share: the user's, and priors that suit the kind of table."""
    arguments = {name: value for name, value in given.items() if name in _OF_MODEL}
    if table.kind == "incidence":
        arguments.setdefault("lag", DistortedStages.lag.default_prior(ArmitageDoll(), lifespan))
    else:
        # A judgement: a far greater share of a study's subjects have the event than of a registry's population.
        arguments.setdefault("level", log_normal(0.3, 3))
        first_event = _time_of_first_cases(table)
        if 0 < first_event < _EARLY * lifespan:
            arguments.setdefault("lag", Prior("Uniform", lower=0, upper=first_event))
    return arguments


def _growth_arguments(given: Mapping[str, Given], lifespan: float) -> dict[str, Given]:
    """Return the number or the prior for each parameter of clonal growth."""
    if any(given.get(name) == 0 for name in _OF_GROWTH):
        raise InputError("Clonal growth is always weighed against none. Give it a positive number or a Prior.")
    return {
        "net_growth": _given_or(
            given.get("net_growth"), DistortedClone.net_growth.default_prior(ArmitageDoll(), lifespan)
        ),
        "sojourn_time": _given_or(
            given.get("sojourn_time"), DistortedClone.sojourn_time.default_prior(ArmitageDoll(), lifespan)
        ),
    }


def _time_of_first_cases(table: Table) -> float:
    """Return the time by which there must have been a case."""
    if isinstance(table, EventTimes):
        return float(table.upper[table["event"] == 1].min())
    return float(table["age_to"].min())


def _noise_options(given: Mapping[str, Given], choices: Mapping[str, str]) -> Options:
    """Return the options for the noise of incidence, which has a fitted dispersion unless the user says otherwise."""
    if choices.get("noise") == "poisson" or given.get("dispersion") == 0:
        return Options({"noise": "poisson"})
    noise = {name: value for name, value in choices.items() if name == "noise"}
    small_scatter = log_normal(0.05, 1.2)  # a judgement: about 5%, within a factor of ten
    return Options(noise, parameters={"dispersion": _given_or(given.get("dispersion"), small_scatter)})


def _missed_options(table: Table, given: Mapping[str, Given]) -> Options:
    """Return the options for cases missed in old age. They are empty if no age band is that old, or if switched off."""
    middle_of_oldest_band = (table["age_from"] + table["age_to"]).max() / 2
    if middle_of_oldest_band > MISSED_FROM and given.get("missed") != 0:
        return Options(parameters={"missed": given.get("missed", Prior())})
    return Options()


def _calendar_options(table: Table, given: Mapping[str, Given], choices: Mapping[str, str]) -> Options:
    """Return the options for calendar time.

    By default there is a drift, which is a steady trend. With one period it belongs to the cohorts, and with several
    it is shared between cohorts and periods. A long span of periods also has an effect for each period and cohort.
    """
    has_several_periods = has_periods(table)
    is_long = has_several_periods and np.ptp(table["period"]) >= _LONG_SPAN
    has_drift = given.get("drift") != 0
    if not (is_long or has_drift):
        return Options()

    defaults = {
        "adjust": "both" if is_long else "drift",
        "drift_to": "mixed" if has_several_periods and has_drift else "cohort",
    }
    chosen = defaults | {name: value for name, value in choices.items() if name != "noise"}
    if chosen["adjust"] not in ("both", "drift"):  # the other adjustments have no drift to assign
        del chosen["drift_to"]
        return Options(chosen)

    parameters = {name: given[name] for name in ("drift", "cohort_share") if name in given}
    if has_several_periods and not is_long:
        # A few years show a shock as much as a trend. So the drift is judged to be within about 3% a year.
        parameters["drift"] = _given_or(parameters.get("drift"), Prior("Normal", mu=0, sigma=0.015))
    return Options(chosen, parameters=parameters)


def _with_all_drift_to(scale: str, calendar: Options) -> Options:
    """Return the options for calendar time with the whole drift assigned to "cohort" or to "period"."""
    parameters = {name: value for name, value in calendar.parameters.items() if name != "cohort_share"}
    return Options(calendar.choices | {"drift_to": scale}, parameters=parameters)


def _given_or(given: Given, default: Prior) -> Given:
    """Return what the user gave, or the default if that was nothing or an empty `Prior()`."""
    is_empty_prior = isinstance(given, Prior) and not given.family
    return default if given is None or is_empty_prior else given

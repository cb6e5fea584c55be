"""Carry a fit with fading trends into a future population, and summarise the result.

1. Each posterior draw gives the rates that its trends imply for the future rows.
2. Random future changes of the trends are added, for new periods and for cohorts not yet seen.
3. Cases are drawn with the fitted scatter and with counting error.
"""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.checks.outlook import FAN, Band, Change, HeldBack, Observed, Period
from infer.estimation.estimate import Estimate
from infer.problem.problem import Theta
from infer.responses.incidence import IncidenceLikelihood
from infer.support.spread import Interval, Spread
from infer.tables.base import Table
from infer.tables.incidence import Incidence
from infer.tables.standards import Standard
from infer.terms.fading import FadingCalendar
from likelihoods import Lifetime
from likelihoods.math import Numeric

PER = 1e5  # person-years, by convention
LATEST_YEARS = 5  # over which the latest rates are averaged, since one year's are noisy
_DRAWS = 4000  # which place the end of a 95% interval to about 2% of its half-width
# What counts as a sudden fall in the last period. These are judgements.
_FEWEST_FOR_A_FALL = 4  # periods
_LEAST_FALL = -0.05  # in the log rate
_SUDDEN = 3.5  # times the usual size of a change
_BANDS = ["age_from", "age_to"]


@dataclass(frozen=True)
class Projection:
    """Draws of each future row's true `rates` per person-year and of its `cases`, by draw and row of `frame`."""

    frame: pd.DataFrame
    rates: np.ndarray
    cases: np.ndarray

    def total(self, rows: np.ndarray) -> Interval:
        """Return the cases in some rows together: the median of their expected number, and the limits of their count."""
        expected = self.rates[:, rows] @ self.frame.person_years.to_numpy()[rows]
        counted = Spread.of(self.cases[:, rows].sum(axis=1))
        return Interval(float(np.median(expected)), float(counted.lower), float(counted.upper))


def projected(estimate: Estimate, future: Incidence, rng: np.random.Generator) -> Projection:
    """Return draws of the rates and the cases in the rows of a future population."""
    problem = estimate.problem
    likelihood = problem.likelihood
    assert isinstance(likelihood, IncidenceLikelihood) and isinstance(likelihood.calendar, FadingCalendar)
    calendar = likelihood.calendar
    future = copy.copy(future)
    future.frame = frame = future.frame.sort_values(["period", "age_from"])
    centred = likelihood.centred(future).frame

    def foreseen(theta: Theta) -> list[Numeric]:
        model, values = problem.bind(theta, frame)
        assert isinstance(model, Lifetime)
        log_rates = likelihood.log_band_rates(model, future) + calendar.log_ratio(values, centred)
        return [log_rates, values.single.get("dispersion", 0.0) + np.zeros(len(frame))]

    log_rates, dispersions = estimate.plausible(problem.evaluator(foreseen), _DRAWS, rng)
    rates = np.exp(log_rates + sum(effect.unforeseen(centred, _DRAWS, rng) for effect in calendar.fading))
    means = rates * frame.person_years.to_numpy()
    if dispersions.any():
        means = rng.gamma(dispersions**-2, means * dispersions**2)
    return Projection(frame, rates, rng.poisson(means))


def with_cases(table: Table) -> pd.DataFrame:
    """Return the rows of a table, with a count that is known only as a range taken at its midpoint."""
    frame = table.frame
    if "cases_max" not in frame:
        return frame
    return frame.assign(cases=(frame.cases + frame.cases_max.fillna(frame.cases)) / 2)


def latest(table: Table) -> pd.DataFrame:
    """Return each age band's cases and person-years in one period, on average over its last five years in the table."""
    frame = with_cases(table)
    last_periods = frame.groupby(_BANDS).period.transform("max")
    return frame[frame.period > last_periods - LATEST_YEARS].groupby(_BANDS)[["cases", "person_years"]].mean()


def at_unchanged_rates(recent: pd.DataFrame, rows: pd.DataFrame) -> float:
    """Return the cases that these rows would have at the rates of `latest`."""
    rates = (recent.cases / recent.person_years).reindex(pd.MultiIndex.from_frame(rows[_BANDS]))
    return float(rates.to_numpy() @ rows.person_years.to_numpy())


def periods_of(projection: Projection, recent: pd.DataFrame, standard: Standard) -> list[Period]:
    """Return the forecast for each period. `recent` is the result of `latest` for the data."""
    frame = projection.frame
    periods = []
    for period in frame.period.unique():
        positions = np.flatnonzero(frame.period == period)
        rows = frame.iloc[positions]
        rates = PER * projection.rates[:, positions]
        standardised = rates @ standard.weights(rows.age_from.to_numpy(), rows.age_to.to_numpy())
        by_rate = Spread.of(rates)
        cases = projection.total(positions)
        periods.append(
            Period(
                period=float(period),
                cases=cases,
                standardised_rate=Spread.of(standardised).interval(),
                change=_change(recent, rows, cases),
                by_age=[
                    Band(
                        float(row.age_from), float(row.age_to), projection.total(positions[[at]]), by_rate.interval(at)
                    )
                    for at, (_, row) in enumerate(rows.iterrows())
                ],
                cases_fan=np.quantile(projection.cases[:, positions].sum(axis=1), FAN, method="inverted_cdf")
                .astype(float)
                .tolist(),
                rate_fan=np.quantile(standardised, FAN, method="inverted_cdf").tolist(),
            )
        )
    return periods


def _change(recent: pd.DataFrame, rows: pd.DataFrame, cases: Interval) -> Change:
    """Split the change in cases, by changing first the population's size, then its ages, and last the rates."""
    assert cases.lower is not None and cases.upper is not None
    before = float(recent.cases.sum())
    resized = before * float(rows.person_years.sum() / recent.person_years.sum())
    aged = at_unchanged_rates(recent, rows)
    return Change(
        resized - before, aged - resized, Interval(cases.estimate - aged, cases.lower - aged, cases.upper - aged)
    )


def observed_periods(table: Table, standard: Standard) -> list[Observed]:
    """Return the cases and the standardised rate in each period of the data that has every age band."""
    frame = with_cases(table).sort_values(["period", "age_from"])
    band_count = len(frame[_BANDS].drop_duplicates())
    observed = []
    for period in frame.period.unique():
        rows = frame[frame.period == period]
        if len(rows) == band_count:
            weights = standard.weights(rows.age_from.to_numpy(), rows.age_to.to_numpy())
            rate = PER * weights @ (rows.cases / rows.person_years).to_numpy()
            observed.append(Observed(float(period), float(rows.cases.sum()), float(rate)))
    return observed


def about_last_period(observed: list[Observed]) -> list[str]:
    """Return a warning if the rate falls in the last period by far more than it usually changes."""
    if len(observed) < _FEWEST_FOR_A_FALL or not all(each.cases for each in observed):
        return []
    *earlier, last = np.diff(np.log([each.standardised_rate for each in observed]))
    counting_error = np.sqrt(1 / observed[-1].cases + 1 / observed[-2].cases)
    usual_size = max(float(np.std(earlier)), counting_error)
    if last > min(_LEAST_FALL, np.median(earlier) - _SUDDEN * usual_size):
        return []
    return [
        f"The rate in the last period, {observed[-1].period:g}, is {-np.expm1(last):.0%} below that of the one before, "
        "which is far more than it usually changes. If its registration is incomplete, leave it out: the forecast takes the "
        "fall for a new trend, and would be much too low."
    ]


def held_back(projection: Projection, recent: pd.DataFrame, truth: Table, first: float, last: float) -> HeldBack:
    """Return what happened in a span of the held-back periods, beside its forecasts."""
    positions = np.flatnonzero(projection.frame.period.between(first, last))
    rows = with_cases(truth)
    rows = rows[rows.period.between(first, last)]
    return HeldBack(first, last, float(rows.cases.sum()), projection.total(positions), at_unchanged_rates(recent, rows))

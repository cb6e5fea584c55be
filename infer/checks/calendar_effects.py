"""The effects of period and cohort, and their drifts, as the tables and the plot of a fit show them.

The fitted coefficients are not what a reader wants: they lack the drift, the reference level, and any level that follows
from the others. So every level is computed here from `Calendar.curve`. Where a calendar term varies by a covariate, it is
taken at the reference level, as other parameters are.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from infer.checks.record import Row
from infer.engine.program import Program
from infer.estimation.diagnostics import mixing
from infer.estimation.estimate import Estimate
from infer.problem.derived import values_at_reference
from infer.problem.problem import Problem, Theta
from infer.responses.incidence import IncidenceLikelihood
from infer.support.spread import Spread
from infer.terms.calendar import Calendar
from likelihoods import math as xp
from likelihoods.math import Numeric

_SAME_VALUE = 1e-12  # log rate ratios that are closer than this differ only by rounding


def calendar_of(problem: Problem) -> Calendar | None:
    """Return the calendar terms of a fit, or None if it has none."""
    return problem.likelihood.calendar if isinstance(problem.likelihood, IncidenceLikelihood) else None


def rate_ratios(estimate: Estimate) -> pd.DataFrame | None:
    """Return the rate ratio of every period and cohort with its limits, or None if the fit has no such effects."""
    calendar = calendar_of(estimate.problem)
    if calendar is None or not calendar.effects:
        return None
    spreads = estimate.spreads_of(_log_ratios(estimate.problem, calendar), [np.exp] * len(calendar.effects))
    tables = [
        pd.DataFrame({"scale": scale, "year": calendar.years(scale), **_columns("rate_ratio", spread)})
        for scale, spread in zip(calendar.effects, spreads, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def _columns(name: str, spread: Spread) -> dict[str, np.ndarray]:
    return {name: spread.estimate, "lower": spread.lower, "upper": spread.upper}


def _log_ratios(problem: Problem, calendar: Calendar) -> Program:
    """Return the function from theta to each effect at its times."""

    def log_ratios(theta: Theta) -> list[Numeric]:
        values = values_at_reference(problem, theta)
        return [calendar.curve(values, scale) for scale in calendar.effects]

    return problem.evaluator(log_ratios)


# The table of results


def coefficient_names(calendar: Calendar, scale: str) -> list[str]:
    """Return the names of the parameters behind one effect."""
    return [f"{each.name}[{each.label}]" for each in calendar.effects[scale].declarations() if each.name == scale]


def with_every_level(estimate: Estimate, rows: Mapping[str, Row]) -> dict[str, Row]:
    """Return the table of results with the log rate ratio of every period and cohort in place of their coefficients."""
    calendar = calendar_of(estimate.problem)
    if calendar is None or not calendar.effects:
        return dict(rows)
    evaluate = _log_ratios(estimate.problem, calendar)
    spreads = estimate.spreads_of(evaluate, [np.asarray] * len(calendar.effects))
    coefficients = {
        name: rows[name] for scale in calendar.effects for name in coefficient_names(calendar, scale) if name in rows
    }
    is_identified = bool(coefficients) and all(row.identified for row in coefficients.values())
    levels = {}
    for scale, spread, draws in zip(calendar.effects, spreads, evaluate(estimate.all_draws), strict=True):
        r_hat, ess = _mixing(estimate, draws)
        for index, year in enumerate(calendar.years(scale)):
            name = f"{scale}[{year:g}]"
            level = replace(_row(spread, index, is_identified), r_hat=_number(r_hat[index]), ess=_number(ess[index]))
            # A level that is itself a coefficient keeps that row, which also says how much its prior matters.
            is_coefficient = name in coefficients and abs(coefficients[name].estimate - level.estimate) < _SAME_VALUE
            levels[name] = coefficients[name] if is_coefficient else level
    return {name: row for name, row in rows.items() if name not in coefficients} | levels


def _mixing(estimate: Estimate, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the R-hat and the effective size of each column of the draws, or NaN where a column does not vary."""
    r_hat, ess = np.full((2, draws.shape[-1]), np.nan)
    varies = np.ptp(draws, axis=0) > _SAME_VALUE
    if varies.any():
        r_hat[varies], ess[varies], _ = mixing(draws[:, varies].reshape(*estimate.u.shape[:2], -1))
    return r_hat, ess


def _row(spread: Spread, index: int, is_identified: bool) -> Row:
    """Return the row of one level. It counts as determined by the data if all the coefficients behind the levels are."""
    interval = spread.interval(index)
    has_limits = interval.lower is not None and interval.upper is not None
    return Row(
        estimate=interval.estimate,
        sd=_number(spread.sd[index]) if has_limits else None,
        lower=interval.lower,
        upper=interval.upper,
        ess=None,
        r_hat=None,
        identified=is_identified,
        contraction=None,
        prior_sensitivity=None,
        conflict=False,
        unit="",
        prior=None,
        role="nuisance",
        bounded="both" if is_identified else None,
    )


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


# Drifts


def drifts(estimate: Estimate) -> pd.DataFrame | None:
    """Return the net drift and each age band's local drift, in percent a year (Rosenberg, Check and Anderson 2014).

    A local drift is the least-squares slope of a band's fitted log rates against the period. The net drift is the slope of
    the period terms plus that of the cohort terms. Each pair of a band and a period counts once in every slope. None of
    them depends on how a steady trend is shared between periods and cohorts.

    The result is None unless the calendar terms describe the whole change over several periods.
    """
    problem = estimate.problem
    likelihood = problem.likelihood
    calendar = calendar_of(problem)
    if calendar is None or not calendar.has_periods or "period" in problem.covariates:
        return None
    assert isinstance(likelihood, IncidenceLikelihood)
    cells = problem.frame[["age_from", "age_to", "period"]].assign(age=likelihood.middle_ages).drop_duplicates()
    bands, local_weights = _slopes_by_band(cells)
    years = cells.period.to_numpy() + calendar.to_years["period"]
    births = years - cells.age.to_numpy()

    def slopes(theta: Theta) -> list[Numeric]:
        values = values_at_reference(problem, theta)
        # The terms add up, so holding one scale still leaves the terms of the other and a constant.
        by_period = calendar.log_ratio_at(values, years, np.full(len(cells), births.mean()))
        by_cohort = calendar.log_ratio_at(values, np.full(len(cells), years.mean()), births)
        net = _weighted_sums(_slope_weights(years)[:, None], by_period) + _weighted_sums(
            _slope_weights(births)[:, None], by_cohort
        )
        return [net, _weighted_sums(local_weights, by_period + by_cohort)] if len(bands) else [net]

    backs: list[Callable[[np.ndarray], Numeric]] = [_as_percent] * (2 if len(bands) else 1)
    spreads = estimate.spreads_of(problem.evaluator(slopes), backs)
    numbers = pd.concat([pd.DataFrame(_columns("percent_per_year", spread)) for spread in spreads], ignore_index=True)
    ages = pd.DataFrame([(np.nan, np.nan), *bands], columns=["age_from", "age_to"])
    return pd.concat([pd.Series(["net"] + ["local"] * len(bands), name="drift"), ages, numbers], axis=1)


def _slopes_by_band(cells: pd.DataFrame) -> tuple[list[tuple[float, float]], np.ndarray]:
    """Return the bands that are seen in several periods, and a column of weights on the cells that gives each one's slope."""
    by_band = cells.groupby(["age_from", "age_to"]).indices
    by_band = {band: rows for band, rows in sorted(by_band.items()) if len(rows) > 1}
    weights = np.zeros((len(cells), len(by_band)))
    for column, rows in enumerate(by_band.values()):
        weights[rows, column] = _slope_weights(cells.period.to_numpy()[rows])
    return list(by_band), weights


def _slope_weights(times: np.ndarray) -> np.ndarray:
    """Return the weights whose sum with any values is their least-squares slope against these times."""
    return np.asarray(np.linalg.pinv((times - times.mean())[:, None])[0])


def _weighted_sums(weights: np.ndarray, log_ratios: Numeric) -> Numeric:
    """Return the sum of the cells' log rate ratios with each column of weights."""
    return xp.contract(weights, xp.array(log_ratios + np.zeros(len(weights)))[:, None])


def _as_percent(log_ratio: np.ndarray) -> np.ndarray:
    return np.asarray(100 * np.expm1(log_ratio))

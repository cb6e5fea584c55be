"""Age-standardised rates, observed and fitted, for each period and stratum of an incidence table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from infer.estimation.estimate import Estimate
from infer.problem.conditions import level_named
from infer.problem.problem import Problem, Theta
from infer.reading.ages import span_text
from infer.responses.incidence import IncidenceLikelihood
from infer.responses.incidence_predictions import allows_for_missed_cases
from infer.support.messages import InputError, listed, unknown
from infer.support.spread import COVERAGE, Spread, with_intervals
from infer.tables.incidence import RATE_PERSON_YEARS, has_only_rates
from infer.tables.standards import Standard
from likelihoods import math as xp
from likelihoods.math import Numeric

_TAIL = (1 - COVERAGE) / 2


def standardised_rates(
    estimate: Estimate, standard: Standard, at: Mapping[str, ArrayLike]
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the rates per 100,000 with a row for each period and stratum that `at` selects, then notices and warnings."""
    problem = estimate.problem
    likelihood = problem.likelihood
    if not isinstance(likelihood, IncidenceLikelihood):
        raise InputError(
            f"Age-standardised rates need incidence by age, and this fit is to {problem.table.kind} data. Use predict, "
            "without a standard, for its curves."
        )
    keys = [name for name in ("period", *likelihood.strata()) if name in problem.frame]
    rows = _selected(problem, keys, at)
    groups = [group for _, group in rows.groupby(keys, dropna=False, observed=True)] if keys else [rows]

    # These arrays have a column for each group. One with fewer bands than another is padded with weights of zero.
    positions = np.zeros((max(map(len, groups)), len(groups)), int)
    shares = np.zeros(positions.shape)
    for column, group in enumerate(groups):
        positions[: len(group), column] = group.index
        shares[: len(group), column] = standard.weights(group.age_from.to_numpy(), group.age_to.to_numpy())
    per_case = RATE_PERSON_YEARS * shares / likelihood.person_years[positions]

    def log_fitted(theta: Theta) -> list[Numeric]:
        expected = xp.exp(problem.log_expected(theta)[0])
        return [xp.log(xp.contract(per_case, xp.take(expected, positions)))]

    (fitted,) = estimate.spreads_of(problem.evaluator(log_fitted), [xp.exp])
    labels = pd.concat([group[keys].head(1) for group in groups], ignore_index=True)
    labels["ages"] = [_ages_of(group) for group in groups]
    table = with_intervals(labels, {"observed": _observed(likelihood, positions, per_case), "fitted": fitted})
    return table, _notices(likelihood, standard, groups), _cautions(table)


def _selected(problem: Problem, keys: list[str], at: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Return the rows of the table that have these values, indexed by their positions in it."""
    rows = problem.frame.reset_index(drop=True)
    for name, values in at.items():
        if name in ("age", "ages"):
            raise InputError("A standardised rate covers all the ages of the table. Leave out the ages, or fit fewer.")
        if not keys:
            raise InputError(f"The table has no periods or groups to choose from. Leave out {name}.")
        if name not in keys:
            raise unknown("column to select standardised rates by", name, keys)
        levels = [level_named(problem, name, value) for value in np.ravel(np.array(values, object))]
        rows = rows[rows[name].isin(levels)]
    if rows.empty:
        raise InputError(f"No rows of the table have these values of {listed(at)}. Leave them out to see every group.")
    return rows


def _observed(likelihood: IncidenceLikelihood, positions: np.ndarray, per_case: np.ndarray) -> Spread:
    """Return the observed rates with their gamma intervals (Fay and Feuer 1997, Statistics in Medicine 16:791).

    `per_case` is what one case in each row adds to its group's rate. The upper limit allows for one more case where it
    would add most. A suppressed count is at its least for the lower limit, and at its most for the upper.
    """
    table = likelihood.table
    least = table.as_fractions()["numerator"].to_numpy(float)
    most = np.fmax(least, table["cases_max"]) if "cases_max" in table else least
    least = least[positions]
    most = most[positions]
    rates = np.sum(per_case * (least + most) / 2, axis=0)
    missing = np.full(len(rates), np.nan)
    if has_only_rates(table):
        return Spread(rates, missing, missing, missing)
    one_more = np.arange(len(per_case))[:, None] == per_case.argmax(axis=0)
    lower = _gamma_quantiles(per_case, least, _TAIL)
    upper = _gamma_quantiles(per_case, most + one_more, 1 - _TAIL)
    return Spread(rates, missing, lower, upper)


def _gamma_quantiles(per_case: np.ndarray, cases: np.ndarray, share: float) -> np.ndarray:
    """Return a quantile of the gamma distribution with the mean and variance of each weighted sum of Poisson counts."""
    means = np.sum(per_case * cases, axis=0)
    variances = np.sum(per_case**2 * cases, axis=0)
    has_cases = means > 0
    scales = variances[has_cases] / means[has_cases]
    quantiles = np.zeros(len(means))
    quantiles[has_cases] = scales * gammaincinv(means[has_cases] / scales, share)
    return quantiles


def _ages_of(group: pd.DataFrame) -> str:
    """Return the ages that a group's bands cover, as in "30-84", or "0-4 and 15-84" if some are missing."""
    starts = np.setdiff1d(group.age_from, group.age_to)
    ends = np.setdiff1d(group.age_to, group.age_from)
    return listed(map(span_text, starts, ends), len(starts))


def _is_truncated(standard: Standard, group: pd.DataFrame) -> bool:
    """Return whether a group's bands leave out some ages of the standard. Any part of its open group stands for all."""
    is_open = np.isinf(standard.ends[-1])
    last_age = standard.starts[-1] if is_open else standard.ends[-1]
    reaches_end = group.age_to.max() > last_age if is_open else group.age_to.max() >= last_age
    has_gaps = len(np.setdiff1d(group.age_from, group.age_to)) > 1
    return bool(group.age_from.min() > standard.starts[0] or has_gaps or not reaches_end)


def _notices(likelihood: IncidenceLikelihood, standard: Standard, groups: list[pd.DataFrame]) -> list[str]:
    """Return the sentences that say what the rates are."""
    notices = [f"The rates are per 100,000 person-years, standardised to {standard.title}, with 95% intervals."]
    truncated = dict.fromkeys(_ages_of(group) for group in groups if _is_truncated(standard, group))
    if truncated:
        notices.append(
            f"They are truncated rates, for ages {' or '.join(truncated)} only. Do not compare them with rates for all ages."
        )
    if any(group.age_from.min() < standard.starts[0] or group.age_to.max() > standard.ends[-1] for group in groups):
        notices.append(
            f"The standard covers only ages {span_text(standard.starts[0], standard.ends[-1])}, so the table's other "
            "ages have no weight."
        )
    if has_only_rates(likelihood.table):
        notices.append("The table has no counts, so the observed rates have no intervals.")
    if "cases_max" in likelihood.table:
        notices.append("A suppressed count is taken at the middle of its range, and the interval allows for all of it.")
    if allows_for_missed_cases(likelihood):
        notices.append("The fitted rates, like the observed ones, leave out the cases that are missed in old age.")
    return notices


def _cautions(table: pd.DataFrame) -> list[str]:
    """Return a warning if the rows cannot be compared with each other."""
    if table["ages"].nunique() == 1:
        return []
    return [
        "The rows cover different ages (see the column ages), so their rates cannot be compared. Fit only the ages that "
        "they share, with --ages (ages= in Python)."
    ]

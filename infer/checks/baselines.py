"""Fit lifelines' standard distributions to event times, as baselines in a maximum-likelihood comparison.

1. Divide the times by the data's typical time, so that lifelines' starting values work whatever the unit.
2. Let lifelines fit each distribution, with the same censoring, late entry and weights as our own likelihood.
3. Compute each row's log-likelihood from the fitted hazard, in the data's unit of time, so that it can be compared
   row by row with that of our models.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from infer.responses.records import RecordLikelihood
from likelihoods import Lifetime

if TYPE_CHECKING:
    from lifelines.fitters import ParametricUnivariateFitter

_FITTERS = ("ExponentialFitter", "WeibullFitter", "LogNormalFitter", "LogLogisticFitter")
_ANY_TIME = 1.0  # stands in for a time at which lifelines cannot or need not be asked; the answer is discarded


@dataclass(frozen=True)
class _ScaledTimes:
    """Each row's times over the typical time. It is watched from `entry`, and its event lies from `lower` to `upper`."""

    lower: np.ndarray
    upper: np.ndarray  # infinite if the row is right-censored
    entry: np.ndarray


def baselines(response: RecordLikelihood[Lifetime]) -> tuple[dict[str, tuple[np.ndarray, int]], list[str]]:
    """Return by name each baseline's log-likelihood of each row and number of parameters, and warnings of any that failed.

    `response` is the likelihood of the event times.
    """
    import lifelines
    from lifelines.exceptions import ConvergenceError

    records = response.records
    scale = response.typical_time
    times = _ScaledTimes(records["time"] / scale, records.upper / scale, response.entry / scale)
    fits = {}
    warnings = []
    for name in _FITTERS:
        fitter = getattr(lifelines, name)()
        try:
            _fit(fitter, response, times)
        except (ConvergenceError, ValueError) as error:
            first_line = str(error).strip().splitlines()[0]
            warnings.append(f"lifelines' {name} is left out: {first_line}")
            continue
        fits[f"lifelines {name}"] = (_log_likelihoods(fitter, response, times), len(fitter.params_))
    return fits, warnings


def _fit(fitter: "ParametricUnivariateFitter", likelihood: RecordLikelihood[Lifetime], times: _ScaledTimes) -> None:
    """Fit the distribution in place, to the rows that were watched for some time."""
    records = likelihood.records
    ends_after_entry = times.upper > times.entry
    is_informative = (times.lower > times.entry) | np.isfinite(times.upper)  # not censored as soon as it entered
    used = ends_after_entry & is_informative
    options = {"entry": times.entry[used] if times.entry.any() else None, "weights": likelihood.weights[used]}
    if (records.exact | np.isinf(times.upper)).all():
        fitter.fit(times.lower[used], records["event"][used], **options)
    else:
        fitter.fit_interval_censoring(times.lower[used], times.upper[used], **options)


def _log_likelihoods(
    fitter: "ParametricUnivariateFitter", likelihood: RecordLikelihood[Lifetime], times: _ScaledTimes
) -> np.ndarray:
    """Return each row's weighted log-likelihood: that of surviving from `entry` to `lower`, and of how it then ends."""
    is_exact = likelihood.records.exact
    at_lower = _cumulative_hazard(fitter, times.lower)
    at_upper = _cumulative_hazard(fitter, times.upper)
    at_entry = _cumulative_hazard(fitter, times.entry)
    hazard = fitter.hazard_at_times(np.where(is_exact, times.lower, _ANY_TIME)).to_numpy() / likelihood.typical_time
    chance_in_interval = -np.expm1(at_lower - at_upper)  # 1 if the row is right-censored
    ending = np.where(is_exact, hazard, chance_in_interval)
    return np.asarray((np.log(ending) - at_lower + at_entry) * likelihood.weights)


def _cumulative_hazard(fitter: "ParametricUnivariateFitter", times: np.ndarray) -> np.ndarray:
    """Return the fitted cumulative hazard. At zero and at infinity it equals the time."""
    is_inside = (times > 0) & np.isfinite(times)
    fitted = fitter.cumulative_hazard_at_times(np.where(is_inside, times, _ANY_TIME)).to_numpy()
    return np.where(is_inside, fitted, times)

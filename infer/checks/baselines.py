"""lifelines' parametric fits, as baselines in a maximum-likelihood comparison of event times."""

import numpy as np

from infer.responses.records import RecordLikelihood
from likelihoods import Lifetime

_FITTERS = ("ExponentialFitter", "WeibullFitter", "LogNormalFitter", "LogLogisticFitter")


def baselines(response: RecordLikelihood[Lifetime]) -> tuple[dict[str, tuple[np.ndarray, int]], list[str]]:
    """Each baseline's log-likelihood by row and its number of parameters; and a warning for any that failed."""
    import lifelines
    from lifelines.exceptions import ConvergenceError
    from lifelines.fitters import ParametricUnivariateFitter

    table = response.records
    # In units of the data's own scale, where lifelines' starting values work whatever the unit of time.
    low, high, entry = (each / response.typical_time for each in (table["time"], table.upper, response.entry))
    used, found, failed = high > entry, {}, []
    used &= (low > entry) | np.isfinite(high)
    options = {"entry": entry[used] if entry.any() else None, "weights": response.weights[used]}
    for name in _FITTERS:
        fitter = getattr(lifelines, name)()
        try:
            if (table.exact | np.isinf(high)).all():
                fitter.fit(low[used], table["event"][used], **options)
            else:
                fitter.fit_interval_censoring(low[used], high[used], **options)
        except (ConvergenceError, ValueError) as error:
            failed.append(f"lifelines' {name} is left out: {str(error).strip().splitlines()[0]}")
            continue

        def cumulative(t: np.ndarray, fitter: ParametricUnivariateFitter = fitter) -> np.ndarray:
            inside = (t > 0) & np.isfinite(t)
            return np.where(inside, fitter.cumulative_hazard_at_times(np.where(inside, t, 1.0)).to_numpy(), t)

        hazard = fitter.hazard_at_times(np.where(table.exact, low, 1.0)).to_numpy() / response.typical_time
        ending = np.where(table.exact, hazard, -np.expm1(cumulative(low) - cumulative(high)))
        found[f"lifelines {name}"] = (
            (np.log(ending) - cumulative(low) + cumulative(entry)) * response.weights,
            len(fitter.params_),
        )
    return found, failed

"""Kaplan-Meier and Nelson-Aalen curves of the data, against the same curves of data simulated from the fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from infer._style import BAND, LINE

if TYPE_CHECKING:
    from infer._fit import Fit


def estimates(time: Any, event: Any, entry: np.ndarray, weights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Survival and cumulative hazard at these times."""
    from lifelines import KaplanMeierFitter, NelsonAalenFitter

    kept = time > entry
    options = {"entry": entry[kept] if entry.any() else None, "timeline": at, "weights": np.round(weights[kept] * 1e6)}
    cumulative = (
        NelsonAalenFitter(nelson_aalen_smoothing=False).fit(time[kept], event[kept], **options).cumulative_hazard_
    )
    try:
        survival = KaplanMeierFitter().fit(time[kept], event[kept], **options).survival_function_
    except Exception:  # with late entry, lifelines refuses when the few at risk early on all fail
        survival = np.exp(-cumulative)
    return np.array([survival.to_numpy()[:, 0], cumulative.to_numpy()[:, 0]])


def plot_events(fit: "Fit", axes: list[Any], simulated: Any) -> None:
    table: Any = fit.data
    response: Any = fit._problem.response
    middle = np.where(table["event"] == 1, (table["time"] + table.upper) / 2, table["time"])
    at = np.linspace(response._entry.min(), middle.max(), 120)
    seen = estimates(middle, table["event"], response._entry, response.weights, at)
    pairs = zip(simulated["time"].to_numpy()[:60], simulated["event"].to_numpy()[:60], strict=True)
    low, high = np.quantile(
        [estimates(*pair, response._entry, response.weights, at) for pair in pairs], [0.025, 0.975], axis=0
    )
    fitted = None
    if not fit._problem.covariates:  # given survival to the first entry, as the estimates are
        cumulative = fit.predict(at)["cumulative_hazard"].to_numpy()
        fitted = [np.exp(cumulative[0] - cumulative), cumulative - cumulative[0]]
    midpoints = "" if (table.exact | (table["event"] == 0)).all() else ", intervals at their midpoints"
    for n, (ax, label, name) in enumerate(
        zip(axes, ("survival", "cumulative hazard"), ("Kaplan-Meier", "Nelson-Aalen"), strict=False)
    ):
        ax.fill_between(at, low[n], high[n], color=BAND, linewidth=0, label="95% of simulated data")
        ax.step(at, seen[n], where="post", color="black", label=f"data ({name}{midpoints})")
        if fitted:
            ax.plot(at, fitted[n], color=LINE, label="fit")
        ax.set(xlabel="time", ylabel=label)
        ax.legend(frameon=False, fontsize=8)

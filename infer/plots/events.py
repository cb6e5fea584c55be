"""Kaplan-Meier and Nelson-Aalen curves of the data, against the same curves of data simulated from the fit."""

import contextlib

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from infer.estimation.uncertainty import Uncertainty
from infer.plots.style import BAND, LINE
from infer.responses.records import RecordResponse, nelson_aalen
from likelihoods import Lifetime


def _estimate(
    time: np.ndarray, event: np.ndarray, entry: np.ndarray, weights: np.ndarray, at: np.ndarray, survival: bool
) -> np.ndarray:
    from lifelines import KaplanMeierFitter
    from lifelines.exceptions import StatError

    kept = time > entry
    if survival and kept.any():
        with contextlib.suppress(
            StatError
        ):  # with late entry, lifelines refuses when the few at risk early on all fail
            options = {
                "entry": entry[kept] if entry.any() else None,
                "timeline": at,
                "weights": np.round(weights[kept] * 1e6),
            }
            return np.asarray(KaplanMeierFitter().fit(time[kept], event[kept], **options).survival_function_)[:, 0]
    times, cumulative = nelson_aalen(time, event, entry, weights)
    steps = np.append(0.0, cumulative)[np.searchsorted(times, at, side="right")]
    return np.exp(-steps) if survival else steps


def plot_events(
    known: Uncertainty, response: RecordResponse[Lifetime], axes: list[Axes], simulated: xr.Dataset
) -> None:
    """Survival and cumulative hazard; or for a fault log, the lengths of repairs and of runs."""
    records, panels = response.records, response.panels()
    middle = np.where(records["event"] == 1, (records["time"] + records.upper) / 2, records["time"])
    midpoints = "" if (records.exact | (records["event"] == 0)).all() else ", intervals at their midpoints"
    views = [("", True), ("", False)] if "" in panels else [("repair", True), ("running", True)]
    for ax, (name, survival) in zip(axes, views, strict=False):
        rows = panels[name]
        if not (positive := middle[rows & (middle > 0)]).size:
            continue
        entry, weights = response.entry[rows], response.weights[rows]
        at = (
            np.geomspace(positive.min() / 2, positive.max(), 150)
            if name
            else np.linspace(entry.min(), positive.max(), 120)
        )
        pairs = zip(*(simulated[column].to_numpy()[:60, rows] for column in ("time", "event")), strict=True)
        low, high = np.quantile(
            [_estimate(time, event, entry, weights, at, survival) for time, event in pairs], [0.025, 0.975], axis=0
        )
        ax.fill_between(at, low, high, color=BAND, linewidth=0, label="95% of simulated data")
        seen = _estimate(middle[rows], records["event"][rows], entry, weights, at, survival)
        ax.step(
            at,
            seen,
            where="post",
            color="black",
            label=f"data ({'Kaplan-Meier' if survival else 'Nelson-Aalen'}{midpoints})",
        )
        if not name and not known.problem.covariates:  # given survival to the first entry, as the estimates are
            cumulative = known.predict(pd.DataFrame({"time": at}))["cumulative_hazard"].to_numpy()
            ax.plot(
                at,
                np.exp(cumulative[0] - cumulative) if survival else cumulative - cumulative[0],
                color=LINE,
                label="fit",
            )
        label = "fraction lasting longer" if name else "survival" if survival else "cumulative hazard"
        ax.set(xlabel=f"{name} time".strip(), ylabel=label, xscale="log" if name else "linear")
        ax.legend(frameon=False, fontsize=8)

"""Kaplan-Meier and Nelson-Aalen curves of the data, against the same curves of data simulated from the fit."""

import contextlib

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from infer.estimation.estimate import Estimate
from infer.plots.style import BAND, LINE, conditions_text, plain, shade_beyond
from infer.problem.conditions import spans_of
from infer.responses.display import SurvivalPicture
from infer.responses.records import nelson_aalen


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
    ax: Axes, estimate: Estimate, picture: SurvivalPicture, simulated: xr.Dataset, reach: np.ndarray
) -> None:
    """Draw a survival curve or a cumulative hazard of the data, over those of simulated data. The fit reaches `reach` too."""
    records, name, survival, covariates = picture.records, picture.name, picture.survival, estimate.problem.covariates
    middle = np.where(records["event"] == 1, (records["time"] + records.upper) / 2, records["time"])
    midpoints = "" if (records.exact | (records["event"] == 0)).all() else ", intervals at their midpoints"
    groups = _groups(records.frame[covariates])
    for n, (label, members) in enumerate(groups.items()):
        rows = picture.rows & members
        if not (positive := middle[rows & (middle > 0)]).size:
            continue
        entry, weights = picture.entry[rows], picture.weights[rows]
        at = (
            np.geomspace(positive.min() / 2, positive.max(), 150)
            if name
            else np.linspace(entry.min(), positive.max(), 120)
        )
        pairs = zip(
            *(simulated[column].to_numpy()[: 60 // min(len(groups), 2), rows] for column in ("time", "event")),
            strict=True,
        )
        low, high = np.quantile(
            [_estimate(time, event, entry, weights, at, survival) for time, event in pairs], [0.025, 0.975], axis=0
        )
        colour = f"C{n}" if label else None
        ax.fill_between(
            at,
            low,
            high,
            color=colour or BAND,
            alpha=0.15 if label else 1,
            linewidth=0,
            label=None if n else "95% of simulated data",
        )
        seen = _estimate(middle[rows], records["event"][rows], entry, weights, at, survival)
        method = f"{'Kaplan-Meier' if survival else 'Nelson-Aalen'}{midpoints}"
        ax.step(at, seen, where="post", color=colour or "black", label=plain(label or f"data ({method})"))
        conditions = records.frame.loc[rows, covariates].drop_duplicates()
        if not name and (not covariates or len(conditions) == 1):
            grid = pd.DataFrame({"time": np.linspace(at[0], np.append(reach, at[-1]).max(), 120)})
            grid = grid.merge(conditions, how="cross") if covariates else grid
            cumulative = estimate.predict(grid)["cumulative_hazard"].to_numpy()
            cumulative = cumulative - cumulative[0]  # given survival to the first entry, as the estimates are
            ax.plot(
                grid.time,
                np.exp(-cumulative) if survival else cumulative,
                color=colour or LINE,
                linewidth=1,
                label=None if n else "fit",
            )
    if not name and reach.size:
        shade_beyond(
            ax, np.append(reach[reach > picture.entry.min()], middle.max()), spans_of(estimate.problem)["time"]
        )
    unit = f" ({estimate.problem.display.time_unit})" if estimate.problem.display.time_unit else ""
    y_label = "fraction lasting longer" if name else "survival" if survival else "cumulative hazard"
    ax.set(xlabel=f"{name} time{unit}".strip(), ylabel=y_label, xscale="log" if name else "linear")
    if ax.has_data():
        ax.legend(frameon=False, fontsize=8)


def _groups(covariates: pd.DataFrame) -> dict[str, np.ndarray]:
    """The records to draw together, by label: by as many covariates as give up to six groups. Numbers are cut in three."""
    labels = pd.Series("", covariates.index)
    for name, values in covariates.items():
        if values.dtype.kind in "if" and values.nunique() > 6:
            thirds = values.groupby(pd.qcut(values, 3, labels=False, duplicates="drop"))
            values = (
                thirds.transform("min").map("{:.3g}".format) + " to " + thirds.transform("max").map("{:.3g}".format)
            )
        finer = labels + ", " + values.map({each: conditions_text({str(name): each}) for each in values.unique()})
        labels = finer if finer.nunique() <= 6 else labels
    return {label.removeprefix(", "): (labels == label).to_numpy() for label in sorted(labels.unique())}

"""Kaplan-Meier and Nelson-Aalen curves of the data, against the same curves of data simulated from the fit."""

import contextlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from infer.estimation.estimate import Estimate
from infer.plots.grouping import members_by_label
from infer.plots.style import BAND, LINE, plain, shade_beyond
from infer.problem.conditions import spans_of
from infer.problem.histories import age_columns, dose_columns
from infer.responses.display import SurvivalPicture
from infer.responses.records import nelson_aalen

MOST_SIMULATED_CURVES = 60  # behind one band, and half as many if there are several groups: each is slow to estimate

_LINEAR_POINTS = 120  # along a curve
_LOG_POINTS = 150
_WEIGHT_SCALE = 1e6  # lifelines warns of weights that are not whole numbers, and their scale does not change the curve


@dataclass(frozen=True)
class _Group:
    """Records that are drawn as one curve."""

    index: int  # only the first group's band and fit get entries in the legend
    label: str  # empty if the records are not divided into groups
    rows: np.ndarray  # whether each record belongs
    times: np.ndarray  # at which the curves are drawn

    def colour(self, when_alone: str) -> str:
        """Return the group's colour in matplotlib's cycle, or the given colour if the records are not divided."""
        return f"C{self.index}" if self.label else when_alone


def plot_events(
    ax: Axes, estimate: Estimate, picture: SurvivalPicture, simulated: xr.Dataset, reach: np.ndarray
) -> None:
    """Draw a survival curve or a cumulative hazard of the data, over a band of those of simulated data.

    Plain event times get the fitted curve too, extended to the times in `reach`. The spells of a fault log, whose
    picture has a name, are drawn on a logarithmic axis without it.
    """
    problem = estimate.problem
    records = picture.records
    is_fault_log = bool(picture.name)
    # An event that is known only to lie in an interval is drawn at the interval's midpoint.
    observed_times = np.where(records["event"] == 1, (records["time"] + records.upper) / 2, records["time"])
    frame = records.frame
    doses = [name for name in frame.select_dtypes("number").columns if problem.display.sets_apart(name)]
    doses = [name for name in doses if frame[name].nunique() > 1]
    groups = members_by_label(frame[list(dict.fromkeys(doses + problem.covariates))], doses)
    curve_count = MOST_SIMULATED_CURVES if len(groups) == 1 else MOST_SIMULATED_CURVES // 2

    for index, (label, members) in enumerate(groups.items()):
        rows = picture.rows & members
        positive_times = observed_times[rows & (observed_times > 0)]
        if not positive_times.size:
            continue
        if is_fault_log:
            times = np.geomspace(positive_times.min() / 2, positive_times.max(), _LOG_POINTS)
        else:
            times = np.linspace(picture.entry[rows].min(), positive_times.max(), _LINEAR_POINTS)
        group = _Group(index, label, rows, times)
        if (picture.weights == 1).all():  # a row that stands for many would be simulated as one block
            _plot_simulated(ax, picture, group, simulated, curve_count)
        _plot_observed(ax, picture, group, observed_times)
        if not is_fault_log:
            _plot_fitted(ax, estimate, picture, group, reach)

    if not is_fault_log and reach.size:
        times_covered = np.append(reach[reach > picture.entry.min()], observed_times.max())
        shade_beyond(ax, times_covered, spans_of(problem)["time"])
    _label_axes(ax, picture, problem.display.time_unit)


def _plot_simulated(ax: Axes, picture: SurvivalPicture, group: _Group, simulated: xr.Dataset, curve_count: int) -> None:
    """Draw the band that holds 95% of the group's curves in the first `curve_count` simulated tables."""
    times = simulated["time"].to_numpy()[:curve_count, group.rows]
    events = simulated["event"].to_numpy()[:curve_count, group.rows]
    curves = [_empirical_curve(picture, group, time, event) for time, event in zip(times, events, strict=True)]
    lower, upper = np.quantile(curves, [0.025, 0.975], axis=0)
    alpha = 0.15 if group.label else 1
    label = "95% of simulated data" if group.index == 0 else None
    ax.fill_between(group.times, lower, upper, color=group.colour(BAND), alpha=alpha, linewidth=0, label=label)


def _plot_observed(ax: Axes, picture: SurvivalPicture, group: _Group, observed_times: np.ndarray) -> None:
    """Draw the curve of the group's data, as steps."""
    records = picture.records
    curve = _empirical_curve(picture, group, observed_times[group.rows], records["event"][group.rows])
    method = "Kaplan-Meier" if picture.survival else "Nelson-Aalen"
    if not (records.exact | (records["event"] == 0)).all():
        method += ", intervals at their midpoints"
    label = plain(group.label or f"data ({method})")
    ax.step(group.times, curve, where="post", color=group.colour("black"), label=label)


def _plot_fitted(ax: Axes, estimate: Estimate, picture: SurvivalPicture, group: _Group, reach: np.ndarray) -> None:
    """Draw the group's fitted curve, unless its records differ in their covariates and so have no single curve."""
    last_time = np.append(reach, group.times[-1]).max()
    grid = pd.DataFrame({"time": np.linspace(group.times[0], last_time, _LINEAR_POINTS)})
    covariates = estimate.problem.covariates
    if covariates:
        conditions = picture.records.frame.loc[group.rows, covariates].drop_duplicates()
        doses = dose_columns(conditions)
        is_unexposed = bool(doses) and not conditions[doses].to_numpy().any()
        if is_unexposed:  # then the ages of exposure make no difference
            conditions = conditions.drop_duplicates(conditions.columns.difference(age_columns(conditions)))
        if len(conditions) != 1:
            return
        grid = grid.merge(conditions, how="cross")
    cumulative = estimate.predict(grid)["cumulative_hazard"].to_numpy()
    cumulative = cumulative - cumulative[0]  # given survival to the first entry, as the curves of the data are
    curve = np.exp(-cumulative) if picture.survival else cumulative
    ax.plot(grid.time, curve, color=group.colour(LINE), linewidth=1, label="fit" if group.index == 0 else None)


def _label_axes(ax: Axes, picture: SurvivalPicture, time_unit: str | None) -> None:
    """Set the labels of the axes, the scale of time, and the legend."""
    x_label = f"{picture.name} time"
    if time_unit:
        x_label += f" ({time_unit})"
    if picture.name:
        y_label = "fraction lasting longer"
    elif picture.survival:
        y_label = "survival"
    else:
        y_label = "cumulative hazard"
    ax.set(xlabel=x_label.strip(), ylabel=y_label, xscale="log" if picture.name else "linear")
    if ax.has_data():
        ax.legend(frameon=False, fontsize=8)


def _empirical_curve(picture: SurvivalPicture, group: _Group, time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """Return the Kaplan-Meier survival or the Nelson-Aalen cumulative hazard, given the outcomes of a group's records.

    With late entry, lifelines refuses Kaplan-Meier if the few who are at risk early on all fail. Survival is then
    taken from the Nelson-Aalen estimate.
    """
    from lifelines import KaplanMeierFitter
    from lifelines.exceptions import StatError

    entry = picture.entry[group.rows]
    weights = picture.weights[group.rows]
    was_at_risk = time > entry
    if picture.survival and was_at_risk.any():
        with contextlib.suppress(StatError):
            fitter = KaplanMeierFitter().fit(
                time[was_at_risk],
                event[was_at_risk],
                entry=entry[was_at_risk] if entry.any() else None,
                timeline=group.times,
                weights=np.round(weights[was_at_risk] * _WEIGHT_SCALE),
            )
            return np.asarray(fitter.survival_function_)[:, 0]
    step_times, step_heights = nelson_aalen(time, event, entry, weights)
    cumulative = np.append(0.0, step_heights)[np.searchsorted(step_times, group.times, side="right")]
    return np.exp(-cumulative) if picture.survival else cumulative

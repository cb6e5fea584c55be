"""The ratios and differences between the curves of two scenarios.

Both scenarios are predicted from the same values of the parameters, and compared before any interval is taken. So the
uncertainty that they share cancels, as it should.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.estimation.estimate import Estimate
from infer.problem.conditions import Setting, filled_alike, grid_for, one_curve_error, typed
from infer.problem.histories import dose_columns
from infer.problem.problem import Problem
from infer.support.messages import InputError, unknown
from infer.support.spread import Spread

_MOST_PLACES = 13  # ages, times or doses that are chosen by default; more would make a long table
_PLACE_NAMES = {"age": ("age", "ages"), "time": ("time", "times", "age", "ages"), "dose": ("dose", "doses")}


@dataclass(frozen=True)
class Compared:
    """A quantity that is compared: its name in the results, and how it follows from a predicted curve."""

    name: str
    curve: str
    of_curve: Callable[[np.ndarray], np.ndarray] = np.positive


def _mean_events(chance_of_none: np.ndarray) -> np.ndarray:
    """Return the mean of a Poisson number of events, given the chance that there are none."""
    return np.asarray(-np.log(chance_of_none))


# A fit is compared in each of these whose curve it predicts. Of several with one name, the first is taken.
_COMPARED = (
    Compared("rate", "incidence"),
    Compared("rate", "hazard"),
    Compared("rate", "yield"),
    Compared("rate", "failure_frequency"),
    Compared("risk", "cumulative_risk"),
    Compared("risk", "cumulative_hazard", lambda cumulative: -np.expm1(-cumulative)),
    Compared("survival", "survival"),
    Compared("control", "control"),
    Compared("availability", "availability"),
    Compared("rate", "survival", _mean_events),
    Compared("rate", "control", _mean_events),
)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Two sets of conditions, and the rows at which each is predicted. `axis` names the age, time or dose."""

    estimate: Estimate
    at: Setting
    against: Setting
    axis: str
    grids: tuple[pd.DataFrame, pd.DataFrame]

    @property
    def differing(self) -> list[str]:
        """The conditions in which the scenarios differ."""
        return [name for name in self.at | self.against if self.at.get(name) != self.against.get(name)]

    @property
    def places(self) -> pd.DataFrame:
        """The columns that tell the rows of the results apart, with the axis first."""
        grid = self.grids[0]
        varying = [name for name in grid.columns if grid[name].nunique() > 1]
        return grid[list(dict.fromkeys([self.axis, *varying]))]

    def compare(self) -> tuple[list[Compared], dict[str, Spread]]:
        """Return what is compared, and every ratio and difference by name."""
        first, backs = self.estimate.curves(self.grids[0])
        second, _ = self.estimate.curves(self.grids[1])
        by_name: dict[str, Compared] = {}
        for quantity in _COMPARED:
            if quantity.curve in backs:
                by_name.setdefault(quantity.name, quantity)
        compared = list(by_name.values())

        def quantities(outputs: list[np.ndarray]) -> list[np.ndarray]:
            curves = {name: np.asarray(backs[name](values)) for name, values in zip(backs, outputs, strict=True)}
            return [quantity.of_curve(curves[quantity.curve]) for quantity in compared]

        def evaluate(theta: np.ndarray) -> list[np.ndarray]:
            pairs = zip(quantities(first(theta)), quantities(second(theta)), strict=True)
            return [output for top, bottom in pairs for output in (np.log(top / bottom), top - bottom)]

        names = [f"{name}_{kind}" for name in by_name for kind in ("ratio", "difference")]
        # Where both quantities are zero, as at birth, the ratio is undefined and is reported as such.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            spreads = self.estimate.spreads_of(evaluate, [np.exp, np.positive] * len(compared))
            results = dict(zip(names, spreads, strict=True))
            return compared, results | self._excesses(results)

    def _excesses(self, results: dict[str, Spread]) -> dict[str, Spread]:
        """Return the measures of epidemiology that follow from the ratios, if the fit gives a risk."""
        if "risk_ratio" not in results:
            return {}
        rate_ratio = results["rate_ratio"]
        excesses = {"excess_relative_risk": _mapped(rate_ratio, lambda ratio: ratio - 1)}
        name, *others = self.differing
        if not others and name in dose_columns(self.grids[0]):
            step = self.grids[0][name].to_numpy() - self.grids[1][name].to_numpy()
            excesses["excess_relative_risk_per_unit"] = _mapped(rate_ratio, lambda ratio: (ratio - 1) / step)
        for prefix, ratios in (("", rate_ratio), ("cumulative_", results["risk_ratio"])):
            excesses[f"{prefix}attributable_fraction"] = _mapped(ratios, lambda ratio: 1 - 1 / ratio)
        return excesses


def _mapped(spread: Spread, monotone: Callable[[np.ndarray], np.ndarray]) -> Spread:
    """Return the estimate and interval of a rising or falling function of a quantity. It has no standard deviation."""
    lower = monotone(spread.lower)
    upper = monotone(spread.upper)
    lower, upper = np.where(lower > upper, [upper, lower], [lower, upper])
    return replace(spread, estimate=monotone(spread.estimate), sd=np.full_like(lower, np.nan), lower=lower, upper=upper)


def scenarios_of(
    estimate: Estimate, at: Mapping[str, Any], against: Mapping[str, Any], where: Mapping[str, ArrayLike | None]
) -> Scenarios:
    """Return the checked and completed scenarios. The arguments are those of `Fit.ratio`."""
    problem = estimate.problem
    predictions = problem.predictions
    axis = predictions.along.removesuffix("s")
    for name in where:
        if name not in _PLACE_NAMES[axis]:
            raise unknown("place to compare this fit at", name, [f"{axis}s"])
    if not (isinstance(at, Mapping) and isinstance(against, Mapping)):
        raise InputError('Give each scenario as a dict, as in ratio({"exposure": 30}, {"exposure": 0}).')
    first, first_places = _parted(problem, axis, at)
    second, second_places = _parted(problem, axis, against)
    _, places = _parted(problem, axis, where)

    chosen = [values for values in (first_places, second_places, places) if values is not None]
    if places is not None and len(chosen) > 1:
        raise InputError(f"The {axis} is given twice. Give it in the scenarios or for both, and not in each way.")
    chosen = chosen or [_usual_places(problem, axis)]
    is_axis_compared = not np.array_equal(chosen[0], chosen[-1])
    if is_axis_compared and max(map(len, chosen)) > 1:
        raise InputError(f"Give both scenarios the same {axis}s, or give each a single {axis}.")

    if not set(first) & set(predictions.time_scales) or not set(second) & set(predictions.time_scales):
        first, second = second | first, first | second
    else:  # one may be a period and the other a cohort
        shared = {name: value for name, value in (first | second).items() if name not in predictions.time_scales}
        first, second = shared | first, shared | second
    first, second = filled_alike(problem, [first, second], without=[axis, *predictions.dated_covariates])
    grids = (_grid(problem, chosen[0], first), _grid(problem, chosen[-1], second))
    if is_axis_compared:
        first[axis] = float(chosen[0][0])
        second[axis] = float(chosen[-1][0])
    if first == second:
        raise InputError(
            "The two scenarios are the same. Give a condition one value with --at and another with --against, as in "
            "--at exposure=30 --against exposure=0."
        )
    if grids[0].empty or len(grids[0]) != len(grids[1]):
        raise InputError("A scenario names groups that do not occur together in the data. Give every grouping in both.")
    return Scenarios(estimate, first, second, axis, grids)


def _parted(problem: Problem, axis: str, given: Mapping[str, Any]) -> tuple[Setting, np.ndarray | None]:
    """Return a scenario's conditions with the types of the data, and apart from them any places along the axis."""
    predictions = problem.predictions
    setting: Setting = {}
    places = None
    for name, value in given.items():
        if value is None:
            continue
        if name in _PLACE_NAMES[axis] and (name == axis or name not in problem.covariates):
            places = pd.unique(predictions.grid({predictions.along: value})[axis].to_numpy())
            continue
        values = np.ravel(np.array(value, object))
        if len(values) != 1:
            raise InputError(f"A scenario has one value of {name}. Ask for each in turn.")
        if name in problem.covariates:
            setting[name] = typed(problem, name, values[0])
        elif name in problem.frame and name not in (*predictions.design, *predictions.time_scales, "design"):
            raise one_curve_error(problem, name)
        else:
            setting[name] = _number_if_any(values[0])
            _check_known(problem, name, setting[name])
    return setting, places


def _check_known(problem: Problem, name: str, value: Any) -> None:
    """Refuse a name that is neither a covariate nor a condition of this kind of table, and list the covariates."""
    predictions = problem.predictions
    if name in predictions.time_scales:
        return
    try:
        predictions.grid({name: value})
    except InputError as error:
        if not problem.covariates:
            raise
        raise InputError(f"{error} The curve also varies by {', '.join(problem.covariates)}.") from None


def _number_if_any(value: Any) -> Any:
    """Return a value as a number, if it is one or spells one."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _grid(problem: Problem, places: np.ndarray, setting: Setting) -> pd.DataFrame:
    """Return the rows at which a scenario is predicted."""
    return grid_for(problem, places, {name: np.array([value], object) for name, value in setting.items()})


def _usual_places(problem: Problem, axis: str) -> np.ndarray:
    """Return the places above zero at which curves are predicted by default, or round ones if those are too many."""
    places = np.unique(problem.predictions.grid({})[axis])
    places = places[places > 0]
    if len(places) <= _MOST_PLACES:
        return places
    span = places[-1] - places[0]
    steps = 10 ** np.floor(np.log10(span / _MOST_PLACES)) * np.array([1, 2, 5, 10, 20])
    step = steps[span / steps < _MOST_PLACES][0]
    return np.asarray(step * np.arange(np.ceil(places[0] / step), np.floor(places[-1] / step) + 1))

"""The table of conditions at which a fit is used: by `predict`, `contrast`, `ratio`, `plan` and `dose` alike.

A value is typed by the data. So 231, 231.0 and "231" all name the cell line that the table calls "231", and the text
of a command line needs no guessing.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.problem.histories import dose_columns, typical_history, windows, with_typical_histories
from infer.problem.problem import Problem
from infer.responses.predictions import Asked
from infer.support.messages import InputError, listed, unknown
from infer.terms.base import is_numeric, level_text, levels_of
from infer.terms.pooled import NEW, TYPICAL, meaning_of, reserved_word

MOST_CURVES = 12  # that can be told apart in one picture
_FEW_VALUES = 4  # a number with no more than these is shown at each of them
_ROUNDING = 1e-9

type Setting = dict[str, Hashable]  # one value for each of some covariates


def grouping_columns(problem: Problem) -> list[str]:
    """Return the columns that name pooled groups and do nothing else. They also take "new" and "typical"."""
    in_formulas = _in_formulas(problem)
    columns = dict.fromkeys(column for pool in problem.pools for column in pool.grouping.columns)
    return [column for column in columns if column not in in_formulas]


def _in_formulas(problem: Problem) -> set[str]:
    return {column for variation in problem.variations for part in variation.regressors for column in part.columns}


def is_factor(problem: Problem, column: str) -> bool:
    """Return whether a covariate's values are levels, as those of a number are inside C() or after a bar."""
    factors = {column for variation in problem.variations for part in variation.regressors for column in part.factors}
    return column in factors or column in grouping_columns(problem)


def typed(problem: Problem, column: str, value: Hashable) -> Hashable:
    """Return a value of a covariate as the data have it: one of its levels, or a number."""
    if is_factor(problem, column):
        return level_named(problem, column, value)
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{column} is a number in these data, and {value!r} is not a finite one. Give a number.")
    return number


def level_named(problem: Problem, column: str, value: Hashable) -> Hashable:
    """Return the level of a column that a value names, or the word for a new or a typical group."""
    values = problem.frame[column]
    levels = levels_of(values)
    by_text = {level_text(level): level for level in levels}
    if values.dtype.kind == "b":
        by_text |= {
            text: level for level in levels for text in (str(level).lower(), str(level).upper(), str(int(level == 1)))
        }
    spellings = [level_text(value)]
    if is_numeric(values):
        spellings.append(level_text(float(pd.to_numeric(spellings[0], errors="coerce"))))
    for spelling in spellings:
        if spelling in by_text:
            return by_text[spelling]
    words = []
    if column in grouping_columns(problem):
        if meaning_of(value, levels):
            return value
        words = [reserved_word(word, levels) for word in (NEW, TYPICAL)]
    raise unknown(f"value of {column}", value, [*words, *map(level_text, levels)])


def setting_of(problem: Problem, given: Mapping[str, Hashable], fill: bool = False) -> Setting:
    """Return one value for every covariate.

    Pooled groups that are not given are typical ones. Any other covariate must be given, unless `fill` puts a factor
    at its first level, a history of exposure at a typical one, and another number at its mean.
    """
    for name in given:
        if name not in problem.covariates:
            raise unknown("argument or covariate", name, problem.covariates)
    setting = _typical_groups(problem, given) | {name: typed(problem, name, value) for name, value in given.items()}
    for name in problem.covariates:
        if name in setting:
            continue
        usual = _usual_value(problem, name)
        if not fill:
            example = f"{name}={in_words(usual)}"
            raise InputError(f"The curve varies by {name}. Give its value, as in --at {example} ({example} in Python).")
        setting[name] = usual
    return {name: setting[name] for name in problem.covariates}


def _usual_value(problem: Problem, name: str) -> Hashable:
    """Return the value that a covariate takes when none is given."""
    if is_factor(problem, name):
        return levels_of(problem.frame[name])[0]
    return typical_history(problem.frame).get(name, float(problem.frame[name].mean()))


def filled_alike(problem: Problem, scenarios: Sequence[Setting], without: Collection[str] = ()) -> list[Setting]:
    """Return scenarios that give the same covariates, with each other covariate at one usual value in all of them.

    An end of a window that is filled in gives way to the other end, so that no window ends before it starts. The
    covariates in `without` are not filled in.
    """
    given = {name: value for name, value in scenarios[0].items() if name in problem.covariates}
    usual = setting_of(problem, given, fill=True)
    usual = {name: value for name, value in usual.items() if name not in (*given, *without)}
    for _, start, end in windows(problem.covariates):
        starts, ends = ([cast("float", (usual | each)[name]) for each in scenarios] for name in (start, end))
        if start in usual:
            usual[start] = min(*starts, *ends)
        elif end in usual and ends[0] <= max(starts):
            usual[end] = max(float(problem.frame[end].max()), *starts)
    filled = [scenario | {name: usual[name] for name in usual if name not in scenario} for scenario in scenarios]
    for scenario in filled:
        _check_windows(cast("dict[str, float]", scenario))
    return filled


def _check_windows(scenario: Mapping[str, float]) -> None:
    """Refuse a window that ends before it starts, and windows of exposure that overlap."""
    used = []
    for dose, start, end in windows(scenario):
        if scenario[end] < scenario[start]:
            raise InputError(
                f"{end} = {scenario[end]:g} is before {start} = {scenario[start]:g}. Give a window that ends after it starts."
            )
        if scenario.get(dose) != 0:
            used.append((start, end))
    for (_, end), (start, _) in pairwise(used):
        if scenario[start] < scenario[end]:
            raise InputError(
                f"{start} = {scenario[start]:g} is before {end} = {scenario[end]:g}. Give windows that follow each other."
            )


def one_curve_error(problem: Problem, column: str) -> InputError:
    """Return the refusal to compare the values of a column that the fit does not use."""
    now = f"It varies by {listed(problem.covariates)}" if problem.covariates else "None of its parameters varies"
    return InputError(
        f"This fit has one curve for every {column}. {now}: fit again with --vary NAME={column} (vary= in Python)."
    )


def in_words(value: Hashable) -> str:
    """Return a value of a covariate as it is printed."""
    return f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else level_text(value)


def setting_text(setting: Setting) -> str:
    """Return a setting as in "sex = F and dose = 2"."""
    return listed((f"{name} = {in_words(value)}" for name, value in setting.items()), len(setting))


def _typical_groups(problem: Problem, given: Mapping[str, object]) -> Setting:
    """Return the word for a typical group, for each grouping column that a given one is not nested in."""
    columns = grouping_columns(problem)
    needed: set[str] = set()
    for name in filter(columns.__contains__, given):
        needed |= set.intersection(
            *({*pool.grouping.columns} for pool in problem.pools if name in pool.grouping.columns)
        )
    return {name: reserved_word(TYPICAL, levels_of(problem.frame[name])) for name in columns if name not in needed}


def _has_many_groups(problem: Problem) -> bool:
    columns = grouping_columns(problem)
    return bool(columns) and len(problem.frame[columns].drop_duplicates()) > MOST_CURVES


def grid_for(problem: Problem, at: ArrayLike | None, conditions: Asked) -> pd.DataFrame:
    """Return the rows to predict at: the given conditions, and otherwise those of the data."""
    predictions = problem.predictions
    asked = {name: value for name, value in {predictions.along: at, **conditions}.items() if value is not None}
    if predictions.design and not asked and not _has_many_groups(problem):
        columns = list(dict.fromkeys(predictions.design + problem.covariates))
        return problem.frame[columns].drop_duplicates().sort_values(columns[::-1]).reset_index(drop=True)
    placed = [*predictions.design, *predictions.dated_covariates]
    covariates = {name: asked[name] for name in problem.covariates if name in asked and name not in placed}
    times = {name: asked[name] for name in predictions.time_scales if name in asked}  # these may be covariates too
    others = {name: value for name, value in asked.items() if name not in covariates and name not in times}
    grid = with_covariates(problem, predictions.grid(others), covariates, predictions.dated_covariates)
    return predictions.dated(grid, times)


def with_covariates(
    problem: Problem, grid: pd.DataFrame, given: Mapping[str, ArrayLike], without: Collection[str] = ()
) -> pd.DataFrame:
    """Return the grid for every combination of the given covariates and of those that the data have for the rest.

    Where that would be too many curves, pooled groups are typical ones and a number with many values is at its mean.
    Exposures are then at a few typical histories, of which no exposure is one. The covariates in `without` are left out.
    """
    chosen: dict[str, list[Hashable]] = {}
    if _has_many_groups(problem):
        chosen = {name: [word] for name, word in _typical_groups(problem, given).items()}
    for name, values in given.items():
        chosen[name] = [typed(problem, name, value) for value in np.ravel(np.array(values, object))]
    rest = problem.frame[[name for name in problem.covariates if name not in {*grid, *chosen, *without}]]
    if len(rest.drop_duplicates()) > MOST_CURVES:
        if chosen.keys() & dose_columns(problem.frame):  # the ages of the unexposed do not suit a chosen dose
            rest = problem.frame.assign(**typical_history(problem.frame))[rest.columns]
        else:
            rest = with_typical_histories(problem.frame)[rest.columns]
        numbers = [name for name in rest if not is_factor(problem, name) and rest[name].nunique() > _FEW_VALUES]
        rest = rest.assign(**{name: rest[name].mean() for name in numbers})
    parts = [pd.DataFrame({name: values}) for name, values in chosen.items()]
    if len(rest.columns):
        parts.append(rest.drop_duplicates().sort_values(list(rest)))
    for part in parts:
        grid = part.merge(grid, how="cross")[[*grid.columns, *part.columns]]
    return _without_invented_groups(problem, grid, given)


def _without_invented_groups(problem: Problem, grid: pd.DataFrame, given: Mapping[str, object]) -> pd.DataFrame:
    """Drop the rows that put a given group inside one that it does not belong to, such as a day in a lab that lacks it."""
    for pool in problem.pools:
        columns = list(pool.grouping.columns)
        if 0 < len(given.keys() & columns) < len(columns):
            are_real_levels = np.all([grid[name].isin(problem.frame[name]) for name in columns], axis=0)
            is_invented = are_real_levels & (pool.grouping.positions(grid) == pool.grouping.count)
            grid = grid[~is_invented].reset_index(drop=True)
    return grid


def spans_of(problem: Problem) -> dict[str, tuple[float, float]]:
    """Return the range that the data cover, for each condition that is a number."""
    numbers = [
        name for name in problem.covariates if is_numeric(problem.frame[name]) and name not in grouping_columns(problem)
    ]
    return {
        name: (problem.frame[name].min(), problem.frame[name].max()) for name in numbers
    } | problem.predictions.spans()


def rows_beyond(spans: Mapping[str, tuple[float, float]], grid: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return, for each condition that leaves its span, the rows of the grid in which it does."""
    beyond = {}
    for name, (low, high) in spans.items():
        if name in grid:
            slack = _ROUNDING * (high - low if 0 < high - low < np.inf else abs(low))
            outside = ~grid[name].between(low - slack if np.isfinite(low) else low, high + slack).to_numpy()
            if outside.any():
                beyond[name] = outside
    return beyond

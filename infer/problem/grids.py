"""Where to predict, and which of those conditions lie beyond the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.problem.pooling import TYPICAL
from infer.problem.problem import Problem
from infer.responses.base import Conditions

_MOST_CURVES = 12


def grid_for(problem: Problem, at: ArrayLike | None, conditions: Conditions) -> pd.DataFrame:
    """At the given conditions, and otherwise at those of the data."""
    response, covariates = problem.response, problem.covariates
    asked = {name: value for name, value in {response.along: at, **conditions}.items() if value is not None}
    if response.design and not asked and not _typical(problem):
        columns = list(dict.fromkeys(response.design + covariates))
        return response.frame[columns].drop_duplicates().sort_values(columns[::-1]).reset_index(drop=True)
    given = {name: value for name, value in asked.items() if name in covariates and name not in response.design}
    grid = response.grid({name: value for name, value in asked.items() if name not in given})
    return with_covariates(problem, grid, given)


def with_covariates(problem: Problem, grid: pd.DataFrame, given: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """The grid, for every combination of the given covariates and of those that the data have for the rest.

    Where the rest have too many combinations, numbers with many values stand at their mean, unless they are factors.
    """
    given = {**_typical(problem), **given}
    rest = problem.response.frame[[name for name in problem.covariates if name not in grid and name not in given]]
    if len(rest.drop_duplicates()) > _MOST_CURVES:
        numbers = [c for c in rest.select_dtypes("number") if c not in problem.factors and rest[c].nunique() > 4]
        rest = rest.assign(**{c: rest[c].mean() for c in numbers})
    parts = [pd.DataFrame({column: np.atleast_1d(values)}) for column, values in given.items()]
    for part in parts + ([rest.drop_duplicates().sort_values(list(rest))] if len(rest.columns) else []):
        grid = part.merge(grid, how="cross")[[*grid.columns, *part.columns]]
    return grid


def _typical(problem: Problem) -> dict[str, str]:
    """The typical group stands for pooled groups that are too many to show."""
    pooling = problem.pooling
    return {pooling.column: TYPICAL} if pooling and len(pooling.levels) > _MOST_CURVES else {}


def spans_of(problem: Problem) -> dict[str, tuple[float, float]]:
    """The range that the data cover, of each condition that is a number."""
    grouping = [problem.pooling.column] if problem.pooling else []
    numbers = problem.response.frame[problem.covariates].drop(columns=grouping).select_dtypes("number")
    return {str(name): (each.min(), each.max()) for name, each in numbers.items()} | problem.response.spans()


def rows_beyond(spans: Mapping[str, tuple[float, float]], grid: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each condition that leaves its span, the rows of the grid in which it does."""
    outside = {
        name: ~grid[name].between(low - 1e-9 * abs(low), high + 1e-9 * abs(high)).to_numpy()
        for name, (low, high) in spans.items()
        if name in grid
    }
    return {name: rows for name, rows in outside.items() if rows.any()}

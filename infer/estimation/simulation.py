"""Tables simulated from a fit at the user's own design, and p-values from them (the parametric bootstrap).

The usual chi-squared and F approximations need many counts in each row, exact outcomes and estimates away from their
boundaries. Where those fail, the same statistic is computed for tables that are simulated from the fitted model, hidden
and censored as the real one was, and fitted again. That is right for any design, and costs a few milliseconds a table.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from infer.problem.building import rebuilt
from infer.problem.problem import Problem
from infer.support.messages import InputError
from infer.terms.base import is_numeric

MOST_INDIVIDUALS = 200_000  # that rows with counts are expanded to: beyond it one refit takes about a second
_BATCH_CELLS = 100_000  # tables × rows that are drawn at once
_MOST_IN_A_BATCH = 20  # Most tests stop after a few dozen tables.


def why_not_simulated(problem: Problem) -> str | None:
    """Return why tables like this one cannot be simulated, if they cannot."""
    weights = problem.likelihood.weights
    if (weights % 1).any():
        return "its weights are not whole numbers of individuals"
    if (weights > 1).any() and weights.sum() > MOST_INDIVIDUALS:
        return f"its rows stand for more than {MOST_INDIVIDUALS:,} individuals"
    return None


def for_simulation(problem: Problem) -> Problem:
    """Return the same problem with a row for each individual, ready to be given other outcomes. Its slots are the same."""
    reason = why_not_simulated(problem)
    if reason:
        raise InputError(f"Tables like {problem.table.source} cannot be simulated, because {reason}.")
    expanded = problem.likelihood.one_row_each()
    return (problem if expanded is None else rebuilt(problem, expanded)).reusable()


def simulated_outcomes(
    problem: Problem,
    theta: np.ndarray,
    rng: np.random.Generator,
    most_at_once: int = _MOST_IN_A_BATCH,
    keep_effects: bool = False,
) -> Iterator[dict[str, np.ndarray]]:
    """Yield outcomes without end, for `problem.with_outcomes`, from one set of values.

    `problem` must come from `for_simulation`. Pooled groups are drawn anew each time, unless `keep_effects`. A caller that
    needs few tables saves time with a small `most_at_once`.
    """
    count = int(np.clip(_BATCH_CELLS // len(problem.frame), 1, most_at_once))
    thetas = np.tile(theta, (count, 1))
    order = _order_by_content(problem)
    while True:
        drawn = problem.replicate(thetas if keep_effects else problem.with_fresh_effects(thetas, rng), rng, order)
        for index in range(count):
            yield dict(problem.likelihood.as_recorded({name: values[index] for name, values in drawn.items()}, rng))


def _order_by_content(problem: Problem) -> np.ndarray:
    """Return an order of the rows that does not depend on their order in the file, on units, or on the names of groups.

    The rows take their random numbers in this order, so that none of those things changes a simulated p-value. They are
    sorted by outcome and then by the other columns, where a label stands for the mean rank of the outcomes that share it.
    """
    frame = problem.frame
    ranks = frame[problem.likelihood.outcome].rank()
    keys = [ranks]
    for name in sorted(frame.columns, key=str):
        column = frame[name]
        keys.append(column if is_numeric(column) else ranks.groupby(column.astype(str)).transform("mean"))
    return np.lexsort([key.to_numpy(float, na_value=np.nan) for key in reversed(keys)])


@dataclass(frozen=True)
class SimulatedP:
    """A p-value, and the number of simulated tables behind it. If `is_bound`, none was as extreme as the data."""

    p: float
    tables: int
    is_bound: bool


def simulated_p(observed: float, simulated: Iterable[float], most: int, enough: int) -> SimulatedP | None:
    """Return the chance of a statistic at least as large as the observed one (Besag and Clifford 1991).

    Simulation stops once `enough` tables have reached the observed value, so a large p takes few tables; and otherwise
    after `most`. A statistic of NaN means that a refit failed. If most of them do, there is no p-value.
    """
    tables = reached = 0
    for statistic in islice(simulated, most):
        if np.isnan(statistic):
            continue
        tables += 1
        reached += bool(statistic >= observed)
        if reached == enough:
            return SimulatedP(reached / tables, tables, is_bound=False)
    if tables < most / 2:
        return None
    return SimulatedP((reached + 1) / (tables + 1), tables, is_bound=not reached)

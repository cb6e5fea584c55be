"""Which further rows would narrow one quantity most: Bayesian c-optimal design (Chaloner and Verdinelli 1995).

At each draw of the posterior, the priors and the rows' Fisher information give the quantity a variance. Rows are chosen to
make the mean of its square root least.
"""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.estimation.quantities import Quantities
from infer.problem.building import rebuilt
from infer.problem.problem import Problem, Theta
from infer.responses.rows import RowLikelihood
from infer.tables.radiation import ACUTE
from likelihoods.math import Numeric

_DRAWS, _STEP = 150, 1e-5


@dataclass(frozen=True)
class Choice:
    rows: pd.DataFrame  # a row for each measurement
    width: float  # of the interval afterwards, as a share of today's
    width_if_even: float  # were as many spread evenly over the data's own design


def extended(problem: Problem, rows: pd.DataFrame) -> Problem:
    """With these rows after the data's. They are of a typical size, and at the first row's covariates."""
    frame, table = problem.table.frame, copy.copy(problem.table)
    rows = rows.reset_index(drop=True)
    for name in (name for name in frame if name not in rows and name not in ACUTE and not name.endswith("_max")):
        is_standard = name in (*table.required, *table.optional) and frame[name].dtype.kind == "f"
        rows[name] = frame[name].quantile(0.5, interpolation="higher") if is_standard else frame[name].iloc[0]
    table.frame = pd.concat([frame, rows], ignore_index=True).fillna(ACUTE)
    return rebuilt(problem, table)


def choose(
    problem: Problem, u: np.ndarray, rows: pd.DataFrame, target: str, count: int, rng: np.random.Generator
) -> Choice:
    """`u` holds posterior draws, a row each. A parameter that only the new rows bring in is drawn from its prior."""
    known, old, response = (
        dict(zip(problem.slot_names, rng.choice(u, _DRAWS).T, strict=True)),
        len(problem.table),
        problem.likelihood,
    )
    assert isinstance(response, RowLikelihood)

    def draws(wider: Problem) -> np.ndarray:
        return np.column_stack(
            [known.get(str(slot.name), rng.choice(slot.prior_sample, _DRAWS)) for slot in wider.slots]
        )

    own = response.frame[response.design].drop_duplicates()
    wider = extended(problem, pd.concat([rows, own.iloc[np.linspace(0, len(own), count, endpoint=False).astype(int)]]))
    expected = np.exp(np.median(wider.evaluator(wider.log_expected)(wider.theta_of(draws(wider)))[0], axis=0))
    wider = extended(problem, problem.predictions.sized(wider.table.frame[old:], expected[old:]))
    slopes, gradient = _slopes(wider, draws(wider), target)
    before = np.diag(wider.prior_precision) + np.einsum("dri,drj->dij", slopes[:, :old], slopes[:, :old])
    options, even = np.split(slopes[:, old:], [len(rows)], axis=1)

    def width(added: np.ndarray, one_more: np.ndarray = 0 * options[:, :1]) -> np.ndarray:
        covariance = np.linalg.inv(before + np.einsum("dri,drj->dij", added, added))
        pull, reach = (
            np.einsum("dij,dj->di", covariance, gradient),
            np.einsum("dri,dij,drj->dr", one_more, covariance, one_more),
        )
        variance = (pull * gradient).sum(axis=1)[:, None] - np.einsum("dri,di->dr", one_more, pull) ** 2 / (1 + reach)
        return np.asarray(np.sqrt(np.abs(variance)).mean(axis=0))

    chosen = np.linspace(0, len(rows), count, endpoint=False).astype(int)
    for n in np.tile(np.arange(count), 3):  # exchange each in turn for the best
        chosen[n] = width(options[:, np.delete(chosen, n)], options).argmin()
    now = width(options[:, :0])[0]
    return Choice(
        wider.table.frame.iloc[old + np.sort(chosen)],
        float(width(options[:, chosen])[0] / now),
        float(width(even)[0] / now),
    )


def _slopes(problem: Problem, u: np.ndarray, target: str) -> tuple[np.ndarray, np.ndarray]:
    """In each slot: of each row's log expected outcome, times the root of its information; and of the target."""
    response, quantities = problem.likelihood, Quantities(problem)
    assert isinstance(response, RowLikelihood)

    def of_rows(theta: Theta) -> list[Numeric]:
        values = [*problem.log_expected(theta), *response.statistics(*problem.bind(theta))]
        return [each + np.zeros(len(problem.table)) for each in values]

    nudged = u[:, None] + _STEP * np.eye(u.shape[1] + 1, u.shape[1], -1)
    logs, *statistics = problem.evaluator(of_rows)(problem.theta_of(nudged))
    wanted = quantities(nudged)[..., quantities.names.index(target)]
    slopes = (logs[:, 1:] - logs[:, :1]) / _STEP * np.sqrt(response.information(*(each[:, :1] for each in statistics)))
    usable = np.isfinite(wanted).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
    return slopes[usable].swapaxes(1, 2), (wanted[usable, 1:] - wanted[usable, :1]) / _STEP

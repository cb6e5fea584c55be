"""Choose the further measurements that would narrow one quantity, the target, most.

This is Bayesian c-optimal design (Chaloner and Verdinelli 1995).

1. Add the candidate rows to the table, each as large as an experimenter would make it.
2. At each of some draws of the posterior, take the slots to be normal on the real line. Their precision is that of the
   priors plus the Fisher information of the rows. The delta method then gives the target a standard deviation.
3. Choose the rows that minimise the mean of that standard deviation over the draws. Start from an even spread of the
   candidates, and exchange each row in turn for the best one.
4. For comparison, find what as many rows would achieve if they repeated the present design evenly.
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

# The first two are judgements of how much work is enough.
_DRAWS = 150  # of the posterior, over which the standard deviation is averaged
_EXCHANGE_ROUNDS = 3  # passes through all the chosen rows
_STEP = 1e-5  # of a forward difference on the real line: small beside a stride, and large beside rounding error


@dataclass(frozen=True)
class Choice:
    """The chosen measurements, and how wide they are expected to leave the target's interval."""

    rows: pd.DataFrame  # a row for each measurement
    width: float  # of the interval afterwards, as a share of its present width
    width_if_even: float  # the same, if as many measurements were spread evenly over the present design


def extended(problem: Problem, rows: pd.DataFrame) -> Problem:
    """Return the problem with these rows after those of the data.

    Where the new rows lack a column, they have an acute schedule, the median of any other standard numeric column
    (such as the number of cells), and the covariates of the first row.
    """
    frame = problem.table.frame
    table = copy.copy(problem.table)
    rows = rows.reset_index(drop=True)
    for name in frame:
        if name in rows or name in ACUTE or name.endswith("_max"):
            continue
        is_standard = name in (*table.required, *table.optional) and frame[name].dtype.kind == "f"
        rows[name] = frame[name].quantile(0.5, interpolation="higher") if is_standard else frame[name].iloc[0]
    table.frame = pd.concat([frame, rows], ignore_index=True).fillna(ACUTE)
    return rebuilt(problem, table)


def choose(
    problem: Problem, u: np.ndarray, rows: pd.DataFrame, target: str, count: int, rng: np.random.Generator
) -> Choice:
    """Return the best `count` measurements among the candidate `rows`, any of which may be repeated.

    `u` holds draws of the posterior, a row each.
    """
    posterior = dict(zip(problem.slot_names, rng.choice(u, _DRAWS).T, strict=True))
    new_rows = pd.concat([rows, _even_design(problem, count)])
    wider = _with_sized_rows(problem, new_rows, posterior, rng)
    slopes, gradient = _slopes(wider, _draws_for(wider, posterior, rng), target)

    data_count = len(problem.table)
    of_data, of_candidates, of_even = np.split(slopes, [data_count, data_count + len(rows)], axis=1)
    approximation = _NormalApproximation(np.diag(wider.prior_precision) + _information(of_data), gradient)
    chosen = _exchanged(approximation, of_candidates, count)
    present_sd = approximation.sd_after(of_candidates[:, :0])
    return Choice(
        rows=wider.table.frame.iloc[data_count + np.sort(chosen)],
        width=float(approximation.sd_after(of_candidates[:, chosen]) / present_sd),
        width_if_even=float(approximation.sd_after(of_even) / present_sd),
    )


def _evenly_spaced(length: int, count: int) -> np.ndarray:
    """Return `count` positions spread over a sequence of this length. They repeat if it is short."""
    return np.linspace(0, length, count, endpoint=False).astype(int)


def _even_design(problem: Problem, count: int) -> pd.DataFrame:
    """Return `count` rows spread evenly over the distinct conditions in the data."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, RowLikelihood)
    conditions = likelihood.frame[likelihood.design].drop_duplicates()
    return conditions.iloc[_evenly_spaced(len(conditions), count)]


def _draws_for(wider: Problem, posterior: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return draws of u for an extended problem. A slot that only the new rows bring in is drawn from its prior."""
    columns = []
    for slot in wider.slots:
        from_prior = rng.choice(slot.prior_sample, _DRAWS)
        columns.append(posterior.get(str(slot.name), from_prior))
    return np.column_stack(columns)


def _with_sized_rows(
    problem: Problem, rows: pd.DataFrame, posterior: dict[str, np.ndarray], rng: np.random.Generator
) -> Problem:
    """Return the problem extended by these rows, each of a size that suits the outcome expected of it."""
    unsized = extended(problem, rows)
    log_expected = unsized.evaluator(unsized.log_expected)
    theta = unsized.theta_of(_draws_for(unsized, posterior, rng))
    expected = np.exp(np.median(log_expected(theta)[0], axis=0))
    data_count = len(problem.table)
    return extended(problem, problem.predictions.sized(unsized.table.frame[data_count:], expected[data_count:]))


def _slopes(problem: Problem, u: np.ndarray, target: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' slopes by (draw, row, slot), and the target's gradient by (draw, slot).

    A row's slopes are the derivatives in u of its log expected outcome, times the square root of the information
    that the row has about that log. Draws at which anything is not finite are dropped.
    """
    likelihood = problem.likelihood
    assert isinstance(likelihood, RowLikelihood)
    quantities = Quantities(problem)

    def of_rows(theta: Theta) -> list[Numeric]:
        outputs = [*problem.log_expected(theta), *likelihood.statistics(*problem.bind(theta))]
        return [output + np.zeros(len(problem.table)) for output in outputs]

    # The second axis holds the draw itself, and then the draw with a step in each slot in turn.
    slot_count = u.shape[1]
    stepped = u[:, None] + _STEP * np.eye(slot_count + 1, slot_count, -1)
    log_expected, *statistics = problem.evaluator(of_rows)(problem.theta_of(stepped))
    targets = quantities(stepped)[..., quantities.names.index(target)]

    information = likelihood.information(*(statistic[:, :1] for statistic in statistics))
    slopes = (log_expected[:, 1:] - log_expected[:, :1]) / _STEP * np.sqrt(information)
    is_usable = np.isfinite(targets).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
    gradient = (targets[is_usable, 1:] - targets[is_usable, :1]) / _STEP
    return slopes[is_usable].swapaxes(1, 2), gradient


def _information(slopes: np.ndarray) -> np.ndarray:
    """Return the Fisher information by (draw, slot, slot) of the rows that have these slopes."""
    return np.asarray(np.einsum("dri,drj->dij", slopes, slopes))


@dataclass(frozen=True)
class _NormalApproximation:
    """The present posterior, taken as normal around each draw. Its methods take rows as their slopes."""

    precision: np.ndarray  # (draw, slot, slot)
    gradient: np.ndarray  # of the target: (draw, slot)

    def sd_after(self, added: np.ndarray) -> float:
        """Return the target's mean standard deviation once these rows are added."""
        uninformative_row = np.zeros_like(self.gradient[:, None])
        return float(self.sd_with_one_more(added, uninformative_row)[0])

    def sd_with_one_more(self, added: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Return, for each candidate, the target's mean standard deviation once it joins the added rows.

        One row changes the precision by a matrix of rank one, so by the Sherman-Morrison formula a single inverse
        serves all the candidates.
        """
        covariance = np.linalg.inv(self.precision + _information(added))
        slots_with_target = np.einsum("dij,dj->di", covariance, self.gradient)  # their covariance
        target_variance = (slots_with_target * self.gradient).sum(axis=1)
        rows_with_target = np.einsum("dri,di->dr", candidates, slots_with_target)
        row_variance = np.einsum("dri,dij,drj->dr", candidates, covariance, candidates)
        variance = target_variance[:, None] - rows_with_target**2 / (1 + row_variance)
        return np.asarray(np.sqrt(np.abs(variance)).mean(axis=0))  # rounding can leave a variance just below zero


def _exchanged(approximation: _NormalApproximation, candidates: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of `count` candidates, after exchanging each in turn for the best one given the rest."""
    chosen = _evenly_spaced(candidates.shape[1], count)
    for _ in range(_EXCHANGE_ROUNDS):
        for index in range(count):
            rest = candidates[:, np.delete(chosen, index)]
            chosen[index] = approximation.sd_with_one_more(rest, candidates).argmin()
    return chosen

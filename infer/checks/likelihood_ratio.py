"""The p-value of a contrast when the rows of the table are independent, from the ratio of two maximum likelihoods.

The statistic is twice the fall in log-likelihood when the groups are made equal. It uses no priors. Its distribution is
approximated only where that is known to be good:

| Data                                                        | Approximation                                           |
|-------------------------------------------------------------|---------------------------------------------------------|
| Exact counts, with at least 5 expected in every row         | F, after dividing by Pearson's scale, as in CFAssay     |
| Measurements whose only error is a fitted, normal scatter   | F, as in a linear model                                 |
| Many rows, many events in every group, many pooled groups   | Chi-squared                                             |

In any other case, or if a parameter is at a boundary, tables are simulated from the fit in which the groups are equal
(see `estimation/simulation.py`).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from infer.checks.question import Question
from infer.estimation.refitting import ROUGH_TOLERANCE, Constraint, Refit, refitted
from infer.estimation.simulation import for_simulation, simulated_outcomes, simulated_p, why_not_simulated
from infer.problem.design_notes import is_fitted_as_slope
from infer.problem.problem import Problem
from infer.responses.likelihood import DECLARED
from infer.responses.rows import CountLikelihood

_LEAST_EXPECTED = 5  # in a row, for Pearson's statistic: Cochran's rule
_LEAST_SPARE_ROWS = 3  # to estimate a scale from
# These are judgements, which `make calibrate` tests.
_EVENTS_FOR_EACH_PARAMETER = 10  # and in each group, as in the usual rule for logistic regression
_MANY_SPARE_ROWS = 60  # with which the size of the noise is as good as known
_MANY_GROUPS = 50  # the same for the spread of pooled groups
_AT_BOUNDARY = 1.0  # a parameter is at a boundary if shrinking it to almost nothing costs less deviance than this
_TIE = 10 * ROUGH_TOLERANCE  # statistics that are this close differ only by the optimiser's error
_ALMOST_NOTHING = 8  # strides below its estimate: a factor of 3,000


@dataclass(frozen=True)
class Effort:
    """The most tables to simulate, and how many must be as extreme as the data for simulation to stop early."""

    most: int
    enough: int


# A p near 0.05 then has a standard error of about 0.01, and the smallest is 0.0025.
USUAL_EFFORT = Effort(399, 20)
POOLED_EFFORT = Effort(199, 10)  # a pooled refit takes ten times as long


@dataclass(frozen=True)
class Test:
    """A p-value, with the name of its test. If `is_bound`, the true p-value may be much smaller."""

    p: float
    name: str
    is_bound: bool = False
    warning: str | None = None


def likelihood_ratio_test(
    problem: Problem,
    question: Question,
    hypothesis: Constraint,
    full: Refit,
    rng: np.random.Generator,
    effort: Effort | None = None,
) -> Test | None:
    """Return the test of the hypothesis against the `full` fit, or None if the likelihood has no maximum under it."""
    is_regular = not _is_at_boundary(problem, full)
    if is_regular and _has_large_counts(problem, full):
        return quasi_f_test(problem, hypothesis, full)
    null = refitted(problem, full.u, hypothesis)
    if null is None:
        return None
    statistic = _statistic(full, null)
    tested = len(hypothesis.rows)
    if is_regular and _has_normal_scatter_alone(problem):
        return _f_test(problem, statistic, tested)
    approximate = _chi_squared_test(statistic, tested, question.is_about_spread(problem))
    if _is_large_sample(problem, question, full) and (is_regular or question.is_about_spread(problem)):
        return approximate
    reason = why_not_simulated(problem)
    if reason is None:
        effort = effort or (POOLED_EFFORT if problem.pools else USUAL_EFFORT)
        statistics = _null_statistics(problem, hypothesis, null, rng)
        simulated = simulated_p(statistic - _TIE, statistics, effort.most, effort.enough)
        if simulated:
            return Test(
                simulated.p, f"likelihood ratio test on {simulated.tables} simulated tables", simulated.is_bound
            )
        reason = "most of the simulated tables could not be fitted"
    warning = f"The p-value is a large-sample approximation that may be poor here. It could not be simulated, because {reason}."
    return Test(approximate.p, approximate.name, warning=warning)


def _statistic(full: Refit, null: Refit) -> float:
    """The hypothesis cannot fit better than the full model, so a negative difference is the optimiser's tolerance."""
    return max(2 * (full.log_likelihood - null.log_likelihood), 0.0)


def _null_statistics(
    problem: Problem, hypothesis: Constraint, null: Refit, rng: np.random.Generator
) -> Iterator[float]:
    """Yield the statistic of each table that is simulated under the hypothesis, or NaN if it cannot be fitted."""
    template = for_simulation(problem)
    for outcomes in simulated_outcomes(template, template.theta_of(null.u), rng):
        table = template.with_outcomes(outcomes)
        equal = refitted(table, null.u, hypothesis, tolerance=ROUGH_TOLERANCE)
        free = equal and refitted(table, equal.u, tolerance=ROUGH_TOLERANCE)
        yield _statistic(free, equal) if free and equal else np.nan


# Where the approximations hold


def _spare_rows(problem: Problem) -> int:
    """Return the rows that are left to show the size of the noise."""
    return len(problem.frame) - len(problem.slots) + len(problem.slots_with("noise"))


def _is_at_boundary(problem: Problem, full: Refit) -> bool:
    """Return whether the data would let some positive parameter of the curve be zero, with the others as they are."""
    positive = [
        index for index, slot in enumerate(problem.slots) if slot.link.is_log and slot.leaves[0].path[0] != DECLARED
    ]
    if not positive or problem.pools:
        return False
    lowered = full.u - _ALMOST_NOTHING * np.eye(len(full.u))[positive]
    heights = problem.pointwise(problem.theta_of(lowered)).sum(axis=1)
    return bool((2 * (full.log_likelihood - heights) < _AT_BOUNDARY).any())


def takes_quasi_f_test(problem: Problem) -> bool:
    """Return whether the data are counts with rows to spare, for which a scale can be estimated."""
    has_counts = isinstance(problem.likelihood, CountLikelihood) and problem.likelihood.noise != "binomial"
    return has_counts and not problem.pools and _spare_rows(problem) >= _LEAST_SPARE_ROWS


def _has_large_counts(problem: Problem, full: Refit) -> bool:
    if not takes_quasi_f_test(problem) or problem.likelihood.has_hidden_outcomes:
        return False
    return bool(problem.likelihood.informative_counts(problem, problem.theta_of(full.u)).min() >= _LEAST_EXPECTED)


def _has_normal_scatter_alone(problem: Problem) -> bool:
    is_fitted_alone = len(problem.slots_with("noise")) == 1 and "sd" not in problem.table
    return problem.likelihood.noise == "normal" and is_fitted_alone and not problem.pools and _spare_rows(problem) > 0


def _is_large_sample(problem: Problem, question: Question, full: Refit) -> bool:
    counts = problem.likelihood.informative_counts(problem, problem.theta_of(full.u))
    if counts.sum() < _EVENTS_FOR_EACH_PARAMETER * len(problem.slots):
        return False
    factors = [name for name in (*question.by, *question.within) if not is_fitted_as_slope(problem, name)]
    if factors and not question.is_about_spread(problem):
        groups = problem.frame.groupby(factors, observed=True).ngroup().to_numpy()
        if np.bincount(groups, counts).min() < _EVENTS_FOR_EACH_PARAMETER:
            return False
    rows_that_show_scatter = np.sum(counts >= _LEAST_EXPECTED)
    if problem.slots_with("noise") and rows_that_show_scatter - len(problem.slots) < _MANY_SPARE_ROWS:
        return False
    return all(pool.grouping.count >= _MANY_GROUPS for pool in problem.pools)


# The approximations


def quasi_f_test(problem: Problem, hypothesis: Constraint, full: Refit) -> Test | None:
    """Return the F test of an analysis of deviance, with the scale estimated from the full fit's Pearson residuals.

    Any dispersion is held where the full fit has it, so that the hypothesis cannot raise it to excuse its misfit.
    """
    is_tested = np.abs(hypothesis.rows).sum(axis=0) > 1e-9
    held = [index for index in problem.slots_with("noise") if not is_tested[index]]
    null = refitted(problem, full.u, hypothesis.and_holding(held, full.u[held]))
    if null is None:
        return None
    likelihood = problem.likelihood
    assert isinstance(likelihood, CountLikelihood)
    log_mean, dispersion = problem.statistics(problem.theta_of(full.u[None]))
    mean = np.exp(log_mean[0]) * np.ones(len(problem.frame))
    variance = mean + (dispersion[0] * mean) ** 2
    is_counted = np.isnan(likelihood.highest) & (mean > 0)
    scale = np.sum((likelihood.observed - mean)[is_counted] ** 2 / variance[is_counted]) / _spare_rows(problem)
    tested = len(hypothesis.rows)
    statistic = _statistic(full, null)
    with np.errstate(divide="ignore"):  # counts that lie exactly on the curves leave no doubt
        f = statistic / tested / scale if statistic else 0.0
    return Test(float(special.fdtrc(tested, _spare_rows(problem), f)), "quasi-likelihood F test")


def _f_test(problem: Problem, statistic: float, tested: int) -> Test:
    """In a normal linear model with n rows, the statistic is n log(1 + F × tested / spare)."""
    spare = _spare_rows(problem)
    with np.errstate(over="ignore"):  # an infinite F has a p of zero
        f = np.expm1(statistic / len(problem.frame)) * spare / tested
    return Test(float(special.fdtrc(tested, spare, f)), "F test")


def _chi_squared_test(statistic: float, tested: int, is_about_spread: bool) -> Test:
    p = float(special.chdtrc(tested, statistic))
    if is_about_spread:  # a spread of zero is on the boundary, which gives an equal mixture of two (Stram and Lee 1994)
        p = (p + (float(special.chdtrc(tested - 1, statistic)) if tested > 1 else 0.0)) / 2
    return Test(p, "likelihood ratio test")

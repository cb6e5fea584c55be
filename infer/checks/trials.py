"""One run of a simulation study of a fit: simulate a table at the user's own design, and analyse it as the real one was.

The fit's estimate is taken as the truth. A run draws new outcomes for the same rows, with any pooled groups drawn anew,
and hides or censors them as the data were. It then takes the steps of `infer.fit`: the same estimation, the same table
of results and the same test of fit. It differs from a real fit only in ways that save time:

- It keeps the fit's priors and the fineness of its quadrature, even where those were chosen by looking at the data.
- The search for a maximum starts from the truth, and not from many points. The profiles may still find a higher one.
- A posterior has fewer chains and draws.
- A contrast whose p-value must be simulated uses fewer tables.

Each contrast is tested twice: in the run's table, for its power, and in a second table that is simulated from the best
fit in which the groups do not differ, for its rate of false positives.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from infer.checks.calendar_effects import calendar_of, coefficient_names
from infer.checks.contrast import Contraster
from infer.checks.identify import determined_products
from infer.checks.likelihood_ratio import Effort
from infer.checks.misfit import Assessment, assess
from infer.checks.record import Analysis, Interval, Row
from infer.checks.stage_verdict import judged
from infer.checks.summary import summarise
from infer.estimation.coordinates import Coordinates
from infer.estimation.estimate import Estimate, thinned
from infer.estimation.maximising import maximum_likelihood
from infer.estimation.posterior import Posterior
from infer.estimation.quantities import Quantities
from infer.estimation.refitting import refitted
from infer.estimation.sampling import sample_posterior
from infer.estimation.simulation import for_simulation, simulated_outcomes
from infer.problem.problem import Problem
from infer.support.cores import plain_algebra
from infer.support.messages import InputError
from infer.terms.calendar import has_periods

SIGNIFICANCE = 0.05  # at which a contrast finds a difference
# A quarter of a fit's usual draws. They place each limit to about 0.1 standard errors, which hardly changes its coverage.
CHAINS = 2
DRAWS = 500
# The usual limits on R-hat and the effective size need the usual number of draws. This is Gelman and Rubin's older one.
_MOST_R_HAT = 1.1
# This gives p ≤ 0.05 if at most one of 39 tables is as extreme, which has a chance of exactly 5%.
_TEST_EFFORT = Effort(39, 2)
_PRIOR_DRAWS = 600  # as many as the table of results uses
_RIDGE_DRAWS = 100  # enough to show the log-likelihood of a typical draw
_STREAM = 7  # any number that keeps these random numbers apart from those of a fit with the same seed
# What a table that cannot be fitted raises, as when it has no events. NumPy's LinAlgError is a ValueError.
_UNFITTABLE = (InputError, ArithmeticError, ValueError)


@dataclass(frozen=True)
class Trial:
    """What one run gave. If its refit failed, `failure` says why, and it has no intervals.

    `p_values` holds, for each contrast, its p-value with no true difference and then with the fitted one. A test that
    could not be made has NaN.
    """

    intervals: dict[str, Interval] = field(default_factory=dict)
    misfit: bool = False
    failure: str | None = None
    p_values: dict[str, tuple[float, float]] = field(default_factory=dict)


class Trials:
    """Makes the runs for one fit. The result of a run depends only on the seed and its number.

    `truth` holds the true value of each quantity that the fit reports, in the user's units.
    """

    @plain_algebra()
    def __init__(self, fit: Analysis, contrasters: list[Contraster], seed: int) -> None:
        self._fit = fit
        self._seed = seed
        self._template = for_simulation(fit.estimate.problem)
        self._u = _central_point(fit.estimate)
        self.truth = _true_values(fit, self._u)
        coordinates = Coordinates(self._template, bayesian=fit.estimate.uses_priors)
        self._prior_draws = coordinates.prior_sample(_PRIOR_DRAWS, np.random.default_rng(seed))
        self._contrasts = [
            _ContrastTrials(contraster, fit.estimate.problem, self._template, self._u) for contraster in contrasters
        ]

    @plain_algebra()
    def __call__(self, number: int) -> Trial:
        """Simulate the table that has this number, fit it, and test its contrasts."""
        rng = np.random.default_rng([self._seed, _STREAM, number])
        outcomes = _one_table(self._template, self._u, rng)
        try:
            trial = self._refit(self._template.with_outcomes(outcomes), rng)
        except _UNFITTABLE as error:
            trial = Trial(failure=str(error))
        return replace(trial, p_values={each.name: each.p_values(outcomes, rng) for each in self._contrasts})

    def _refit(self, problem: Problem, rng: np.random.Generator) -> Trial:
        """Fit one simulated table by the fit's own method, and test whether the model fits it."""
        record = self._fit.record
        estimate: Estimate
        if self._fit.estimate.uses_priors:
            brief = replace(record.settings, seed=int(rng.integers(2**62)), chains=CHAINS, draws=DRAWS, progress=False)
            estimate = sample_posterior(problem, brief, self._counts_stages)
        else:
            estimate = maximum_likelihood(problem, rng, self._u)
        failure = _failure(estimate)
        if failure:
            return Trial(failure=failure)
        # A posterior's intervals do not need the profiles, except to find the products that the data determine.
        has_products = any(row.role == "combination" for row in record.parameters.values())
        rows = summarise(estimate, self._prior_draws, ask_likelihood=has_products or not estimate.uses_priors).rows
        intervals = {name: row.interval for name, row in rows.items()}
        return Trial(intervals, self._is_misfit(rows, assess(estimate, rng)))

    @property
    def _counts_stages(self) -> bool:
        return self._fit.record.study is not None

    def _is_misfit(self, rows: dict[str, Row], assessment: Assessment) -> bool:
        """Return whether misfit would have been declared. A count of stages has a stricter test than other fits."""
        is_misfit = assessment.goodness.verdict == "misfit"
        if not self._counts_stages:
            return is_misfit
        record = replace(self._fit.record, parameters=rows, goodness=assessment.goodness, misfit=is_misfit)
        return judged(record, one_period=not has_periods(self._template.table)).misfit


class _ContrastTrials:
    """Tests one contrast in simulated tables."""

    def __init__(self, contraster: Contraster, fitted: Problem, template: Problem, u: np.ndarray) -> None:
        """`template` is the `fitted` problem made ready for simulation, and `u` its true values."""
        self.name = contraster.question.name
        self._contraster = contraster
        self._template = template if contraster.problem is fitted else for_simulation(contraster.problem)
        self._u = contraster.start_from(u)
        self._null = refitted(self._template, self._u, contraster.hypothesis)

    def p_values(self, outcomes: dict[str, np.ndarray], rng: np.random.Generator) -> tuple[float, float]:
        """Return the p-value in a new table whose groups do not differ, and then in the table with these outcomes."""
        without_difference = np.nan
        if self._null:
            without_difference = self._p_value(_one_table(self._template, self._null.u, rng), self._null.u, rng)
        return without_difference, self._p_value(outcomes, self._u, rng)

    def _p_value(self, outcomes: dict[str, np.ndarray], start: np.ndarray, rng: np.random.Generator) -> float:
        try:
            test = self._contraster.answer(self._template.with_outcomes(outcomes), start, rng, _TEST_EFFORT).test
        except _UNFITTABLE:
            return np.nan
        return test.p if test else np.nan


def _one_table(template: Problem, u: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return the outcomes of one table that is simulated at these values of the slots."""
    return next(simulated_outcomes(template, template.theta_of(u), rng, most_at_once=1))


def _failure(estimate: Estimate) -> str | None:
    """Return why the user would have been told not to use this estimate, if they would."""
    if isinstance(estimate, Posterior) and estimate.convergence:
        if estimate.convergence.divergences:
            return "The sampler diverged."
        return None if (estimate.convergence.r_hat < _MOST_R_HAT).all() else "The sampler's chains disagreed."
    return next(iter(estimate.computation.trouble), None)


def _central_point(estimate: Estimate) -> np.ndarray:
    """Return the slots' u that is taken as the truth: the maximum, or the median of each slot in the posterior.

    If a posterior lies along a curved ridge, the medians together may lie off it, and fit the data worse than a typical
    draw does. The draw that is nearest to them is then taken.
    """
    problem = estimate.problem
    slot_count = len(problem.slots)
    draws = estimate.u.reshape(-1, estimate.u.shape[-1])
    median = np.median(draws, axis=0)
    if len(draws) == 1:
        return np.asarray(median)
    points = np.vstack([median, thinned(draws, _RIDGE_DRAWS)])
    log_likelihoods = problem.pointwise(problem.theta_of(points)).sum(axis=1)
    if log_likelihoods[0] >= np.median(log_likelihoods[1:]):
        return np.asarray(median[:slot_count])
    slots = draws[:, :slot_count]
    distances = np.sum(((slots - median[:slot_count]) / slots.std(axis=0)) ** 2, axis=1)
    return np.asarray(slots[np.argmin(distances)])


def _true_values(fit: Analysis, u: np.ndarray) -> dict[str, float]:
    """Return the value at u of each quantity in the fit's table of results, including any products."""
    problem = fit.estimate.problem
    rows = fit.record.parameters
    vague = [name for name, row in rows.items() if row.role == "parameter" and not row.identified]
    to_reported = problem.coding.matrix
    covariance = to_reported @ fit.estimate.joint_covariance @ to_reported.T
    quantities = Quantities(problem, determined_products(problem, covariance, np.isin(problem.slot_names, vague)))
    calendar = calendar_of(problem)
    if (
        calendar and calendar.drift
    ):  # the table's effects include the drift, and the coefficients with their names do not
        coefficients = {name for scale in calendar.effects for name in coefficient_names(calendar, scale)}
        rows = {name: row for name, row in rows.items() if name not in coefficients}
    return {
        quantity.name: float(quantity.back(np.asarray(value)))
        for quantity, value in zip(quantities.all, quantities(u), strict=True)
        if quantity.name in rows
    }

"""Each row's quantile in its prediction from the other rows (LOO-PIT). The quantiles are uniform if the model is right."""

from collections.abc import Callable

import numpy as np

from infer.estimation.estimate import Estimate
from infer.responses.likelihood import Outcomes, individuals

_LEAST_DRAWS = 100  # to smooth importance weights; with fewer, and after maximum likelihood, no row is left out
_LEAST_VARIED = 0.02  # if this share of draws give a row its least log-likelihood, its weights have no tail to smooth


def loo_pit(estimate: Estimate, simulated: Callable[[], Outcomes], rng: np.random.Generator) -> np.ndarray:
    """Return a quantile for each individual. That of a count, a range or a censored time is drawn between its bounds."""
    from arviz_stats.base import array_stats

    problem = estimate.problem
    likelihood = problem.likelihood
    theta, below, not_above = likelihood.quantile_bounds(problem, estimate.theta, simulated)
    weights = np.full(below.shape, 1 / len(below))
    if len(theta) >= _LEAST_DRAWS:
        log_likelihoods = problem.pointwise(theta) / likelihood.weights
        is_varied = np.quantile(log_likelihoods, _LEAST_VARIED, axis=0) > log_likelihoods.min(axis=0)
        weights[:, is_varied] = np.exp(array_stats.psislw(log_likelihoods[:, is_varied].T, axis=-1)[0]).T
    copies = individuals(likelihood.weights)
    lowest = np.repeat((weights * below).sum(axis=0), copies)
    highest = np.repeat((weights * not_above).sum(axis=0), copies)
    return np.asarray(lowest + rng.random(len(lowest)) * (highest - lowest))

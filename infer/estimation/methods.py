"""Estimate a problem's parameters by either method, with quadrature that is fine enough for the answer."""

from dataclasses import replace

import numpy as np

from infer.estimation.estimate import Estimate
from infer.estimation.integrating import integrated
from infer.estimation.maximising import maximum_likelihood
from infer.estimation.sampling import sample_posterior
from infer.estimation.settings import Settings
from infer.problem.building import rebuilt
from infer.problem.problem import Problem, Theta
from infer.support.messages import InputError
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Numeric

_MOST_ERROR = 0.05  # of the quadrature, in the whole log-likelihood: a fortieth of the fall that marks a 95% limit
_MOST_REFINEMENT = 3  # eight times the nodes
_CHECKED_DRAWS = 100


def estimated(
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
    led_by_priors: bool = False,
    by_importance: bool = False,
) -> Estimate:
    """Return the estimate, starting again with finer quadrature if that would change it.

    With `by_importance`, a posterior is found by importance sampling if that succeeds, and otherwise by NUTS.
    """
    if not problem.slots:
        raise InputError(f"{problem.model} has nothing to fit. Leave a parameter out, or give it a Prior.")
    estimate: Estimate
    if settings.method == "mle":
        estimate = maximum_likelihood(problem, rng)
    else:
        weighted = integrated(problem, rng) if by_importance and settings.sampler == "nutpie" else None
        estimate = weighted or sample_posterior(problem, settings, led_by_priors)
    error = _quadrature_error(estimate)
    if error < _MOST_ERROR:
        return estimate
    if problem.refinement < min(problem.model.finest_level - 1, _MOST_REFINEMENT):
        refined = rebuilt(problem, refinement=problem.refinement + 1)
        finer = estimated(refined, settings, rng, led_by_priors, by_importance)
        notice = f"Fitted again with twice the quadrature nodes: the log-likelihood was off by {error:.2g}."
        return replace(finer, computation=replace(finer.computation, notices=[notice, *finer.computation.notices]))
    too_sharp = (
        f"The log-likelihood may be off by {error:.2g}: a curve is too sharp for the quadrature. Use a smoother law."
    )
    return replace(
        estimate, computation=replace(estimate.computation, trouble=[*estimate.computation.trouble, too_sharp])
    )


def _quadrature_error(estimate: Estimate) -> float:
    """Return how far the log-likelihood moves when the nodes are doubled, as a root mean square over some draws."""
    problem = estimate.problem
    if not problem.model.finest_level:
        return 0.0

    def change(theta: Theta) -> list[Numeric]:
        with at_level(problem.refinement + 1):
            finer = problem.log_likelihood(theta)
        return [(finer - problem.log_likelihood(theta)).sum()]

    return float(np.sqrt(np.mean(estimate.draws_of(change, _CHECKED_DRAWS)[0] ** 2)))

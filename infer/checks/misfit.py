"""Does the model fit? This file gathers the evidence, has `goodness.judge` weigh it, and checks its p-value by simulation.

The likelihood supplies *tallies*: observed against expected amounts, for the rows of a table or for classes of records.
Evaluating them again with each slot nudged shows how the fit could have moved them, which the test allows for.

The usual approximations can fail for small or hidden counts, discrete times, an estimate at a boundary, pooled groups, and
the far tails of the noise. There the approximate p-value serves only as a statistic. It is computed again for tables that
are simulated from the fit, recorded as the data were, and refitted; and the share that give one as small is the p-value.
That takes seconds, so it is done only where it could change the verdict.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from infer.checks.goodness import ALARM, Judgement, judge
from infer.checks.goodness_patterns import among
from infer.checks.goodness_units import Evidence, Groups
from infer.checks.goodness_words import cautions_about
from infer.checks.record import Caution, Goodness, Verdict
from infer.estimation.coordinates import Coordinates
from infer.estimation.estimate import Estimate
from infer.estimation.modes import climbed
from infer.estimation.refitting import refitted
from infer.estimation.simulation import SimulatedP, for_simulation, simulated_outcomes, simulated_p, why_not_simulated
from infer.problem.problem import Problem
from infer.responses.likelihood import Tally
from likelihoods import Lifetime

_NUDGE = 1e-5  # in strides, for a forward difference
_FREEDOM_WITHOUT_PRIORS = 2  # strides: about one standard deviation of a default prior
_BEST_TO_WORST: tuple[Verdict, ...] = ("untested", "follows", "scatter", "small", "misfit")
_HIGH_DEVIANCE = 1.5  # times its degrees of freedom. Small counts alone can raise a deviance by a sixth.

# Outside these approximate p-values, the error of the approximation is too small to change the verdict. They are judgements.
_PLAINLY_LARGE = 0.05
_PLAINLY_SMALL = 1e-4
# One extreme group or row depends on the far tail of the noise, where errors are greatest.
_PLAINLY_SMALL_IN_TAILS = 1e-8
_MOST_TABLES = 199  # The p-value is then ALARM or less if at most one table is as extreme as the data.
_ENOUGH_AS_EXTREME = 3  # Simulation stops at so many, since the model can no longer be rejected.
_MOST_SIMULATED_ROWS = 20_000  # Beyond this, the simulation would take minutes.
_MODE_TOLERANCE = 1e-4  # in log density. The test regresses out what is left.


@dataclass(frozen=True)
class Assessment:
    """The result of the test, and the warnings that it gives rise to."""

    goodness: Goodness
    cautions: list[Caution]


def assess(estimate: Estimate, rng: np.random.Generator) -> Assessment:
    """Test the curve at the estimate's peak: the maximum, or the posterior's mode in x.

    With several tallies, as for runs and repairs, the p-value allows for their number and the worst gives the verdict.
    """
    problem = estimate.problem
    judged = _judged(problem, estimate.peak, estimate.uses_priors, rng)
    if not judged:
        return Assessment(Goodness(0.0, 0, None, None, "untested", None), [])
    judgements = [judgement for _, judgement in judged]
    least_p = _least_p(judgements)
    tested = sum(judgement.p is not None for judgement in judgements)
    p = float(among(least_p, tested)) if tested else None
    simulated = None
    if p is not None and _needs_simulation(problem, judgements, p):
        simulated = _simulated_p(estimate, least_p, rng)
        p = simulated.p if simulated else p

    parts = []
    for tally, judgement in judged:
        is_to_blame = judgement.p is not None and judgement.p <= max(least_p, ALARM / tested)
        goodness = _goodness(problem, judgement, is_rejected=p is not None and p <= ALARM and is_to_blame)
        parts.append(Assessment(goodness, cautions_about(problem, tally, judgement, goodness)))
    worst = max((part.goodness for part in parts), key=lambda goodness: _BEST_TO_WORST.index(goodness.verdict))
    deviance = sum(judgement.deviance for judgement in judgements)
    dof = sum(judgement.dof for judgement in judgements)
    goodness = replace(
        worst,
        deviance=deviance,
        dof=dof,
        p=p,
        simulated_tables=simulated.tables if simulated else 0,
        high_deviance=worst.of != "logs" and is_far_above(deviance, dof),
    )
    return Assessment(goodness, [caution for part in parts for caution in part.cautions])


def is_far_above(deviance: float, dof: int) -> bool:
    """Return whether a deviance exceeds its degrees of freedom both significantly and by a good deal."""
    return bool(dof and deviance > _HIGH_DEVIANCE * dof and special.chdtrc(dof, deviance) <= ALARM)


def _goodness(problem: Problem, judgement: Judgement, is_rejected: bool) -> Goodness:
    """Return what is recorded about one tally. Places are named only if the model is rejected."""
    verdict = judgement.verdict(is_rejected)
    scatter = judgement.replicates.scatter or None
    goodness = Goodness(
        judgement.deviance, judgement.dof, judgement.departure, judgement.p, verdict, scatter, judgement.scale
    )
    goodness = replace(goodness, p_without_scatter=judgement.p_by_yardstick)
    if not is_rejected:
        return goodness
    places = judgement.places
    interaction = problem.display.interaction(*places.interaction) if places.interaction else None
    return replace(
        goodness,
        systematic_departure=judgement.systematic_departure,
        interaction=interaction,
        groups=places.groups,
        local_departure=places.local_departure,
    )


def _least_p(judgements: list[Judgement]) -> float:
    return min((judgement.p for judgement in judgements if judgement.p is not None), default=1.0)


# The evidence


def _judged(
    problem: Problem, u: np.ndarray, uses_priors: bool, rng: np.random.Generator, is_simulated: bool = False
) -> list[tuple[Tally, Judgement]]:
    """Return each tally at these values, with the result of its tests."""
    # A slot's freedom is how far it could plausibly have moved to absorb a residual.
    freedom = problem.prior_precision**-0.5 if uses_priors else _FREEDOM_WITHOUT_PRIORS * problem.strides
    steps = _NUDGE * np.minimum(freedom, problem.strides)
    nudges = np.eye(len(steps), problem.size) * steps[:, None]
    theta = problem.theta_of(u + np.vstack([np.zeros(problem.size), nudges, _effect_nudges(problem)]))
    # To first order a positive parameter is multiplied by 1 + Δu, so it reaches zero at Δu = -1, or -1/freedom in these units.
    floors = np.where([slot.link.is_log for slot in problem.slots], -1 / freedom, -np.inf)
    judged = []
    for tally in problem.likelihood.tallies(problem, theta, rng):
        if not len(tally.observed):
            continue
        changes = np.nan_to_num((tally.expected[1:] - tally.expected[0]).T, posinf=0.0, neginf=0.0)
        evidence = Evidence(
            tally.observed,
            tally.expected[0],
            changes[:, : len(steps)] * freedom / steps,
            floors,
            replace(tally.counting, index=1.0) if is_simulated else tally.counting,  # Simulated cells are Poisson.
            tally.conditions,
            fits_scatter=problem.likelihood.has_scatter,
            expects_outliers=problem.likelihood.noise == "student",
            groupings=_groupings(problem, tally, changes[:, len(steps) :] / _NUDGE),
        )
        judged.append((tally, judge(evidence)))
    return judged


def _effect_nudges(problem: Problem) -> np.ndarray:
    """Return a nudge for each pooled term, which moves the effects of all its groups at once."""
    nudges = np.zeros((len(problem.pooled_terms), problem.size))
    for nudge, term, variable in zip(nudges, problem.pooled_terms, problem.effect_variables, strict=True):
        nudge[variable.members] = _NUDGE * term.width
    return nudges


def _groupings(problem: Problem, tally: Tally, slopes: np.ndarray) -> tuple[Groups, ...]:
    """Return the pooled groups of a tally's cells. `slopes` has a column for each pooled term."""
    groupings = []
    for pool in problem.pools:
        grouping = pool.grouping
        columns = [problem.pooled_terms.index(term) for term in pool.terms]
        groupings.append(Groups(grouping.name, grouping.labels, grouping.rows[tally.rows], slopes[:, columns]))
    return tuple(sorted(groupings, key=lambda groups: -len(groups.labels)))


# The simulation


def _needs_simulation(problem: Problem, judgements: list[Judgement], p: float) -> bool:
    """Return whether the approximate p-value is in enough doubt to change the verdict."""
    if any(judgement.is_too_wide for judgement in judgements):
        return False  # The fitted dispersion has absorbed the misfit, and tables that are simulated with it would excuse it.
    if any(judgement.may_scatter and judgement.places.local_departure for judgement in judgements):
        return _PLAINLY_SMALL_IN_TAILS < p < _PLAINLY_LARGE
    is_irregular = (
        any(judgement.is_irregular for judgement in judgements)
        or problem.likelihood.has_hidden_outcomes
        or (isinstance(problem.model, Lifetime) and problem.model.is_discrete)
        or bool(problem.pools)
    )
    return is_irregular and _PLAINLY_SMALL < p < _PLAINLY_LARGE


def _simulated_p(estimate: Estimate, least_p: float, rng: np.random.Generator) -> SimulatedP | None:
    """Return the chance of an approximate p-value as small as `least_p`, or None if the table cannot be simulated."""
    problem = estimate.problem
    if why_not_simulated(problem) or problem.likelihood.weights.sum() > _MOST_SIMULATED_ROWS:
        return None
    statistics = (-p for p in _null_p_values(estimate, rng))
    return simulated_p(-least_p, statistics, _MOST_TABLES, _ENOUGH_AS_EXTREME)


def _null_p_values(estimate: Estimate, rng: np.random.Generator) -> Iterator[float]:
    """Yield the approximate p-value of each table that is simulated from the fit, or NaN if it cannot be refitted.

    Pooled groups keep their fitted effects, because the test treats those as free.
    """
    template = for_simulation(estimate.problem)
    for outcomes in simulated_outcomes(template, template.theta_of(estimate.peak), rng, keep_effects=True):
        table = template.with_outcomes(outcomes)
        u = _peak_near(table, estimate)
        if u is None:
            yield np.nan
        else:
            judged = _judged(table, u, estimate.uses_priors, rng, is_simulated=True)
            yield _least_p([judgement for _, judgement in judged])


def _peak_near(table: Problem, estimate: Estimate) -> np.ndarray | None:
    """Fit a simulated table as the data were fitted, and return its u, or None if that fails.

    A pooled fit is too slow to repeat hundreds of times. The test's own regression, which is one step of a refit, stands
    in for it.
    """
    if table.pools:
        return estimate.peak
    if not estimate.uses_priors:
        refit = refitted(table, estimate.peak)
        return refit.u if refit else None
    coordinates = Coordinates(table, bayesian=True)
    mode = climbed(coordinates, coordinates.x_of(estimate.peak), _MODE_TOLERANCE)
    return coordinates.u_of(mode.x) if mode else None

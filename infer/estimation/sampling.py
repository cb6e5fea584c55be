"""Draw from the posterior, and draw again until the draws pass their diagnostics.

1. Find the modes, and centre and scale the density at the best one.
2. Choose a sampler: independent proposals for a large table whose posterior is nearly normal; otherwise NUTS on the
   engine; or PyMC's NUTS if the engine cannot run the model.
3. If the posterior is far from normal, make a short pilot run and straighten the coordinates to suit its draws.
4. Sample. If the diagnostics fail, learn from the draws and sample afresh with smaller steps or more draws.
"""

from dataclasses import dataclass, replace

import numpy as np

from infer.engine.density import Density
from infer.engine.optimise import spread
from infer.engine.program import Unsupported
from infer.estimation.coordinates import Coordinates
from infer.estimation.diagnostics import Convergence, diagnose
from infer.estimation.estimate import Computation
from infer.estimation.modes import MANY_ROWS, climbed, find_modes
from infer.estimation.posterior import Posterior
from infer.estimation.samplers import (
    START_COUNT,
    Draws,
    Effort,
    EngineSampler,
    IndependenceSampler,
    PymcSampler,
    Sampler,
    obstacle,
)
from infer.estimation.settings import Settings
from infer.problem.problem import Problem
from infer.support.messages import InputError

MOST_NUMBERS = 60_000_000  # in all the draws: about half a gigabyte
_SAMPLER_STATISTICS = 30  # numbers that a sampler keeps for each draw, besides the parameters
_DRAWS = 1000  # in each chain
_TUNING = 200  # steps in each chain, and as many more at each new attempt. The coordinates are nearly right already.
_ATTEMPTS = 4
_MODE_TOLERANCE = 1e-3  # in log density: the mode only places the start
_MODE_STARTS = 3
_RIVAL_MODE = 5.0  # a mode within this much log density of the best may matter, so some chains start there
_MOST_WATCHED_EFFECTS = 100  # the diagnostics cover an even sample of the pooled effects

# The target acceptance rate of NUTS: the higher, the smaller its steps. Stan's 0.8 does for the scores of pooled effects,
# which are close to normal. The others are judgements, from how often a first run had divergences.
_ACCEPT_SCORES = 0.8
_ACCEPT_USUAL = 0.9
_ACCEPT_BENT = 0.98
_REJECTIONS_CUT = 5  # after divergences, the share of rejected steps is divided by this

_FEW_GROUPS = 30  # with fewer, their spread is vague enough to make a funnel
_PILOT_DRAWS = 2400  # in all chains together
_PILOT_TUNING = 100
# A density is bent if, at a tenth of so many trial points, the normal approximation overstates it by this much more than
# at the median point.
_BENT_LOG_DENSITY = 5.0
_BENT_TRIALS = 200


@dataclass(frozen=True)
class _Start:
    """Where sampling begins: the coordinates, x at the best mode, the density standardised there, and each chain's z."""

    coordinates: Coordinates
    mode: np.ndarray
    density: Density
    points: np.ndarray
    has_one_mode: bool


def sample_posterior(problem: Problem, settings: Settings, led_by_priors: bool = False) -> Posterior:
    """Return draws from the posterior.

    `led_by_priors` says that priors carry several parameters. Such a posterior is always bent.
    """
    _check_memory(problem, settings)
    rng = np.random.default_rng(settings.seed)
    coordinates = Coordinates(problem, bayesian=True)
    start = _start(coordinates, rng)
    is_bent = led_by_priors or any(pool.grouping.width < _FEW_GROUPS for pool in problem.pools)
    accept = settings.target_accept or _usual_acceptance(problem, is_bent)
    return _by_best_sampler(start, settings, accept, is_bent, rng).keeping(coordinates=coordinates)


def _most_draws(problem: Problem, settings: Settings) -> int:
    return MOST_NUMBERS // (settings.chains * (problem.size + _SAMPLER_STATISTICS))


def _check_memory(problem: Problem, settings: Settings) -> None:
    most = _most_draws(problem, settings)
    if (settings.draws or _DRAWS) + (settings.tune or 0) > most:
        raise InputError(
            f"{settings.chains} chains of {problem.size:,} parameters would not fit in memory beyond {most:,} draws each, "
            f"tuning included: the limit is {MOST_NUMBERS:,} numbers. Take fewer draws or chains."
        )


def _usual_acceptance(problem: Problem, is_bent: bool) -> float:
    if is_bent:
        return _ACCEPT_BENT
    return _ACCEPT_SCORES if problem.pools else _ACCEPT_USUAL


def _start(coordinates: Coordinates, rng: np.random.Generator) -> _Start:
    """Find the modes. Chains start around every one that may matter, so that R-hat can notice a second.

    With pooled effects they start around the best alone, since the effects are approximated there.
    """
    modes = find_modes(coordinates, rng, _MODE_STARTS, _MODE_TOLERANCE)
    rivals = [mode for mode in modes if mode.value > modes[0].value - _RIVAL_MODE]
    centres = np.array([coordinates.x_of(coordinates.u_of(mode.x)) for mode in rivals])  # sorted, as the draws will be
    best = climbed(coordinates, centres[0], _MODE_TOLERANCE) or modes[0]
    if coordinates.effects:
        coordinates = coordinates.with_effects()
        best = replace(best, x=np.pad(best.x, (0, coordinates.size - len(best.x))))  # scores of zero
        centres = best.x[None]
    density = coordinates.density(centres[0]).around(best.x, spread(best))
    centres_z = density.z_of(centres)
    points = centres_z[rng.integers(len(centres), size=START_COUNT)] + rng.uniform(-1, 1, (START_COUNT, density.size))
    return _Start(coordinates, best.x, density, points, has_one_mode=np.ptp(centres_z, axis=0).max() <= 1)


def _by_best_sampler(
    start: _Start, settings: Settings, accept: float, is_bent: bool, rng: np.random.Generator
) -> Posterior:
    notices = []
    if settings.sampler == "nutpie":
        direct = _independence_sampler(start, settings, rng)
        if direct:
            notice = (
                "With so many rows the posterior is nearly normal, so it was drawn by independence Metropolis-Hastings, "
                "which is as exact as NUTS and quicker. Give target_accept to have NUTS."
            )
            return _until_converged(direct, start, settings, accept, rng, [notice])
        reason = obstacle(start.coordinates)
        if reason is None:
            try:
                return _until_converged(
                    _engine_sampler(start, settings, is_bent, rng), start, settings, accept, rng, []
                )
            except Unsupported as error:
                reason = str(error)
        notices.append(f"Sampled with pm.sample, which takes longer to compile and to run, because {reason}.")
    values, x = start.density.values(start.points)
    usable = np.concatenate([x[np.isfinite(values)], np.tile(start.mode, (settings.chains, 1))])
    return _until_converged(PymcSampler(start.coordinates, usable), start, settings, accept, rng, notices)


def _independence_sampler(start: _Start, settings: Settings, rng: np.random.Generator) -> IndependenceSampler | None:
    """Return that sampler if the table is large, the user has not asked to tune NUTS, and its proposals fit well."""
    problem = start.coordinates.problem
    asks_for_nuts = settings.tune is not None or settings.target_accept is not None
    if asks_for_nuts or problem.pools or len(problem.frame) < MANY_ROWS or not start.has_one_mode:
        return None
    sampler = IndependenceSampler(start.coordinates, start.density)
    return sampler if sampler.steps.suffices(rng) else None


def _engine_sampler(start: _Start, settings: Settings, is_bent: bool, rng: np.random.Generator) -> EngineSampler:
    sampler = EngineSampler(start.coordinates, start.density, start.points)
    if is_bent or not start.has_one_mode or _is_far_from_normal(start.density, rng):
        draws = _PILOT_DRAWS // settings.chains + 1
        pilot = sampler.run(Effort(settings.chains, _PILOT_TUNING, draws, _ACCEPT_USUAL, _seed(rng)))
        sampler.learn(start.coordinates.x_of(pilot.u), rng)
    return sampler


def _is_far_from_normal(density: Density, rng: np.random.Generator) -> bool:
    """Return whether the density of the slots is far from the standard normal that its z would have it be."""
    z = rng.normal(size=(_BENT_TRIALS, density.size))
    z[:, len(density.matrix) :] = 0.0  # the scores of pooled effects
    excess = density.values(z)[0] + (z**2).sum(axis=1) / 2
    excess = np.nan_to_num(excess, nan=-1e9, neginf=-1e9)  # any huge number, so that quantiles stay finite
    return bool(np.median(excess) - np.quantile(excess, 0.1) > _BENT_LOG_DENSITY)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def _until_converged(
    sampler: Sampler, start: _Start, settings: Settings, accept: float, rng: np.random.Generator, notices: list[str]
) -> Posterior:
    """Sample, and if the diagnostics fail, sample afresh with whichever of the steps and draws the user left open."""
    coordinates = start.coordinates
    problem = coordinates.problem
    draw_count = settings.draws or _DRAWS
    for attempt in range(1, _ATTEMPTS + 1):
        tuning = settings.tune or _TUNING * attempt
        draws = sampler.run(Effort(settings.chains, tuning, draw_count, accept, _seed(rng), settings.progress))
        convergence = _diagnosed(problem, draws)
        wants_smaller_steps = convergence.divergences > 0 and settings.target_accept is None
        has_room = 2 * draw_count < _most_draws(problem, settings)
        wants_more_draws = not convergence.mixed and settings.draws is None and has_room
        if attempt == _ATTEMPTS or not (wants_smaller_steps or wants_more_draws):
            break
        sampler.learn(coordinates.x_of(draws.u), rng)
        if wants_smaller_steps:
            accept = 1 - (1 - accept) / _REJECTIONS_CUT
        if wants_more_draws:
            draw_count *= 2
        notices.append(
            f"Sampled again with target_accept={accept:.4g} and {draw_count} draws a chain: {convergence.brief()}."
        )
    computation = Computation(
        trouble=convergence.advice(),
        notices=notices,
        sampler=sampler.name,
        algorithm=draws.algorithm,
        divergences=convergence.divergences,
        statistics=draws.statistics,
    )
    return Posterior(problem, draws.u, coordinates.u_of(start.mode), convergence, computation=computation)


def _diagnosed(problem: Problem, draws: Draws) -> Convergence:
    """Return the diagnostics of the parameters as they are reported, and of a sample of the pooled effects."""
    slot_count = len(problem.slots)
    watched = [*range(slot_count), *range(slot_count, problem.size, 1 + problem.size // _MOST_WATCHED_EFFECTS)]
    names = problem.all_names
    return diagnose(
        problem.coding.reported(draws.u)[..., watched], draws.statistics, [names[index] for index in watched]
    )

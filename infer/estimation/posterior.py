"""Draws from the posterior, taken again until they pass their diagnostics."""

from dataclasses import dataclass, replace

import numpy as np

from infer.engine.density import Density
from infer.engine.optimise import spread
from infer.engine.program import Unsupported
from infer.estimation.coordinates import Coordinates
from infer.estimation.diagnostics import Convergence, diagnose
from infer.estimation.modes import MANY_ROWS, climbed, find_modes
from infer.estimation.samplers import Effort, EngineSampler, IndependenceSampler, PymcSampler, Sampler, obstacle
from infer.estimation.settings import Settings
from infer.support.messages import InputError

_DRAWS = 1000
_PILOT = 2400  # the draws of a run that shapes the coordinates of a bent posterior, and is then discarded
MOST_NUMBERS = 60_000_000
_FEW = 30  # groups, with which their spread is vague enough to make a funnel
_BENT = 5.0  # the log density that a tenth of the normal approximation overstates


@dataclass(frozen=True)
class Posterior:
    u: np.ndarray
    mode: np.ndarray  # of u
    log_priors: np.ndarray  # of each entry of u
    statistics: dict[str, np.ndarray]
    convergence: Convergence
    sampler: str
    notices: list[str]
    algorithm: str | None


def sample_posterior(coordinates: Coordinates, settings: Settings, bent: bool = False) -> Posterior:
    """`bent` says that priors carry several parameters, which always takes a pilot run and small steps."""
    if (settings.draws or _DRAWS) + (settings.tune or 0) > (most := _most_draws(coordinates, settings)):
        raise InputError(
            f"{settings.chains} chains of {coordinates.problem.size:,} parameters would not fit in memory beyond {most:,} draws each, "
            f"tuning included: the limit is {MOST_NUMBERS:,} numbers. Take fewer draws or chains."
        )
    rng = np.random.default_rng(settings.seed)
    modes = find_modes(coordinates, rng, starts=3, tolerance=1e-3)
    top = coordinates.x_of(coordinates.u_of(modes[0].x))
    best = climbed(coordinates, top, 1e-3) or modes[0]
    # Chains start around every mode that may matter, so that R-hat can notice a second one.
    near = np.array([coordinates.x_of(coordinates.u_of(mode.x)) for mode in modes if mode.value > modes[0].value - 5])
    if coordinates.effects:
        bent, coordinates = bent or len(coordinates.effects.mode.T) < _FEW, coordinates.with_effects()
        top = np.pad(best.x, (0, coordinates.size - len(best.x)))
        best, near = replace(best, x=top), top[None]
    density = coordinates.density(top).around(best.x, spread(best))
    starts = density.z_of(near)[rng.integers(len(near), size=64)] + rng.uniform(-1, 1, (64, density.size))
    notices, accept = [], settings.target_accept or (0.98 if bent else 0.8 if coordinates.effects else 0.9)
    if settings.sampler == "nutpie":
        untuned = settings.tune is None and settings.target_accept is None
        one_mode = np.ptp(density.z_of(near), axis=0).max() <= 1
        is_large = len(coordinates.problem.response.observed) >= MANY_ROWS and not coordinates.effects
        if (
            is_large
            and untuned
            and one_mode
            and (direct := IndependenceSampler(coordinates, density)).steps.suffices(rng)
        ):
            notices.append(
                "With so many rows the posterior is nearly normal, so it was drawn by independence Metropolis-Hastings, "
                "which is as exact as NUTS and quicker. Give target_accept to have NUTS."
            )
            return _until_converged(direct, coordinates, best.x, settings, accept, rng, notices)
        if (why := obstacle(coordinates)) is None:
            try:
                sampler = EngineSampler(coordinates, density, starts)
                if bent or not one_mode or _is_bent(density, rng):
                    pilot = sampler.run(Effort(settings.chains, 100, _PILOT // settings.chains + 1, 0.9, _seed(rng)))
                    sampler.learn(coordinates.x_of(pilot.u), rng)
                return _until_converged(sampler, coordinates, best.x, settings, accept, rng, [])
            except Unsupported as error:
                why = str(error)
        notices.append(f"Sampled with pm.sample, which takes longer to compile and to run, because {why}.")
    values, x = density.values(starts)
    usable = np.concatenate([x[np.isfinite(values)], np.tile(best.x, (settings.chains, 1))])
    return _until_converged(PymcSampler(coordinates, usable), coordinates, best.x, settings, accept, rng, notices)


def _most_draws(coordinates: Coordinates, settings: Settings) -> int:
    each = coordinates.problem.size + 30  # the sampler keeps statistics of its own
    return MOST_NUMBERS // (settings.chains * each)


def _is_bent(density: Density, rng: np.random.Generator) -> bool:
    """Whether the density is far from the standard normal that its z would have it be."""
    z = rng.normal(size=(200, density.size)) * (np.arange(density.size) < len(density.matrix))
    errors = np.nan_to_num(density.values(z)[0] + (z**2).sum(axis=1) / 2, nan=-1e9, neginf=-1e9)
    return bool(np.median(errors) - np.quantile(errors, 0.1) > _BENT)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def _until_converged(
    sampler: Sampler,
    coordinates: Coordinates,
    top: np.ndarray,
    settings: Settings,
    accept: float,
    rng: np.random.Generator,
    notices: list[str],
) -> Posterior:
    """Sample, and if the diagnostics fail, sample afresh with smaller steps or more draws."""
    count, problem = settings.draws or _DRAWS, coordinates.problem
    slots = len(problem.slots)
    watched = [*range(slots), *range(slots, problem.size, 1 + problem.size // 100)]  # of many effects, a sample
    for attempt in range(4):
        tune = settings.tune or 200 + 200 * attempt
        draws = sampler.run(Effort(settings.chains, tune, count, accept, _seed(rng), settings.progress))
        u = draws.u
        convergence = diagnose(u[..., watched], draws.statistics, [problem.all_names[n] for n in watched])
        can_shrink = convergence.divergences > 0 and settings.target_accept is None
        can_extend = not convergence.mixed and settings.draws is None and 2 * count < _most_draws(coordinates, settings)
        if attempt == 3 or not (can_shrink or can_extend):
            break
        sampler.learn(coordinates.x_of(u), rng)
        accept = 1 - (1 - accept) / (5 if can_shrink else 1)
        count *= 2 if can_extend else 1
        notices.append(
            f"Sampled again with target_accept={accept:.4g} and {count} draws a chain: {convergence.brief()}."
        )
    name = "pymc" if isinstance(sampler, PymcSampler) else "nutpie"
    mode, log_priors = coordinates.u_of(top), coordinates.log_priors(u)
    return Posterior(u, mode, log_priors, draws.statistics, convergence, name, notices, draws.algorithm)

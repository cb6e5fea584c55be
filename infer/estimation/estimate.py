"""The two ways to estimate: the mode of the likelihood, and draws from the posterior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infer.checks.identify import prior_precision
from infer.engine import nuts
from infer.engine.density import Density
from infer.engine.optimise import maximise, precision_at, spread
from infer.engine.warp import Warp, whitening
from infer.estimation.coordinates import Coordinates
from infer.estimation.diagnostics import Diagnostics, convergence, diagnose
from infer.estimation.modes import find_modes
from infer.estimation.settings import Settings
from infer.estimation.uncertainty import Uncertainty
from infer.support.messages import listed


@dataclass(frozen=True)
class Posterior:
    run: nuts.Run
    u: np.ndarray
    log_priors: np.ndarray  # of each entry of u
    diagnostics: Diagnostics
    notices: list[str]


def maximum_likelihood(coordinates: Coordinates, rng: np.random.Generator) -> tuple[Uncertainty, np.ndarray, list[str]]:
    """The estimate, the covariance it would have under the prior, and any reason not to trust it."""
    mode = find_modes(coordinates, rng, starts=6, tolerance=1e-11)[0]
    u = coordinates.u_of(mode.x)
    x, steps, prior = coordinates.x_of(u), 1e-6 * np.eye(len(u)), np.diag(prior_precision(coordinates.problem))
    curvatures, axes = np.linalg.eigh(precision_at(coordinates.density(), x))
    u_by_x = (coordinates.unsorted(x + steps) - coordinates.unsorted(x - steps)) / 2e-6
    axes = np.linalg.lstsq(u_by_x, axes)[0]
    information = (axes * np.abs(curvatures)) @ axes.T  # at a maximum, a negative curvature is rounding error
    # Directions in which the likelihood is flat get a huge variance instead of making the inverse fail.
    known = Uncertainty(coordinates.problem, u[None, None], np.linalg.inv(information + 1e-6 * prior))
    is_maximum = curvatures[0] > -1e-3 - 1e-8 * curvatures[-1]
    trouble = []
    if not (mode.converged and is_maximum):
        lost = listed(coordinates.runaways(mode.x))
        why = f": the likelihood keeps rising towards a zero or infinite {lost}" if lost else ""
        trouble.append(f"The search for the maximum did not converge{why}. Fix a parameter, or use method nuts.")
    return known, np.linalg.inv(information + prior), trouble


def sample_posterior(coordinates: Coordinates, settings: Settings) -> Posterior:
    """Sample, and if the diagnostics fail, sample afresh with smaller steps and coordinates shaped to the draws."""
    rng = np.random.default_rng(settings.seed)
    modes = find_modes(coordinates, rng, starts=3, tolerance=1e-3)
    top = coordinates.x_of(coordinates.u_of(modes[0].x))
    best = maximise(density := coordinates.density(top), top, 1e-3) or modes[0]
    density = density.around(best.x, spread(best))
    # Chains start around every mode that may matter, so that R-hat can notice a second one.
    near = np.array([coordinates.x_of(coordinates.u_of(mode.x)) for mode in modes if mode.value > modes[0].value - 5])
    starts = density.z_of(near)[rng.integers(len(near), size=64)] + rng.uniform(-1, 1, (64, density.size))

    accept, draws, notices = settings.target_accept or 0.9, settings.draws or 1000, []
    for attempt in range(4):
        run = nuts.sample(
            density,
            starts,
            chains=settings.chains,
            tune=settings.tune or 400 + 200 * attempt,
            draws=draws,
            accept=accept,
            seed=int(rng.integers(2**62)),
            progress=settings.progress,
        )
        u = coordinates.u_of(run.x)
        diagnostics = diagnose(u, run.statistics, [str(name) for name in coordinates.problem.slot_names])
        can_shrink = diagnostics.divergences > 0 and settings.target_accept is None
        can_extend = not diagnostics.mixed and settings.draws is None
        if attempt == 3 or not (can_shrink or can_extend):
            break
        density, starts = _reshaped(
            coordinates, coordinates.x_of(u) if coordinates.relabelled else run.x, density.warp, rng
        )
        accept = 1 - (1 - accept) / (5 if can_shrink else 1)
        draws *= 2 if can_extend else 1
        notices.append(
            f"Sampled again with target_accept={accept:.4g} and {draws} draws a chain: {diagnostics.brief()}."
        )
    return Posterior(run, u, coordinates.log_priors(run.x), diagnostics, notices)


def without_rows(density: Density, x: np.ndarray, keep: np.ndarray, draws: int, seed: int) -> tuple[Density, nuts.Run]:
    """Sample again, from the ends of the chains `x`, with only the kept rows in the likelihood."""
    density = replace(density, tape=density.tape.with_settings(keep))
    if mode := maximise(density, x[0, -1], 1e-2):  # a parameter that only the missing rows informed is now far wider
        density = density.around(mode.x, spread(mode))
    starts = density.z_of(x[:, -1])
    options: dict[str, Any] = {"chains": 2, "tune": 200, "accept": 0.85, "progress": False}
    return density, nuts.sample(density, starts, draws=draws // 2, seed=seed, **options)


def _reshaped(
    coordinates: Coordinates, x: np.ndarray, before: Warp | None, rng: np.random.Generator
) -> tuple[Density, np.ndarray]:
    """A density anchored, straightened and scaled to suit these draws, and some of them as starting points."""
    density = coordinates.density_for(x)
    y = density.y_of(x)
    # A coordinate that has been straightened no longer looks the worst, but would be again without its warp.
    worst = before.along if before else int(np.argmin(np.nan_to_num(np.minimum(*convergence(y)[1:]))))
    x, y = (each.reshape(-1, density.size) for each in (x, y))
    density = density.around(
        x[np.argmin(np.sum((y - y.mean(axis=0)) ** 2 / (y.var(axis=0) + 1e-12), axis=1))], whitening(y)
    )
    if len(np.unique(y[:, worst])) > 500:
        density = density.warped(Warp.fitted(y, worst))
    return density, density.z_of(x[rng.integers(len(x), size=64)])

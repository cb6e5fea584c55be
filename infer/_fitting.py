"""`infer.fit`: from a model and data to a checked result."""

import secrets
import warnings
from dataclasses import asdict
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np

from infer._coordinates import Coordinates
from infer._estimate import Posterior, Settings, find_modes, sample_posterior
from infer._fit import Fit
from infer._idata import build_idata
from infer._identify import Influence, unidentified_warning
from infer._messages import FitWarning, InputError, notify, unknown
from infer._problem import Problem
from infer._slots import reference_draws
from infer._summary import summarise
from infer._uncertainty import Uncertainty
from infer.engine.optimise import precision_at
from infer.reading.reader import read

_LIBRARIES = ("multihit", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


def fit(
    model: Any,
    data: Any,
    *,
    method: str = "nuts",
    noise: str | None = None,
    adjust: str | None = None,
    seed: int | None = 0,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
    **observation: Any,
) -> Fit:
    """Fit a model from `likelihoods` to a table, or to anything `infer.read` takes.

    method: "nuts" for the posterior, "mle" for maximum likelihood with standard errors.
    noise: the observation model; each kind of table has its default.  adjust: "cohort" or "period", for incidence.
    seed: the same seed gives the same result; None picks one and records it.
    draws, tune, target_accept: when left out they are raised until the diagnostics pass, up to three times.
    Further keywords set parameters of the observation, such as `dispersion`, to a number or a Prior.
    """
    problem = Problem(model, read(data), {"noise": noise, "adjust": adjust, **observation})
    result = solve(problem, method, sampler_settings(seed, chains, draws, tune, target_accept, progress))
    notify(result.notices)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def sampler_settings(
    seed: Any = 0,
    chains: Any = 4,
    draws: Any = None,
    tune: Any = None,
    target_accept: Any = None,
    progress: bool = True,
) -> Settings:
    limits = {
        "seed": (seed, 0, 2**64),
        "chains": (chains, 2, 64),
        "draws": (draws, 10, 10**6),
        "tune": (tune, 10, 10**6),
    }
    for name, (value, least, most) in limits.items():
        if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
            raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    if target_accept is not None and not (isinstance(target_accept, float) and 0 < float(target_accept) < 1):
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    seed = secrets.randbelow(2**31) if seed is None else int(seed)
    return Settings(seed, int(chains), draws and int(draws), tune and int(tune), target_accept, progress)


def solve(problem: Problem, method: str, settings: Settings) -> Fit:
    """Fit without printing anything."""
    if method not in ("nuts", "mle"):
        raise unknown("method", method, ("nuts", "mle"))
    if not problem.slots:
        raise InputError(f"{problem.model} has nothing to fit. Leave a parameter out, or give it a Prior.")
    coordinates = Coordinates(problem, bayesian=method == "nuts")
    rng = np.random.default_rng([settings.seed, 1])
    prior = coordinates.prior_sample(4000, rng)
    prior_precision = np.array([1 / reference_draws(slot.prior).var() for slot in problem.slots])
    found, notices = list(problem.response.warnings), list(problem.response.notices)
    posterior: Posterior | None = None
    pull = None
    if method == "nuts":
        posterior = sample_posterior(coordinates, settings)
        known = Uncertainty(problem, posterior.u)
        joint = np.cov(posterior.u.reshape(-1, coordinates.size).T, posterior.log_priors.sum(axis=-1).ravel())
        covariance, pull = joint[:-1, :-1], joint[-1, :-1]
        diagnostics = {"ok": posterior.diagnostics.ok, "divergences": posterior.diagnostics.divergences}
        found += posterior.diagnostics.advice()
        notices += posterior.notices
    else:
        known, covariance, converged = _maximum_likelihood(coordinates, prior_precision, rng)
        diagnostics = {"ok": converged, "divergences": 0}
        if not converged:
            found.append("The search for the maximum did not converge. Fix a parameter, or use method nuts.")

    identified = Influence.of(covariance, prior, prior_precision, pull).identified
    parameters = summarise(known, identified, posterior)
    if vague := [name for name, row in parameters.items() if not row["identified"] and not row["nuisance"]]:
        found.append(unidentified_warning(vague, method == "nuts"))
    record: dict[str, Any] = {
        "method": method,
        "settings": {name: value for name, value in asdict(settings).items() if name != "progress"},
        "parameters": parameters,
        "diagnostics": diagnostics,
        "warnings": found,
        "notices": notices,
        "versions": {name: version(name) for name in _LIBRARIES},
    }
    if method == "mle":
        record["log_likelihood"] = float(known.draws(lambda theta: [problem.log_likelihood(theta).sum()])[0][0])
    return Fit(known, record, build_idata(known, posterior, prior, rng))


def _maximum_likelihood(
    coordinates: Coordinates, prior_precision: np.ndarray, rng: np.random.Generator
) -> tuple[Uncertainty, np.ndarray, bool]:
    """The estimate, the covariance it would have under the prior, and whether the search converged."""
    mode = find_modes(coordinates, rng, starts=6, tolerance=1e-11)[0]
    u = coordinates.sort(mode.x)
    curvatures, axes = np.linalg.eigh(precision_at(coordinates.density(), u))
    information = (axes * np.abs(curvatures)) @ axes.T  # at a maximum, a negative curvature is rounding error
    # Directions in which the likelihood is flat get a huge variance instead of making the inverse fail.
    covariance = np.linalg.inv(information + 1e-6 * np.diag(prior_precision))
    is_maximum = curvatures[0] > -1e-3 - 1e-8 * curvatures[-1]
    known = Uncertainty(coordinates.problem, u[None, None], covariance)
    return known, np.linalg.inv(information + np.diag(prior_precision)), bool(mode.converged and is_maximum)

"""`infer.fit`: from a model and data to a checked result."""

import secrets
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np

from infer._coordinates import Coordinates
from infer._estimate import Settings, find_modes, sample_posterior
from infer._fit import Fit
from infer._idata import build_idata
from infer._identify import prior_precision, unidentified_warning
from infer._messages import FitWarning, InputError, notify, unknown
from infer._problem import Problem
from infer._summary import summarise
from infer._uncertainty import Uncertainty
from infer.engine.optimise import precision_at
from infer.reading.reader import read
from likelihoods.kernels.refinement import at_level

_MOST_ERROR = 0.05  # in the whole log-likelihood
_LIBRARIES = ("multihit", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


def fit(
    model: Any,
    data: Any,
    *,
    method: str = "nuts",
    noise: str | None = None,
    adjust: str | None = None,
    measure: str | None = None,
    vary: Mapping[str, str] | None = None,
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
    measure: "viable" or "undamaged", for surviving fractions against time.
    vary: a formula of columns for any parameter, as in {"clonogens": "C(stage) + days"}.
    seed: the same seed gives the same result; None picks one and records it.
    draws, tune, target_accept: when left out they are raised until the diagnostics pass, up to three times.
    Further keywords set parameters of the observation, such as `dispersion`, to a number or a Prior.
    """
    problem = Problem(
        model, read(data), {"noise": noise, "adjust": adjust, "measure": measure, "vary": vary, **observation}
    )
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
    found, notices = list(problem.response.warnings), list(problem.response.notices)
    while True:
        coordinates, rng = Coordinates(problem, bayesian=method == "nuts"), np.random.default_rng([settings.seed, 1])
        posterior = sample_posterior(coordinates, settings) if method == "nuts" else None
        if posterior:
            known, covariance, ok = Uncertainty(problem, posterior.u), np.zeros(0), posterior.diagnostics.ok
        else:
            known, covariance, ok = _maximum_likelihood(coordinates, rng)
        error = _quadrature_error(known)
        if error < _MOST_ERROR or problem.level >= min(problem.model._finest - 1, 3):
            break
        problem.level += 1
        notices.append(f"Fitted again with twice the quadrature nodes: the log-likelihood was off by {error:.2g}.")
    if posterior:
        found += posterior.diagnostics.advice()
        notices += posterior.notices
    elif not ok:
        found.append("The search for the maximum did not converge. Fix a parameter, or use method nuts.")
    if not error < _MOST_ERROR:
        found.append(
            f"The log-likelihood may be off by {error:.2g}: a curve is too sharp for the quadrature. Use a smoother law."
        )
    diagnostics = {
        "ok": bool(ok and error < _MOST_ERROR),
        "divergences": posterior.diagnostics.divergences if posterior else 0,
    }

    for first, second in coordinates.unpaired:
        found.append(
            f"These data fit equally well with {problem.slots[first].name} and {problem.slots[second].name} swapped, so they "
            "are shown in increasing order. Which goes with which repair rate is not determined."
        )
    prior = coordinates.prior_sample(1000, rng)
    summary = summarise(known, posterior, prior, covariance)
    if vague := [name for name, row in summary.rows.items() if not row["identified"] and row["role"] != "nuisance"]:
        found.append(unidentified_warning(vague, method == "nuts"))
    record: dict[str, Any] = {
        "method": method,
        "settings": {name: value for name, value in asdict(settings).items() if name != "progress"},
        "parameters": summary.rows,
        "diagnostics": diagnostics,
        "warnings": found,
        "notices": notices,
        "versions": {name: version(name) for name in _LIBRARIES},
    }
    if method == "mle":
        record["log_likelihood"] = float(known.draws(lambda theta: [problem.log_likelihood(theta).sum()])[0][0])
    return Fit(known, record, build_idata(known, posterior, summary.derived, prior, rng))


def _quadrature_error(known: Uncertainty) -> float:
    """How far the log-likelihood moves, at some of the draws, when its nodes are doubled."""
    problem = known.problem
    if not problem.model._finest:
        return 0.0

    def gap(theta: list[Any]) -> list[Any]:
        with at_level(problem.level + 1):
            finer = problem.log_likelihood(theta)
        return [(finer - problem.log_likelihood(theta)).sum()]

    return float(np.max(np.abs(known.draws(gap, most=40)[0])))


def _maximum_likelihood(coordinates: Coordinates, rng: np.random.Generator) -> tuple[Uncertainty, np.ndarray, bool]:
    """The estimate, the covariance it would have under the prior, and whether the search converged."""
    mode = find_modes(coordinates, rng, starts=6, tolerance=1e-11)[0]
    u = coordinates.u_of(mode.x)
    x, steps = coordinates.x_of(u), 1e-6 * np.eye(len(u))
    curvatures, axes = np.linalg.eigh(precision_at(coordinates.density(), x))
    axes = np.linalg.solve(
        (coordinates.unsorted(x + steps) - coordinates.unsorted(x - steps)) / 2e-6, axes
    )  # from x to u
    information = (axes * np.abs(curvatures)) @ axes.T  # at a maximum, a negative curvature is rounding error
    # Directions in which the likelihood is flat get a huge variance instead of making the inverse fail.
    covariance = np.linalg.inv(information + 1e-6 * np.diag(prior_precision(coordinates.problem)))
    is_maximum = curvatures[0] > -1e-3 - 1e-8 * curvatures[-1]
    known = Uncertainty(coordinates.problem, u[None, None], covariance)
    return (
        known,
        np.linalg.inv(information + np.diag(prior_precision(coordinates.problem))),
        bool(mode.converged and is_maximum),
    )

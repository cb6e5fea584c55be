"""`infer.fit`: from a model and data to a checked result."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from infer.checks.residuals import misfit
from infer.checks.summary import Summary
from infer.estimation.coordinates import Coordinates
from infer.estimation.estimate import Posterior, maximum_likelihood, sample_posterior
from infer.estimation.settings import Settings
from infer.estimation.uncertainty import Uncertainty
from infer.problem.problem import Problem
from infer.reading.reader import read
from infer.results.fit import Fit
from infer.results.idata import build_idata
from infer.support.messages import FitWarning, InputError, notify, unknown
from likelihoods.kernels.refinement import at_level

_MOST_ERROR = 0.05  # of a quadrature, in the whole log-likelihood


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
    result = solve(problem, method, Settings.checked(seed, chains, draws, tune, target_accept, progress))
    notify(result.notices)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class _Estimate:
    coordinates: Coordinates
    known: Uncertainty
    covariance: np.ndarray  # of u, under the prior and the data together
    posterior: Posterior | None
    trouble: list[str]  # empty if the computation can be trusted
    notices: list[str]


def solve(problem: Problem, method: str, settings: Settings) -> Fit:
    """Fit without printing anything."""
    if method not in ("nuts", "mle"):
        raise unknown("method", method, ("nuts", "mle"))
    if not problem.slots:
        raise InputError(f"{problem.model} has nothing to fit. Leave a parameter out, or give it a Prior.")
    rng = np.random.default_rng([settings.seed, 1])
    found = _estimate(problem, method, settings, rng)
    prior = found.coordinates.prior_sample(1000, rng)
    summary = Summary(found.known, found.posterior, prior, found.covariance)
    record: dict[str, Any] = {
        "method": method,
        "settings": {name: value for name, value in asdict(settings).items() if name != "progress"},
        "parameters": summary.rows,
        "diagnostics": {
            "ok": not found.trouble,
            "divergences": found.posterior.diagnostics.divergences if found.posterior else 0,
        },
        "notices": problem.response.notices + found.notices,
        "versions": _versions(),
    }
    if method == "mle":
        record["log_likelihood"] = float(found.known.draws(lambda theta: [problem.log_likelihood(theta).sum()])[0][0])
    result = Fit(found.known, record, build_idata(found.known, found.posterior, summary.derived_draws, prior, rng))
    if method == "nuts":
        result._coordinates = found.coordinates  # saves building them again for a comparison
    patterns = misfit(result.residuals(), problem.response)
    unpaired = [
        f"These data fit equally well with {problem.slots[a].name} and {problem.slots[b].name} swapped, so they are shown "
        "in increasing order. Which goes with which repair rate is not determined."
        for a, b in found.coordinates.symmetry.unpaired
    ]
    record |= {
        "misfit": bool(patterns),
        "warnings": found.trouble
        + problem.response.warnings
        + patterns
        + unpaired
        + problem.response.remarks(summary.rows)
        + summary.warnings,
    }
    return result


def _estimate(problem: Problem, method: str, settings: Settings, rng: np.random.Generator) -> _Estimate:
    """Estimate, and start again with finer quadrature if that would change the answer."""
    coordinates, posterior = Coordinates(problem, bayesian=method == "nuts"), None
    if method == "nuts":
        posterior = sample_posterior(coordinates, settings)
        known, trouble = Uncertainty(problem, posterior.u), posterior.diagnostics.advice()
        covariance = np.atleast_2d(np.cov(posterior.u.reshape(-1, coordinates.size).T))
    else:
        known, covariance, trouble = maximum_likelihood(coordinates, rng)
    if not (error := _quadrature_error(known)) < _MOST_ERROR:
        if problem.level < min(problem.model.finest_level - 1, 3):
            problem.level += 1
            finer = _estimate(problem, method, settings, rng)
            finer.notices.insert(
                0, f"Fitted again with twice the quadrature nodes: the log-likelihood was off by {error:.2g}."
            )
            return finer
        trouble.append(
            f"The log-likelihood may be off by {error:.2g}: a curve is too sharp for the quadrature. Use a smoother law."
        )
    return _Estimate(coordinates, known, covariance, posterior, trouble, posterior.notices if posterior else [])


def _quadrature_error(known: Uncertainty) -> float:
    """How far the log-likelihood moves, at some of the draws, when its nodes are doubled."""
    problem = known.problem
    if not problem.model.finest_level:
        return 0.0

    def gap(theta: list[Any]) -> list[Any]:
        with at_level(problem.level + 1):
            finer = problem.log_likelihood(theta)
        return [(finer - problem.log_likelihood(theta)).sum()]

    return float(np.sqrt(np.mean(known.draws(gap, most=100)[0] ** 2)))


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("multihit", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")}

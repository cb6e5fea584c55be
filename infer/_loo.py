"""Leave-one-out scores: ArviZ's importance sampling, and an exact refit for each row where that is unreliable."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from infer._coordinates import Coordinates
from infer._estimate import resume, without_rows
from infer._fit import Fit
from infer._messages import plural
from infer._uncertainty import theta_of

REFIT_DRAWS = 1000


@dataclass(frozen=True)
class Score:
    elpd: Any  # ArviZ's ELPDData
    refitted: int
    warnings: list[str]

    @property
    def pointwise(self) -> np.ndarray:
        return np.asarray(self.elpd.elpd_i)


def score(fit: Fit) -> Score:
    return _information_criterion(fit) if fit.method == "mle" else _cross_validated(fit)


def _elpd(pointwise: np.ndarray, parameters: float, samples: int) -> Any:
    from arviz_stats.utils import ELPDDataLOO

    return ELPDDataLOO(
        elpd=float(pointwise.sum()),
        se=float(np.sqrt(len(pointwise) * pointwise.var())),
        p=parameters,
        n_samples=samples,
        n_data_points=len(pointwise),
        scale="log",
        warning=False,
        good_k=0.7,
        elpd_i=xr.DataArray(pointwise, dims="row"),
    )


def _information_criterion(fit: Fit) -> Score:
    """Without draws, elpd is estimated as the log-likelihood less the number of parameters: -AIC/2."""
    pointwise = fit._known.draws(lambda theta: [fit._problem.log_likelihood(theta)])[0][0]
    count = len(fit._problem.slots)
    return Score(_elpd(pointwise - count / len(pointwise), count, 1), 0, [])


def _cross_validated(fit: Fit) -> Score:
    import arviz as az

    problem = fit._problem
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Estimated shape parameter of Pareto"
        )  # those rows are refitted below
        loo = az.loo(fit.idata, pointwise=True)
    pointwise = np.array(loo.elpd_i)
    bad = np.flatnonzero(~(np.asarray(loo.pareto_k) <= loo.good_k))
    shaky = 0
    if len(bad):
        coordinates = Coordinates(problem, bayesian=True)
        density, x = resume(coordinates, fit._known.u)
        log_likelihood = problem.evaluator(lambda theta: [problem.log_likelihood(theta)[bad]])
        for n, row in enumerate(bad):
            run = without_rows(density, x, np.arange(len(pointwise)) != row, REFIT_DRAWS, fit.seed + int(row))
            values = log_likelihood(theta_of(problem, coordinates.u_of(run.x)))[0][..., n].ravel()
            pointwise[row] = logsumexp(values) - np.log(len(values))
            rests_on_few = np.exp(values.max() - logsumexp(values)) > 0.5
            shaky += bool(rests_on_few or run.statistics["diverging"].mean() > 0.02)
    found = []
    if shaky:
        found.append(
            f"The score of {plural(shaky, 'row')} is rough even after refitting: the model predicts them badly, or only "
            "they inform some parameter. Treat small differences in elpd with care."
        )
    return Score(_elpd(pointwise, float(loo.p + loo.elpd - pointwise.sum()), loo.n_samples), len(bad), found)

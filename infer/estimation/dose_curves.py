"""A calibration curve as many possible curves, each of which turns a yield back into a dose."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.estimation.uncertainty import Uncertainty
from infer.problem.problem import Theta
from infer.reading.curves import Published
from infer.responses.aberrations import AberrationsResponse
from infer.responses.dose import exposure_of
from infer.support.messages import InputError, unknown
from likelihoods import Exposure, LinearQuadratic
from likelihoods import math as xp
from likelihoods.math import Numeric

CURVES = 1000
DOSES = np.append(0.0, np.geomspace(1e-3, 100, 400))
REPAIR_TIME = 2.0  # hours: the customary mean life of a break (IAEA 2011)


@dataclass(frozen=True)
class DoseCurves:
    yields: np.ndarray  # (curve, dose)
    scatter: np.ndarray  # for each curve, the relative scatter of samples around it
    index: float  # the variance between evenly exposed cells, over their mean
    highest_dose: float | None  # that it was measured at
    notices: list[str]

    def doses(self, yields: np.ndarray) -> np.ndarray:
        """Where each curve first reaches its share of the draws, which run along the last axis. Zero below its background."""
        found, rising = np.empty(yields.shape), np.maximum.accumulate(self.yields, axis=1)
        for n, curve in enumerate(rising):
            found[..., n::CURVES] = np.interp(yields[..., n::CURVES], curve, DOSES, right=np.inf)
        return found


def _exposure(duration: float | None) -> Exposure:
    return Exposure(DOSES, DOSES / duration if duration else np.inf)


def _customary(duration: float | None, repair_time: float | None) -> list[str]:
    return [f"Breaks are taken to stay open for {repair_time or REPAIR_TIME:g} h on average."] * bool(duration)


def of_published(
    curve: Published, duration: float | None, repair_time: float | None, rng: np.random.Generator
) -> DoseCurves:
    quadratic = -LinearQuadratic(0, 1, 1 / (repair_time or REPAIR_TIME)).log_survival(_exposure(duration))
    values = rng.multivariate_normal(curve.coefficients, curve.covariance, CURVES, check_valid="ignore")
    yields = values @ np.array([np.ones(len(DOSES)), DOSES, quadratic])
    return DoseCurves(yields, np.zeros(CURVES), 1.0, curve.highest_dose, _customary(duration, repair_time))


def of_fit(
    known: Uncertainty,
    duration: float | None,
    repair_time: float | None,
    covariates: Mapping[str, float | str],
    rng: np.random.Generator,
) -> DoseCurves:
    problem, response = known.problem, known.problem.response
    if not isinstance(response, AberrationsResponse):
        raise InputError(
            f"That is a fit of {problem.table.kind} data. A dose needs a calibration curve: a fit of aberrations."
        )
    if strange := [name for name in covariates if name not in problem.covariates]:
        raise unknown("argument or covariate", strange[0], problem.covariates)
    if missing := [name for name in problem.covariates if name not in covariates]:
        raise InputError(
            f"The curve varies by {missing[0]}. Give its value, as in --at {missing[0]}={problem.table[missing[0]][0]}."
        )
    measured = exposure_of(problem.table.frame).depends_on_repair
    assumed = bool(duration) and (not measured or repair_time is not None)
    if assumed and not isinstance(problem.model, LinearQuadratic):
        raise InputError(
            "Only a linear-quadratic curve can take an assumed repair time. Fit that, or data at several dose rates."
        )

    def curve(theta: Theta) -> list[Numeric]:
        model, own = problem.bind(theta, pd.DataFrame([covariates]))
        model = model.with_values({("repair",): 1 / (repair_time or REPAIR_TIME)} if assumed else {})
        return [response.yield_at(model, own, _exposure(duration)), xp.array(own.single.get("dispersion", 0.0)).sum()]

    evaluate = problem.evaluator(curve)
    if known.covariance is None:
        yields, scatter = evaluate(rng.choice(known.pooled, CURVES, replace=len(known.pooled) < CURVES))
    else:  # normal in the coefficients themselves, as a published curve is
        (best, scatter), slopes = evaluate(known.pooled), known.jacobian(lambda u: evaluate(problem.theta_of(u))[0])
        yields = (
            best + rng.multivariate_normal(0 * known.u[0, 0], known.covariance, CURVES, check_valid="ignore") @ slopes
        )
        more = known.overlooked(lambda u: evaluate(problem.theta_of(u)))[0] / known.critical
        scores = rng.standard_normal((CURVES, len(more)))
        yields += np.where(scores > 0, scores, 0.0) @ more  # an estimate at its bound stays there half of the time
    notices = _customary(duration, repair_time) if assumed else ["The repair time is the fitted one."] * bool(duration)
    return DoseCurves(
        yields, scatter * np.ones(CURVES), response.counting().index, float(problem.table["dose"].max()), notices
    )

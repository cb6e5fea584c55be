"""A calibration curve as many possible curves, each of which turns a yield back into a dose."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.estimation.estimate import Estimate
from infer.problem.conditions import setting_of, setting_text
from infer.problem.problem import Theta
from infer.reading.curves import Published
from infer.responses.aberrations import AberrationsLikelihood, yield_at
from infer.responses.dose import exposure_of
from infer.support.messages import InputError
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
    estimate: Estimate,
    duration: float | None,
    repair_time: float | None,
    covariates: Mapping[str, float | str],
    rng: np.random.Generator,
) -> DoseCurves:
    """Return plausible curves from a fit of aberrations, at these values of whatever it varies by."""
    problem = estimate.problem
    likelihood = problem.likelihood
    if not isinstance(likelihood, AberrationsLikelihood):
        raise InputError(
            f"That is a fit of {problem.table.kind} data. A dose needs a calibration curve: a fit of aberrations."
        )
    setting = setting_of(problem, covariates)
    measured_repair = exposure_of(problem.frame).depends_on_repair
    assumes_repair = bool(duration) and (not measured_repair or repair_time is not None)
    if assumes_repair and not isinstance(problem.model, LinearQuadratic):
        raise InputError(
            "Only a linear-quadratic curve can take an assumed repair time. Fit that, or data at several dose rates."
        )

    def curve(theta: Theta) -> list[Numeric]:
        model, values = problem.bind(theta, pd.DataFrame([setting]))
        if assumes_repair:
            model = model.with_values({("repair",): 1 / (repair_time or REPAIR_TIME)})
        return [yield_at(model, values, _exposure(duration)), xp.array(values.single.get("dispersion", 0.0)).sum()]

    yields, scatter = estimate.plausible(problem.evaluator(curve), CURVES, rng)
    if not estimate.uses_priors:  # a normal draw of the scatter could be negative
        scatter = estimate.draws_of(curve)[1] * np.ones(CURVES)
    notices = [f"The curve is that for {setting_text(setting)}."] if setting else []
    if assumes_repair:
        notices += _customary(duration, repair_time)
    elif duration:
        notices.append("The repair time is the fitted one.")
    return DoseCurves(yields, scatter, likelihood.index, float(problem.table["dose"].max()), notices)

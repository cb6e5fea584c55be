"""Represent an uncertain calibration curve as many plausible curves, each of which turns a yield back into a dose.

A yield is the mean number of aberrations in a cell. The curves are drawn either from the coefficients and covariance
of a published curve (`of_published`) or from a fit of aberrations (`of_fit`). Each is tabulated at the same doses, and
is inverted by interpolation.

An exposure that lasts some time yields fewer aberrations than an acute one, because breaks are repaired meanwhile. The
curves are for the stated duration. The repair time is the user's, if given; otherwise the fitted one, if the
calibration data measure it; and otherwise the customary one.
"""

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

CURVES = 1000  # as many as a chain has draws by default
DOSES = np.append(0.0, np.geomspace(1e-3, 100, 400))  # in Gy: about 3% apart, which is close enough to interpolate
REPAIR_TIME = 2.0  # hours: the customary mean life of a break (IAEA 2011)


@dataclass(frozen=True)
class DoseCurves:
    """Plausible calibration curves, tabulated at `DOSES`, and how samples and cells vary around them."""

    yields: np.ndarray  # (curve, dose)
    scatter: np.ndarray  # for each curve, the relative scatter of samples around it
    index: float  # the variance between evenly exposed cells, over their mean
    highest_dose: float | None  # at which the calibration was measured
    notices: list[str]

    def doses(self, yields: np.ndarray) -> np.ndarray:
        """Return the dose at which a curve first reaches each yield.

        Draws of the yield run along the last axis, and take the curves in rotation. The dose is zero for a yield below
        the curve's background, and infinite for one that the curve never reaches.
        """
        doses = np.empty(yields.shape)
        rising = np.maximum.accumulate(self.yields, axis=1)
        for first, curve in enumerate(rising):
            doses[..., first::CURVES] = np.interp(yields[..., first::CURVES], curve, DOSES, right=np.inf)
        return doses


def _exposure(duration: float | None) -> Exposure:
    """Return each of `DOSES` given evenly over so many hours, or at once if there is no duration."""
    dose_rate = DOSES / duration if duration else np.inf
    return Exposure(DOSES, dose_rate)


def _assumed_repair_rate(repair_time: float | None) -> float:
    return 1 / (repair_time or REPAIR_TIME)


def _about_assumed_repair(repair_time: float | None) -> str:
    return f"Breaks are taken to stay open for {repair_time or REPAIR_TIME:g} h on average."


def of_published(
    curve: Published, duration: float | None, repair_time: float | None, rng: np.random.Generator
) -> DoseCurves:
    """Return plausible curves c + αD + βGD², with normal coefficients. G allows for repair during the exposure."""
    only_quadratic = LinearQuadratic(0, 1, _assumed_repair_rate(repair_time))
    quadratic_term = -only_quadratic.log_survival(_exposure(duration))  # GD²
    coefficients = rng.multivariate_normal(curve.coefficients, curve.covariance, CURVES, check_valid="ignore")
    yields = coefficients @ np.array([np.ones(len(DOSES)), DOSES, quadratic_term])
    notices = [_about_assumed_repair(repair_time)] if duration else []
    return DoseCurves(yields, scatter=np.zeros(CURVES), index=1.0, highest_dose=curve.highest_dose, notices=notices)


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
    measures_repair = exposure_of(problem.frame).depends_on_repair
    assumes_repair = bool(duration) and (not measures_repair or repair_time is not None)
    if assumes_repair and not isinstance(problem.model, LinearQuadratic):
        raise InputError(
            "Only a linear-quadratic curve can take an assumed repair time. Fit that, or data at several dose rates."
        )

    def yields_and_scatter(theta: Theta) -> list[Numeric]:
        model, values = problem.bind(theta, pd.DataFrame([setting]))
        if assumes_repair:
            model = model.with_values({("repair",): _assumed_repair_rate(repair_time)})
        dispersion = xp.array(values.single.get("dispersion", 0.0)).sum()  # a scalar, even if it comes as one row
        return [yield_at(model, values, _exposure(duration)), dispersion]

    yields, scatter = estimate.plausible(problem.evaluator(yields_and_scatter), CURVES, rng)
    if not estimate.uses_priors:  # a normal draw of the scatter could be negative, so every curve has its estimate
        scatter = estimate.draws_of(yields_and_scatter)[1] * np.ones(CURVES)
    notices = [f"The curve is that for {setting_text(setting)}."] if setting else []
    if assumes_repair:
        notices.append(_about_assumed_repair(repair_time))
    elif duration:
        notices.append("The repair time is the fitted one.")
    return DoseCurves(yields, scatter, likelihood.index, float(problem.table["dose"].max()), notices)

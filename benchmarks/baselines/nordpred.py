"""Nordpred's method of forecasting cancer incidence, as a baseline.

The counts are Poisson, and the rate is (age effect + drift × period + period effect + cohort effect)⁵. The effects of the
first and last period, and of the first and last cohort, are zero, so that the drift holds the trend.

Møller and others (2003), Statistics in Medicine 22, 2751-2766.
"""

import numpy as np
from scipy import special, stats

POWER = 5
BASE_LENGTHS = (4, 5, 6)  # The base is the longest of these numbers of periods that the model fits.
DRIFT_CUTS = (0, 0.25, 0.5, 0.75, 0.75)  # the share of the drift that is removed in each future period
MISFIT_LEVEL = 0.01  # Nordpred's level for the test of fit
CURVATURE_LEVEL = 0.05  # Nordpred's level for the test of a curved trend
PERIODS_AVERAGED = 2  # Young ages keep the mean rate of the last ten years.

# Effects with no cases approach their limit slowly, so the steps are many. Neither number changes a forecast visibly.
MOST_STEPS = 200
DEVIANCE_TOLERANCE = 1e-8


def forecast(cases, person_years, future_person_years, first_estimated_band, first_used_band):
    """Return the expected cases by age band and future period. Each matrix is five-year bands × five-year periods.

    The model is fitted to the bands from `first_estimated_band`, and forecasts those from `first_used_band`. Both are
    row numbers from zero, so each is one less than Nordpred's `startestage` and `startuseage`.
    """
    horizon = future_person_years.shape[1]
    if cases.shape[1] < min(BASE_LENGTHS) or horizon > len(DRIFT_CUTS):
        raise ValueError(f"Give at least {min(BASE_LENGTHS)} past periods, and at most {len(DRIFT_CUTS)} future ones.")
    if not 0 <= first_estimated_band <= first_used_band < len(cases):
        raise ValueError("The first used band must be among the estimated bands.")
    if not (person_years > 0).all():
        raise ValueError("Every past cell needs person-years. Leave out the bands that have none.")
    latest_rates = (cases / person_years)[:, -PERIODS_AVERAGED:].mean(axis=1)
    rates = np.tile(latest_rates[:, None], horizon)
    base = _choose_base(cases[first_estimated_band:], person_years[first_estimated_band:])
    rates[first_used_band:] = _projected_rates(*base, first_used_band - first_estimated_band, horizon)
    return rates * future_person_years


def _choose_base(cases, person_years):
    """Return the cases and person-years of the longest base that the model fits, or else of the shortest."""
    for length in sorted(BASE_LENGTHS, reverse=True):
        base = cases[:, -length:], person_years[:, -length:]
        design = np.hstack(_design(*base[0].shape))
        _, deviance = _fit_poisson(design, *base, POWER)
        if stats.chi2.sf(deviance, design.shape[0] - design.shape[1]) >= MISFIT_LEVEL:
            break
    return base


def _projected_rates(cases, person_years, first_used_band, horizon):
    """Return the future rates of the bands from `first_used_band`, by the model fitted to this base."""
    bands, periods = cases.shape
    blocks = _design(bands, periods)
    coefficients, _ = _fit_poisson(np.hstack(blocks), cases, person_years, POWER)
    block_ends = np.cumsum([block.shape[1] for block in blocks])
    age_effects, (drift,), period_effects, cohort_effects = np.split(coefficients, block_ends[:-1])

    slope = drift
    if _is_curved(cases, person_years):
        slope = drift - period_effects[-1]  # the change between the last two periods
    trend = drift * (periods - 1) + slope * np.cumsum(1 - np.array(DRIFT_CUTS[:horizon]))

    used_bands = np.arange(first_used_band, bands)[:, None]
    cohorts = _cohort(used_bands, periods + np.arange(horizon), bands)
    last_used_cohort = _cohort(first_used_band, periods - 1, bands)
    carried_effects = np.pad(cohort_effects, 1)[np.minimum(cohorts, last_used_cohort)]
    roots = age_effects[used_bands] + trend + carried_effects
    return np.maximum(roots, 0) ** POWER  # A falling rate stops at zero.


def _is_curved(cases, person_years):
    """Return whether the square of the period significantly improves a log-linear model of age, drift and cohort."""
    ages, drift, _, cohorts = _design(*cases.shape)
    _, straight = _fit_poisson(np.hstack([ages, drift, cohorts]), cases, person_years)
    _, curved = _fit_poisson(np.hstack([ages, drift, drift**2, cohorts]), cases, person_years)
    return stats.chi2.sf(straight - curved, 1) < CURVATURE_LEVEL


def _cohort(band, period, bands):
    """Return the number of a cell's birth cohort, counted from the oldest."""
    return bands - 1 - band + period


def _design(bands, periods):
    """Return the columns for age, drift, period and cohort, with a row for each cell."""
    band, period = np.indices((bands, periods)).reshape(2, -1)
    period_columns = np.eye(periods)[period, 1:-1]
    cohort_columns = np.eye(bands + periods - 1)[_cohort(band, period, bands), 1:-1]
    return np.eye(bands)[band], period[:, None], period_columns, cohort_columns


def _fit_poisson(design, cases, person_years, power=None):
    """Return the coefficients and deviance by iteratively reweighted least squares. With no power, the link is the log.

    A step is halved until it lowers the deviance, so the fit cannot diverge where there are no cases.
    """
    cases = cases.ravel()
    person_years = person_years.ravel()

    def expected_at(predictor):
        # The absolute value lets a cell with no cases pass through zero, where it would otherwise stall every step.
        return person_years * (np.abs(predictor) ** power if power else np.exp(predictor))

    def deviance_at(coefficients):
        predictor = design @ coefficients
        if power and (predictor[cases > 0] <= 0).any():
            return np.inf
        return 2 * special.kl_div(cases, expected_at(predictor)).sum()

    overall_rate = (cases.sum() + 0.5) / person_years.sum()  # Half a case gives a start to a table with none.
    start = overall_rate ** (1 / power) if power else np.log(overall_rate)
    coefficients = np.linalg.lstsq(design, np.full(len(cases), start))[0]
    deviance = deviance_at(coefficients)
    for _ in range(MOST_STEPS):
        predictor = design @ coefficients
        expected = expected_at(predictor)
        is_informative = expected > 0
        spread = np.sqrt(expected[is_informative])
        log_slope = power / predictor[is_informative] if power else 1
        weighted_design = design[is_informative] * (spread * log_slope)[:, None]
        step = np.linalg.lstsq(weighted_design, (cases - expected)[is_informative] / spread)[0]
        with np.errstate(over="ignore", invalid="ignore"):  # A step that overflows is halved like any other.
            while not deviance_at(coefficients + step) <= deviance:
                step /= 2
        coefficients = coefficients + step
        previous_deviance = deviance
        deviance = deviance_at(coefficients)
        if previous_deviance - deviance < DEVIANCE_TOLERANCE:
            break
    return coefficients, deviance

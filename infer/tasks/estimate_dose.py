"""`infer.estimate_dose`: from a calibration curve and a blood sample to the dose.

A yield is the mean number of aberrations in a cell. Each case's yield is drawn from its posterior, and each draw is turned
into a dose by one draw of the calibration curve. So the interval of a dose carries the uncertainty of both.
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from infer.estimation import dose_curves, yields
from infer.estimation.dose_curves import CURVES, DoseCurves
from infer.reading.curves import published
from infer.reading.reader import OPTIONS, Source
from infer.reading.samples import Samples, read_samples
from infer.results.dose_estimate import DoseEstimate
from infer.results.fit import Fit
from infer.results.loading import load
from infer.support.messages import InputError, announce, listed, unknown
from infer.support.spread import CRITICAL, Spread, with_intervals

EXPOSURES = ("whole", "partial", "mixed")
_DRAWS = 4 * CURVES  # of each case's dose, so that every draw of the curve is used equally often
_MOST_CASES = 5000  # the draws of one quantity then take 160 MB
_PLOTTED_CASES = 12  # the result keeps the draws of this many cases, for its plot
_LEAST_VARIANCE = 1e-12  # between donors; it keeps the gamma's shape finite for a curve with no scatter
_OVERDISPERSED_CURVE = 1.1  # a judgement: above this dispersion index, the curve's own cells can look unevenly exposed


def estimate_dose(
    fit: Fit | Mapping[str, Any] | str | PathLike[str],
    cases: Source | Sequence[int],
    *,
    exposure: str = "whole",
    duration: float | None = None,
    repair_time: float | None = None,
    d0: float = 2.7,
    seed: int = 0,
    **options: Any,
) -> DoseEstimate:
    """Estimate each case's dose in Gy from its aberrations. Returns a `DoseEstimate`.

    For research and exercises, not for treating patients.

    fit: a fit of aberrations, or its file; or a published curve, as a dict or a TOML or JSON file with `coefficients`
        [background, alpha, beta], their `covariance` and optionally the `highest_dose`.
    cases: a table with columns C0, C1, … or `cells` and `aberrations`; or one case's cells with 0, 1, 2 … aberrations.
    exposure: "whole" body, "partial" body, or "mixed" for two doses.
    duration: of a protracted exposure, in hours.
    repair_time: in hours; by default the fitted one, or else 2.
    d0: the dose that leaves 37% of cells able to reach metaphase, to turn a share of cells into a share of the body.
    Further keywords are those of `infer.read`, or give the columns that the curve varies by.

    >>> curve = {"coefficients": [0.001, 0.02, 0.06], "covariance": np.diag([2e-7, 3e-5, 2e-5])}
    >>> infer.estimate_dose(curve, [410, 78, 11, 1]).cases.dose.round(1).tolist()
    [1.7]
    """
    if exposure not in EXPOSURES:
        raise unknown("exposure", exposure, EXPOSURES)
    _check_positive("duration", duration or None)  # zero is allowed, and means an acute exposure
    _check_positive("repair_time", repair_time)
    _check_positive("d0", d0)
    _check_positive("seed", seed or None)  # zero is allowed
    rng = np.random.default_rng(seed)
    reading_options = {name: options.pop(name) for name in OPTIONS if name in options}
    covariates = options

    if isinstance(fit, str | PathLike) and Path(fit).suffix.lower() not in (".toml", ".json"):
        fit = load(Path(fit))
    if isinstance(fit, Fit):
        curves = dose_curves.of_fit(fit.analysis.estimate, duration, repair_time, covariates, rng)
        source = fit.data.source
        curve_warnings = [f"The calibration curve: {text}" for text in fit.analysis.record.serious]
        ok = fit.diagnostics["ok"]
    else:
        if covariates:  # a published curve varies by none
            raise unknown("argument", next(iter(covariates)), OPTIONS)
        curve = published(fit if isinstance(fit, Mapping) else Path(fit))
        curves = dose_curves.of_published(curve, duration, repair_time, rng)
        source = "a published curve"
        curve_warnings = []
        ok = True

    samples = read_samples(cases, reading_options)
    draws = _draws(curves, samples, exposure, d0, rng)
    table = _table_of_cases(samples, draws)
    warnings = curve_warnings + samples.totals.warnings + _cautions(table, curves, exposure)
    notices = samples.totals.notices + curves.notices
    announce(notices, warnings)
    return DoseEstimate(table, exposure, warnings, notices, ok, source, curves, draws["dose"][:_PLOTTED_CASES])


def _check_positive(name: str, value: object) -> None:
    """Raise InputError unless the value is None or a finite positive number."""
    if value is not None and not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}.")


def _draws(
    curves: DoseCurves, samples: Samples, exposure: str, d0: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return draws of the dose, the exposed fraction of the body and any second dose, each shaped (case, draw)."""
    totals = samples.totals
    if len(totals) > _MOST_CASES:
        raise InputError(f"{totals.source} has {len(totals):,} cases; the limit is {_MOST_CASES:,}. Split it.")
    donor_factors = _donor_factors(curves, rng)
    if exposure == "whole":
        doses = curves.doses(_even_yields(curves, samples, rng) / donor_factors)
        return {"dose": doses, "fraction": np.ones((len(totals), 1))}

    high_yields, cell_shares, low_yields = _uneven_yields(curves, samples, exposure, rng)
    doses = curves.doses(high_yields / donor_factors)
    if exposure == "partial":
        no_doses = np.zeros_like(doses)
        return {"dose": doses, "fraction": _body_fractions(cell_shares, doses, no_doses, d0)}
    second_doses = curves.doses(low_yields / donor_factors)
    fractions = _body_fractions(cell_shares, doses, second_doses, d0)
    return {"dose": doses, "fraction": fractions, "second_dose": second_doses}


def _donor_factors(curves: DoseCurves, rng: np.random.Generator) -> np.ndarray:
    """Draw the ratio of a donor's yield to the curve's. It is gamma, with mean one and the curve's relative scatter."""
    variances = np.resize(curves.scatter**2 + _LEAST_VARIANCE, _DRAWS)
    shapes = variances**-1
    return rng.gamma(shapes) / shapes


def _even_yields(curves: DoseCurves, samples: Samples, rng: np.random.Generator) -> np.ndarray:
    """Draw the yield of each case after a whole-body exposure.

    Overdispersed cells carry less information, so the counts are divided by a dispersion index, which widens the
    interval. That is the curve's index, or the case's if it is larger and significant by its test statistic, the column `u`.
    """
    totals = samples.totals
    dispersion = totals.frame.reindex(columns=["dispersion_index", "u"])  # NaN where only totals were given
    significant_index = dispersion.dispersion_index.where(dispersion.u > CRITICAL).to_numpy()
    index = np.fmax(curves.index, significant_index)
    return yields.even(totals["aberrations"] / index, totals["cells"] / index, _DRAWS, rng)


def _uneven_yields(curves: DoseCurves, samples: Samples, exposure: str, rng: np.random.Generator) -> np.ndarray:
    """Draw the higher yield, the share of cells that have it, and the lower yield, in an array shaped (3, case, draw)."""
    if samples.counts is None:
        raise InputError(
            f"Totals cannot show a {exposure} exposure. Give the cells with 0, 1, 2 … aberrations, as columns C0, C1, C2 …"
        )
    samples.totals.refuse(
        samples.totals["aberrations"] == 0,
        "with no aberrations, no dose to a part of the body is ruled out. Use exposure whole",
    )
    background = None
    if exposure == "partial":  # the unexposed cells have the curve's yield at dose zero
        background = max(float(np.median(curves.yields[:, 0])), 0.0)
    by_case = [
        yields.uneven(counts, samples.open_ended, background, _DRAWS, rng)
        for counts in samples.counts.to_dict("records")
    ]
    return np.swapaxes(by_case, 0, 1)


def _body_fractions(cell_shares: np.ndarray, doses: np.ndarray, second_doses: np.ndarray, d0: float) -> np.ndarray:
    """Return the share of the body that received the higher dose, given the share of the scored cells that did.

    A cell reaches metaphase, where it can be scored, with probability exp(-dose / d0). So the log odds in the body
    exceed those among the scored cells by the difference of the doses over d0.
    """
    dose_differences = doses - np.where(doses > second_doses, second_doses, 0.0)  # not ∞ - ∞, beyond the curve's reach
    return np.asarray(special.expit(special.logit(cell_shares) + dose_differences / d0))


def _table_of_cases(samples: Samples, draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return a row for each case, with its counts and the estimate and interval of each quantity."""
    counts = samples.totals.frame.reindex(columns=["id", "cells", "aberrations", "dispersion_index", "u"])
    spreads = {name: Spread.of(by_case.T) for name, by_case in draws.items()}
    table = with_intervals(counts.reset_index(drop=True), spreads)
    table.loc[table.aberrations == 0, ["dose", "dose_lower"]] = 0.0  # such a case has only an upper limit
    return table


def _cautions(table: pd.DataFrame, curves: DoseCurves, exposure: str) -> list[str]:
    """Return the warnings about the cases, each with the cases that it applies to."""
    highest_dose = curves.highest_dose or np.inf
    # The statistic u measures the dispersion index against one. Here it is rescaled to measure it against the curve's.
    u_against_curve = (table.dispersion_index / curves.index - 1) * table.u / (table.dispersion_index - 1)
    is_overdispersed = u_against_curve > CRITICAL

    cautions = _about_cases("There are no aberrations, so report only the upper limit", table, table.aberrations == 0)
    text = f"The dose is beyond the curve, which was measured up to {highest_dose:g} Gy"
    cautions += _about_cases(text, table, table.dose > highest_dose)
    if exposure == "whole":
        text = (
            "The cells are overdispersed (u above 1.96), which points to uneven exposure. A whole-body dose then "
            "understates the highest; try exposure partial or mixed"
        )
        return cautions + _about_cases(text, table, is_overdispersed)

    text = "The cells are not overdispersed, so nothing shows that the exposure was uneven"
    cautions += _about_cases(text, table, ~is_overdispersed)
    if curves.index > _OVERDISPERSED_CURVE:
        text = f"The curve's own cells have a dispersion index of {curves.index:.2f}, which is mistaken for uneven exposure"
        cautions += _about_cases(text, table, is_overdispersed)
    return cautions


def _about_cases(text: str, table: pd.DataFrame, applies: pd.Series) -> list[str]:
    """Return the text as one warning that names the cases it applies to, or no warning if there are none."""
    if not applies.any():
        return []
    noun = "cases" if applies.sum() > 1 else "case"
    return [f"{text}: {noun} {listed(table.id[applies])}."]

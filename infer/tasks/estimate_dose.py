"""`infer.estimate_dose`: from a calibration curve and a blood sample to the dose."""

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
_DRAWS, _MOST_CASES = 4 * CURVES, 5000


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
    for name, value in (
        ("duration", duration or None),
        ("repair_time", repair_time),
        ("d0", d0),
        ("seed", seed or None),
    ):
        if value is not None and not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    rng, reading = np.random.default_rng(seed), {name: options.pop(name) for name in OPTIONS if name in options}
    if isinstance(fit, str | PathLike) and Path(fit).suffix.lower() not in (".toml", ".json"):
        fit = load(Path(fit))
    if isinstance(fit, Fit):
        curves, source = dose_curves.of_fit(fit.analysis.estimate, duration, repair_time, options, rng), fit.data.source
        inherited = [f"The calibration curve: {text}" for text in fit.analysis.record.serious]
    elif options:
        raise unknown("argument", next(iter(options)), OPTIONS)
    else:
        curve = published(fit if isinstance(fit, Mapping) else Path(fit))
        curves, source, inherited = dose_curves.of_published(curve, duration, repair_time, rng), "a published curve", []
    samples = read_samples(cases, reading)
    draws = _draws(curves, samples, exposure, d0, rng)
    table = samples.totals.frame.reindex(columns=["id", "cells", "aberrations", "dispersion_index", "u"]).reset_index(
        drop=True
    )
    table = with_intervals(table, {name: Spread.of(each.T) for name, each in draws.items()})
    table.loc[table.aberrations == 0, ["dose", "dose_lower"]] = 0.0
    warnings = inherited + samples.totals.warnings + _cautions(table, curves, exposure)
    ok = not isinstance(fit, Fit) or fit.diagnostics["ok"]
    result = DoseEstimate(
        table, exposure, warnings, samples.totals.notices + curves.notices, ok, source, curves, draws["dose"][:12]
    )
    announce(result.notices, warnings)
    return result


def _draws(
    curves: DoseCurves, samples: Samples, exposure: str, d0: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Of each quantity, a row for each case."""
    totals = samples.totals
    if len(totals) > _MOST_CASES:
        raise InputError(f"{totals.source} has {len(totals):,} cases; the limit is {_MOST_CASES:,}. Split it.")
    size = np.resize(curves.scatter**2 + 1e-12, _DRAWS) ** -1
    donor = rng.gamma(size) / size  # how far each one's yield lies from the curve
    if exposure == "whole":
        own = totals.frame.reindex(columns=["dispersion_index", "u"])
        index = np.fmax(curves.index, own.dispersion_index.where(own.u > CRITICAL).to_numpy())  # it widens the interval
        found = yields.even(totals["aberrations"] / index, totals["cells"] / index, _DRAWS, rng)
        return {"dose": curves.doses(found / donor), "fraction": np.ones((len(totals), 1))}
    if samples.counts is None:
        raise InputError(
            f"Totals cannot show a {exposure} exposure. Give the cells with 0, 1, 2 … aberrations, as columns C0, C1, C2 …"
        )
    totals.refuse(
        totals["aberrations"] == 0,
        "with no aberrations, no dose to a part of the body is ruled out. Use exposure whole",
    )
    background = max(float(np.median(curves.yields[:, 0])), 0.0) if exposure == "partial" else None
    each = [
        yields.uneven(row, samples.open_ended, background, _DRAWS, rng) for row in samples.counts.to_dict("records")
    ]
    high, share, low = np.swapaxes(each, 0, 1)
    dose, second = curves.doses(high / donor), curves.doses(low / donor) if exposure == "mixed" else 0 * low
    body = special.expit(special.logit(share) + (dose - np.where(dose > second, second, 0.0)) / d0)
    return {"dose": dose, "fraction": body} | ({"second_dose": second} if exposure == "mixed" else {})


def _cautions(table: pd.DataFrame, curves: DoseCurves, exposure: str) -> list[str]:
    highest = curves.highest_dose or np.inf
    spread = (
        (table.dispersion_index / curves.index - 1) * table.u / (table.dispersion_index - 1)
    )  # u, against the curve's cells
    uneven, found = (
        spread > CRITICAL,
        {"There are no aberrations, so report only the upper limit": table.aberrations == 0},
    )
    found[f"The dose is beyond the curve, which was measured up to {highest:g} Gy"] = table.dose > highest
    if exposure == "whole":
        found[
            "The cells are overdispersed (u above 1.96), which points to uneven exposure. A whole-body dose then "
            "understates the highest; try exposure partial or mixed"
        ] = uneven
    else:
        found["The cells are not overdispersed, so nothing shows that the exposure was uneven"] = ~uneven
        text = f"The curve's own cells have a dispersion index of {curves.index:.2f}, which is mistaken for uneven exposure"
        found[text] = uneven & (curves.index > 1.1)
    return [
        f"{text}: case{'s' * int(rows.sum() > 1)} {listed(table.id[rows])}."
        for text, rows in found.items()
        if rows.any()
    ]

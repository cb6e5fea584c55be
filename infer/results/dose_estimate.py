"""The result of estimating doses."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from infer.estimation.dose_curves import DoseCurves
from infer.report.wording import Opening

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPOSURES = {"whole": "Whole-body exposure", "partial": "Partial-body exposure", "mixed": "A mixture of two doses"}
_METHODS = {
    "whole": "The yield of each case had Jeffreys's gamma posterior.",
    "partial": "Cells were a mixture of irradiated and unirradiated ones, each with Poisson aberrations (Dolphin 1969).",
    "mixed": "Cells were a mixture of two populations with Poisson aberrations (Pujol et al. 2016).",
}


@dataclass(frozen=True, repr=False)
class DoseEstimate:
    """Doses estimated from counts of chromosome aberrations. Made by `infer.estimate_dose`.

    `cases` has a row for each case, with medians and 95% intervals. Its column `fraction` is the share of the body
    that received the `dose`. In a mixture of two doses, the rest of the body received the `second_dose`.
    `exposure` is "whole", "partial" or "mixed". `ok` says whether the calibration fit passed its diagnostics.
    """

    cases: pd.DataFrame
    exposure: str
    warnings: list[str]
    notices: list[str]
    ok: bool
    _source: str  # where the calibration curve came from
    _curves: DoseCurves
    _draws: np.ndarray  # a row of draws of the dose for each of the first few cases

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the cases on the calibration curve, and the distributions of the first few doses.

        Returns the Figure, and saves it to `path` if that is given.
        """
        from infer.plots import dose, style

        figure = dose.plot_doses(self._curves, self.cases, self._draws, whole=self.exposure == "whole")
        return style.finish(figure, path)

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.report import page

        methods = (
            f"{_METHODS[self.exposure]} Each draw of a yield was turned into a dose by one of 1,000 draws of the calibration "
            f"curve, so the intervals carry the uncertainty of both. {' '.join(self.notices)}"
        )
        return page.brief(self._opening(), self.plot(), methods, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit dose --json` prints them."""
        with_intervals = [name for name in self.cases if f"{name}_lower" in self.cases]
        has_value = self.cases.notna() & (self.cases != np.inf)
        rows = self.cases.astype(object).where(has_value, None).to_dict("records")
        for row in rows:
            for name in with_intervals:
                row[name] = {
                    "estimate": row[name],
                    "lower": row.pop(f"{name}_lower"),
                    "upper": row.pop(f"{name}_upper"),
                }
        return {"cases": rows, "exposure": self.exposure, "warnings": self.warnings, "notices": self.notices}

    def _opening(self) -> Opening:
        """Return the title, verdict and table that the printed form and the report share."""
        shown = self.cases.set_index("id").rename_axis(None).dropna(axis=1, how="all")
        if self.exposure == "whole":
            shown = shown.drop(columns=shown.filter(like="fraction").columns)
        verdict = "For research and exercises, not for treating patients."
        if not self.ok:
            verdict += " Do not use these doses: the calibration fit failed its diagnostics."
        title = f"{_EXPOSURES[self.exposure]}, against {self._source}"
        note = "Doses are in Gy, with 95% intervals."
        return Opening(title, verdict, self.ok, self.warnings, shown, "Doses", note)

    def __repr__(self) -> str:
        opening = self._opening()
        table = pd.DataFrame(opening.table).to_string(float_format="{:.4g}".format, na_rep="-")
        return f"{opening.title}\n\n{table}\n\n{opening.note} {opening.verdict}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(self._opening())

"""The result of contrasting groups."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from infer.checks.contrast import chance_of_no_difference, contrasts, held_fixed, levels_to_contrast
from infer.checks.record import Analysis, Record
from infer.problem.conditions import Setting, setting_text
from infer.report.wording import Opening
from infer.support.messages import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNIFICANCE = 0.05  # the conventional threshold, which matches the 95% intervals
_SMALLEST_P_SHOWN = 1e-12  # a judgement: the digits of a smaller p-value say nothing more


@dataclass(frozen=True, repr=False)
class Contrast:
    """The differences between the groups of the column `by`. Made by `Fit.contrast`.

    `p` is the p-value of the test that no group differs, or None if there is no such test. `table` compares each level
    with the `reference` level. `at` holds the values at which the other covariates were held.
    """

    by: str
    reference: str
    p: float | None
    table: pd.DataFrame
    verdict: str
    warnings: list[str]
    _fit: Analysis
    at: Setting

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the groups' curves together, beside their ratios.

        Returns the matplotlib Figure, and saves it to `path` if that is given.
        """
        from infer.plots import groups, style

        figure = groups.plot_contrast(self._fit.estimate, self._fit.record.settings.seed, self.table, self.reference)
        return style.finish(figure, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit contrast --json` prints them."""
        return {
            "p": self.p,
            "by": self.by,
            "reference": self.reference,
            "verdict": self.verdict,
            "warnings": self.warnings,
            "at": self.at,
            "contrasts": self.table.to_dict("records"),
        }

    def __repr__(self) -> str:
        opening = opening_of(self)
        table = self.table.to_string(index=False, float_format="{:.4g}".format)
        return f"{opening.title}\n\n{table}\n\n{opening.note}\n{self.verdict}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(opening_of(self))


def opening_of(contrast: Contrast) -> Opening:
    """Return the title, verdict and table of a contrast, for printing or for a section of a report."""
    note = "With 95% intervals, not adjusted for their number."
    if contrast.at:
        note += f" The groups are compared at {setting_text(contrast.at)}."
    if "dose_ratio" in set(contrast.table.quantity):
        note += f" The dose ratio is the dose for {contrast.reference} over that for the level, at equal effect."
    return Opening(
        title=f"Each {contrast.by} against {contrast.reference}",
        verdict=contrast.verdict,
        ok=not contrast.warnings,
        warnings=contrast.warnings,
        table=contrast.table.set_index("level"),
        note=note,
    )


def contrast_of(fit: Analysis, by: str, reference: Hashable | None, survival: float | None) -> Contrast:
    """Contrast the groups of a column, without printing anything. The arguments are those of `Fit.contrast`."""
    if survival is not None and not 0 < survival < 1:
        raise InputError(f"survival must lie between 0 and 1, as in 0.1; not {survival}.")
    problem = fit.estimate.problem
    levels = levels_to_contrast(problem, by, reference)
    reference_level = levels[0]
    other_covariates = held_fixed(problem, by, reference_level)
    p, test_name = chance_of_no_difference(fit.estimate, by)
    table = contrasts(fit.estimate, by, levels, other_covariates, survival)
    verdict = _verdict(fit.record, p, test_name)
    return Contrast(by, str(reference_level), p, table, verdict, fit.record.serious, fit, other_covariates)


def _verdict(record: Record, p: float | None, test_name: str) -> str:
    """Return the outcome of the overall test in words, with any reason not to rely on it."""
    if not record.diagnostics.ok:
        return "Do not use these results: the fit failed its diagnostics."
    if p is None:
        return "There is no overall test, as the likelihood has no maximum or the effects are fixed."
    p_text = f"p < {_SMALLEST_P_SHOWN:g}" if p < _SMALLEST_P_SHOWN else f"p = {p:.2g}"
    evidence = f"({p_text}, {test_name} test)"
    if p < _SIGNIFICANCE:
        verdict = f"The groups differ {evidence}."
    else:
        verdict = f"No difference was found {evidence}; the intervals show how large one could be."
    if record.misfit:
        verdict += " But the model does not follow the data, so these ratios are not findings."
    return verdict

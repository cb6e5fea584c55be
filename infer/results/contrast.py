"""The result of contrasting groups."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from infer.checks.contrast import chance_of_no_difference, contrasts, held_fixed, levels_to_contrast
from infer.checks.record import Analysis
from infer.problem.conditions import Setting, setting_text
from infer.report.wording import Opening
from infer.support.messages import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Contrast:
    """Made by `Fit.contrast`. `p` tests for no difference at all; `table` has each level against the `reference`.

    `at` holds the values at which the other covariates were held.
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
        """The groups' curves together, beside their ratios. Returns the matplotlib Figure; saves it to `path` if given."""
        from infer.plots import groups, style

        drawn = groups.plot_contrast(self._fit.estimate, self._fit.record.settings.seed, self.table, self.reference)
        return style.finish(drawn, path)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `multihit contrast --json` prints them."""
        plain = {name: getattr(self, name) for name in ("p", "by", "reference", "verdict", "warnings")}
        return plain | {"at": self.at, "contrasts": self.table.to_dict("records")}

    def __repr__(self) -> str:
        opening, table = opening_of(self), self.table.to_string(index=False, float_format="{:.4g}".format)
        return f"{opening.title}\n\n{table}\n\n{opening.note}\n{self.verdict}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(opening_of(self))


def opening_of(contrast: Contrast) -> Opening:
    note = "With 95% intervals, not adjusted for their number."
    if contrast.at:
        note += f" The groups are compared at {setting_text(contrast.at)}."
    if "dose_ratio" in set(contrast.table.quantity):
        note += f" The dose ratio is the dose for {contrast.reference} over that for the level, at equal effect."
    title, table = f"Each {contrast.by} against {contrast.reference}", contrast.table.set_index("level")
    return Opening(title, contrast.verdict, not contrast.warnings, contrast.warnings, table, note=note)


def contrast_of(fit: Analysis, by: str, reference: Hashable | None, survival: float | None) -> Contrast:
    if survival is not None and not 0 < survival < 1:
        raise InputError(f"survival must lie between 0 and 1, as in 0.1; not {survival}.")
    levels = levels_to_contrast(fit.estimate.problem, by, reference)
    held = held_fixed(fit.estimate.problem, by, levels[0])
    p, test = chance_of_no_difference(fit.estimate, by)
    table = contrasts(fit.estimate, by, levels, held, survival)
    if not fit.record.diagnostics.ok:
        verdict = "Do not use these results: the fit failed its diagnostics."
    elif p is None:
        verdict = "There is no overall test, as the likelihood has no maximum or the effects are fixed."
    else:
        figure = f"({'p < 1e-12' if p < 1e-12 else f'p = {p:.2g}'}, {test} test)"
        verdict = (
            f"The groups differ {figure}."
            if p < 0.05
            else f"No difference was found {figure}; the intervals show how large one could be."
        )
        verdict += " But the model does not follow the data, so these ratios are not findings." * fit.record.misfit
    return Contrast(by, str(levels[0]), p, table, verdict, fit.record.serious, fit, held)

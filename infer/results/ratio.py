"""The result of comparing two scenarios."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.checks.cautions import flagged
from infer.checks.ratio import Compared, Scenarios, scenarios_of
from infer.checks.record import Analysis
from infer.problem.conditions import Setting, in_words, setting_text, spans_of
from infer.report.wording import Opening, headline
from infer.support.spread import Spread, with_intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INTERVALS = {"nuts": "95% credible intervals", "mle": "95% profile-likelihood intervals"}
_MEANINGS = {  # of the rate or the risk, by the curve that it comes from
    "incidence": "The rate is the incidence per person-year.",
    "hazard": "The rate is the hazard.",
    "yield": "The rate is the yield of aberrations per cell.",
    "failure_frequency": "The rate is the frequency of the system's failures.",
    "survival": "The rate is -ln(survival), the mean number of lethal events per cell.",
    "control": "The rate is -ln(control), the mean number of surviving cells per tumour.",
    "cumulative_risk": "The risk is the chance of the disease from birth, ignoring other causes of death.",
    "cumulative_hazard": "The risk is the chance of the event from time 0, ignoring other causes of death.",
}
_ATTRIBUTABLE = (
    "The attributable fraction is the share of the first scenario's cases at that {axis} that would not occur in the "
    "second. It is negative if the first has the lower rate."
)


@dataclass(frozen=True, repr=False, eq=False)
class Ratio:
    """The ratios and differences between two scenarios, with 95% intervals. Made by `Fit.ratio`.

    `table` has a row for each age, time or dose, and the columns NAME, NAME_lower and NAME_upper for each measure, such
    as `rate_ratio`. `at` and `against` hold the scenarios with the values that were filled in. `warnings` includes
    those of the fit.
    """

    table: pd.DataFrame
    at: Setting
    against: Setting
    warnings: list[str]
    notices: list[str]
    _scenarios: Scenarios
    _spreads: dict[str, Spread]
    _analysis: Analysis

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the ratios and the differences. Returns the Figure, and saves it to `path` if that is given."""
        from infer.plots import ratio, style

        scenarios = self._scenarios
        covered = spans_of(scenarios.estimate.problem).get(scenarios.axis)
        title = f"{self._versus()}\n{self._held()}".strip()
        return style.finish(ratio.plot_ratio(scenarios.places, self._main_spreads(), covered, title), path)

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.report import page

        methods = (
            f"{headline(self._analysis)}. Both scenarios were predicted from the same values of the parameters. The "
            f"ratios and differences have {_INTERVALS[self._scenarios.estimate.method]}. {' '.join(self.notices)}"
        )
        caption = "The ratios and differences between the two scenarios, with their 95% intervals."
        return page.brief(self._opening(), self.plot(), methods, path, caption)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, as `multihit ratio --json` prints it."""
        rows = self.table[[name for name in self.table if not str(name).startswith(tuple(self._spreads))]]
        ratios = [
            place | {name: asdict(spread.interval(index)) for name, spread in self._spreads.items()}
            for index, place in enumerate(rows.to_dict("records"))
        ]
        return {
            "ratios": ratios,
            "at": {name: np.asarray(value).item() for name, value in self.at.items()},
            "against": {name: np.asarray(value).item() for name, value in self.against.items()},
            "verdict": self._verdict(),
            "warnings": self.warnings,
            "notices": self.notices,
        }

    def _main_spreads(self) -> dict[str, Spread]:
        """Return the ratio and the difference of the first two quantities."""
        names = [name for name in self._spreads if name.endswith(("_ratio", "_difference"))]
        return {name: self._spreads[name] for name in names[:4]}

    def _versus(self) -> str:
        """Return what differs, as in "exposure = 30 against exposure = 0"."""
        differing = self._scenarios.differing
        sides = [{name: side[name] for name in differing if name in side} for side in (self.at, self.against)]
        return " against ".join(map(setting_text, sides))

    def _held(self) -> str:
        """Return the sentence that gives what the scenarios share, if they share anything."""
        shared = {name: value for name, value in self.at.items() if name not in self._scenarios.differing}
        return f"Both scenarios have {setting_text(shared)}." if shared else ""

    def _verdict(self) -> str:
        """Return the main ratio in the middle row, and its range over the rows."""
        name, spread = next(iter(self._spreads.items()))
        middle = len(self.table) // 2
        place = self._scenarios.places.iloc[middle]
        shared = [f"{key} {in_words(value)}" for key, value in place.items() if key not in self._scenarios.differing]
        where = f" at {', '.join(shared)}" if shared else ""
        estimate, lower, upper = _texts(spread, middle)
        sentences = [
            f"For {self._versus()}, the {name.replace('_', ' ')}{where} is {estimate} (95% interval {lower} to {upper})."
        ]
        least, most = (_text(function.reduce(spread.estimate)) for function in (np.fmin, np.fmax))
        if least != most:
            sentences.append(f"In the table it runs from {least} to {most}.")
        sentences.append(self._held())
        record = self._analysis.record
        if not record.diagnostics.ok:
            sentences.insert(0, "Do not use these results: the fit failed its diagnostics.")
        elif record.misfit:
            sentences.append("But the model does not fit these data, so do not report these ratios.")
        return " ".join(filter(None, sentences))

    def _shown(self, spreads: Mapping[str, Spread]) -> pd.DataFrame:
        """Return a table of these measures for reading, with each estimate and its interval in one cell."""
        rows = range(len(self.table))
        cells = {
            name.replace("_", " "): ["{} ({} to {})".format(*_texts(spread, row)) for row in rows]
            for name, spread in spreads.items()
        }
        return self._scenarios.places.map(in_words).assign(**cells)

    def _opening(self) -> Opening:
        """Return the title, verdict and table with which the report and a notebook's display begin."""
        record = self._analysis.record
        is_sound = record.diagnostics.ok and not record.misfit
        title = f"Two scenarios, from the fit to {self._scenarios.estimate.problem.table.source}"
        table = self._shown(self._spreads).set_index(self._scenarios.axis)
        return Opening(title, self._verdict(), is_sound, self.warnings, table, note=" ".join(self.notices))

    def __repr__(self) -> str:
        excesses = ("excess_relative_risk_per_unit", "attributable_fraction")
        parts = [self._main_spreads(), {name: self._spreads[name] for name in excesses if name in self._spreads}]
        tables = [self._shown(spreads).to_string(index=False) for spreads in parts if spreads]
        return "\n\n".join([self._verdict(), *tables, "\n".join(self.notices)])

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(self._opening())


def _text(value: float) -> str:
    """Return a number to three significant digits."""
    return "undefined" if np.isnan(value) else f"{float(f'{value:.3g}'):g}"


def _texts(spread: Spread, row: int) -> list[str]:
    """Return the estimate and the two limits in one row, as they are printed."""
    return [_text(values[row]) for values in (spread.estimate, spread.lower, spread.upper)]


def ratio_of(
    analysis: Analysis, at: Mapping[str, Any], against: Mapping[str, Any], where: Mapping[str, ArrayLike | None]
) -> tuple[Ratio, list[str]]:
    """Return the comparison, and those of its warnings that the fit has not given already."""
    problem = analysis.estimate.problem
    scenarios = scenarios_of(analysis.estimate, at, against, where)
    compared, spreads = scenarios.compare()
    table = with_intervals(scenarios.places, spreads)
    cautions: list[str] = []
    for grid in scenarios.grids:
        marked, about_grid = flagged(problem, grid)
        cautions += [caution for caution in about_grid if caution not in cautions]
        if about_grid:
            table["extrapolated"] = marked["extrapolated"] | table.get("extrapolated", False)
    warnings = [caution.text for caution in analysis.record.cautions] + cautions
    notices = _notices(scenarios, compared)
    return Ratio(table, scenarios.at, scenarios.against, warnings, notices, scenarios, spreads, analysis), cautions


def _notices(scenarios: Scenarios, compared: list[Compared]) -> list[str]:
    """Return what the measures mean, and whose curves are compared."""
    notices = [_MEANINGS[quantity.curve] for quantity in compared if quantity.name in ("rate", "risk")]
    if any(quantity.name == "risk" for quantity in compared):
        notices.append(_ATTRIBUTABLE.format(axis=scenarios.axis))
    predictions = scenarios.estimate.problem.predictions
    if "period" in scenarios.estimate.problem.table and not set(scenarios.at) & set(predictions.time_scales):
        notices += predictions.notices(scenarios.grids[0])
    return notices

"""A fit's tables of calendar effects and of drifts, as they are returned, printed, reported and written as JSON."""

from functools import cached_property

import numpy as np
import pandas as pd

from infer.checks.calendar_effects import calendar_of, drifts, rate_ratios
from infer.checks.record import Cell
from infer.estimation.estimate import Estimate
from infer.report.wording import Opening
from infer.support.messages import InputError

_MOST_PRINTED_ROWS = 40  # a longer table would push the rest of a printed fit off the screen


class Trends:
    """How the rates of a fit change over calendar time. A table that does not apply to the fit is left out."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables, by the name of their method of `Fit`, which is also their key in JSON."""
        tables = {"calendar_effects": rate_ratios(self._estimate), "drifts": drifts(self._estimate)}
        return {name: table for name, table in tables.items() if table is not None}

    def calendar_effects(self) -> pd.DataFrame:
        """Return the rate ratios, or raise an InputError if the fit has none."""
        if "calendar_effects" not in self._tables:
            raise InputError(
                "This fit has no effects of period or cohort. Fit incidence from several periods with --adjust period, "
                "cohort or both (adjust= in Python)."
            )
        return self._tables["calendar_effects"].copy()

    def drifts(self) -> pd.DataFrame:
        """Return the drifts, or raise an InputError if the fit has none."""
        if "drifts" not in self._tables:
            raise InputError(
                "This fit gives no drifts. Fit incidence from several periods with --adjust (adjust= in Python), and do "
                "not vary any parameter by period."
            )
        return self._tables["drifts"].copy()

    def to_dict(self) -> dict[str, list[dict[str, Cell]]]:
        """Return each table as a list of rows. A missing or infinite number is None."""
        finite = {name: table.replace([np.inf, -np.inf], np.nan) for name, table in self._tables.items()}
        return {
            name: table.astype(object).where(table.notna(), None).to_dict("records") for name, table in finite.items()
        }

    def sections(self) -> dict[str, Opening]:
        """Return each table with the title and the note under which it is shown."""
        sections = {}
        if "calendar_effects" in self._tables:
            table = self.calendar_effects()
            table.index = table.pop("scale") + table.pop("year").map(" {:g}".format)
            sections["calendar_effects"] = Opening("Rate ratios", self._about_ratios(), True, [], table)
        if "drifts" in self._tables:
            table = self.drifts().drop(columns="drift")
            bands = zip(table.pop("age_from")[1:], table.pop("age_to")[1:], strict=True)
            table.index = pd.Index(["net drift", *(f"age {start:g} to {end:g}" for start, end in bands)])
            note = "The net drift is the steady change in the rates, in percent a year. The other rows give it at each age."
            sections["drifts"] = Opening("Drifts", note + self._about_covariates(), True, [], table)
        return sections

    def _about_ratios(self) -> str:
        calendar = calendar_of(self._estimate.problem)
        assert calendar is not None
        names = {"period": "A period is named by its first year.", "cohort": "A cohort is named by its year of birth."}
        sentences = [names[scale] for scale in calendar.effects]
        if calendar.drift:
            sentences.append(f"The {' and '.join(calendar.drift.scales)} effects include the drift.")
        return " ".join(sentences) + self._about_covariates()

    def _about_covariates(self) -> str:
        """Return a sentence, with a space before it, if the calendar terms differ between groups."""
        varied = {variation.name for variation in self._estimate.problem.variations}
        if varied.isdisjoint({"drift", "period", "cohort"}):
            return ""
        return " They are those of the reference level, or of a typical group."

    def text(self) -> str:
        """Return the tables as they are printed, each after a blank line."""
        text = ""
        for name, section in self.sections().items():
            assert section.table is not None
            if len(section.table) > _MOST_PRINTED_ROWS:
                rows = f"For all {len(section.table)} rows, use {name}() in Python, --json or --report."
            else:
                rows = section.table.to_string(float_format="{:.4g}".format, na_rep="-")
            text += f"\n\n{section.title}. {section.verdict}\n{rows}"
        return text

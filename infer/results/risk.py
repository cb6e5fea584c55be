"""The risk of the event between two ages."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from infer.checks.record import Analysis
from infer.checks.risk import RiskQuestion, question_of
from infer.problem.conditions import spans_of
from infer.reading.ages import span_text
from infer.reading.life_table import LifeTable
from infer.reading.reader import Source
from infer.report.wording import Opening, headline
from infer.responses.incidence import IncidenceLikelihood
from infer.responses.incidence_predictions import allows_for_missed_cases
from infer.support.messages import InputError, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RARE = 0.2  # A smaller risk is also given as "1 in N". Above this, a whole N would be too coarse.
_TOO_RARE = 1e-6  # Below this, N has too many digits to help.
_INTERVALS = {"nuts": "a 95% credible interval", "mle": "a 95% profile-likelihood interval"}


@dataclass(frozen=True, repr=False)
class Risk:
    """The chance of the event from `start` up to `end`, for someone alive and free of it at `start`. Made by `Fit.risk`.

    `estimate`, `lower` and `upper` are chances between 0 and 1, and the interval is 95%. `notices` says what was assumed.
    `warnings` includes those of the fit.
    """

    estimate: float
    lower: float
    upper: float
    start: float
    end: float
    warnings: list[str]
    notices: list[str]
    _question: RiskQuestion
    _analysis: Analysis

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the risk as it grows from the start to the end. Returns the Figure, and saves it to `path` if that is given."""
        from infer.plots import risk, style

        question = self._question
        ages = question.edges
        curves = {"ignoring other causes of death": replace(question, life_table=None).risks(ages[1:])}
        if question.life_table is not None:
            curves = {"allowing for other causes of death": question.risks(ages[1:]), **curves}
        covered = spans_of(question.problem)[question.axis]
        return style.finish(risk.plot_risk(ages, curves, question.axis, covered, question.whose()), path)

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.report import page

        methods = (
            f"{headline(self._analysis)}. The risk is the integral, over the span, of the fitted hazard times the chance "
            f"of being alive and free of the event. It has {_INTERVALS[self._question.estimate.method]}. "
            f"{' '.join(self.notices)}"
        )
        caption = "The risk from the start of the span up to each later point, with its 95% interval."
        return page.brief(self._opening(), self.plot(), methods, path, caption)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, as `multihit risk --json` prints it."""
        question = self._question
        return {
            "risk": {"estimate": self.estimate, "lower": self.lower, "upper": self.upper},
            "start": self.start,
            "end": self.end,
            "at": {name: np.asarray(value).item() for name, value in question.conditions.items()},
            "mortality": question.life_table.title if question.life_table else None,
            "verdict": self._sentence(),
            "warnings": self.warnings,
            "notices": self.notices,
        }

    def _sentence(self) -> str:
        """Return the answer, with the exact span and whose risk it is."""
        axis = self._question.axis
        span = f"from {axis} {self.start:g} to {axis} {self.end:g}"
        if self._question.is_incidence and self.start.is_integer() and self.end.is_integer():
            span = f"from age {self.start:g} until turning {self.end:g} (ages {span_text(self.start, self.end)})"
        estimate, lower, upper = (f"{figure(100 * chance, 3)}%" for chance in (self.estimate, self.lower, self.upper))
        parts = [f"The risk {span} is {estimate} (95% interval {lower} to {upper})"]
        if _TOO_RARE < self.estimate < _RARE:
            parts.append(f"or about 1 in {1 / self.estimate:,.0f}")
        parts.append(self._question.whose())
        return ", ".join(part for part in parts if part) + "."

    def _opening(self) -> Opening:
        """Return the title and verdict with which the report and a notebook's display begin."""
        record = self._analysis.record
        is_sound = record.diagnostics.ok and not record.misfit
        title = f"Risk, from the fit to {self._question.problem.table.source}"
        return Opening(title, f"{self._sentence()} {self.notices[0]}", is_sound, self.warnings, None)

    def __repr__(self) -> str:
        return "\n".join([self._sentence(), *self.notices])

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(self._opening())


def risk_of(
    analysis: Analysis, start: float, end: float, mortality: Source | None, at: Mapping[str, Hashable]
) -> tuple[Risk, list[str]]:
    """Return the risk, and those of its warnings that the fit has not given already."""
    life_table = None if mortality is None else LifeTable.read(mortality)
    question = question_of(analysis.estimate, start, end, life_table, at)
    spread = question.risks(np.array([question.end]))
    estimate, lower, upper = (float(values[0]) for values in (spread.estimate, spread.lower, spread.upper))
    if np.isnan(estimate):
        raise InputError(f"Under this fit nobody is still free of the event at {question.start:g}. Start earlier.")
    cautions = question.cautions()
    if life_table is not None:
        cautions += [f"In the life table: {warning}" for warning in life_table.table.warnings]
    warnings = [caution.text for caution in analysis.record.cautions] + cautions
    notices = _notices(question)
    return Risk(estimate, lower, upper, question.start, question.end, warnings, notices, question, analysis), cautions


def _notices(question: RiskQuestion) -> list[str]:
    """Return what the risk assumes. The first sentence says how other causes of death are treated."""
    event = "disease" if question.is_incidence else "event"
    person = f"It is for someone who is alive and free of the {event} at {question.axis} {question.start:g}"
    if question.life_table is None:
        notices = [
            f"{person}, and who does not die of anything else first.",
            "To allow for other causes of death, give a life table with --mortality (mortality= in Python).",
        ]
    else:
        notices = [
            f"{person}, and allows for death from other causes at the rates in {question.life_table.title}.",
            f"Those rates are taken as exact, and as leaving out deaths from the {event} itself. If they include such "
            "deaths, the risk is too low, though only slightly if these are a small share of all deaths.",
        ]
        table = question.life_table.table
        notices += [f"In the life table: {notice}" for notice in table.notices if notice not in table.warnings]
        if not question.is_incidence:
            notices.append("The times of the fit are taken to be ages in years, as in the life table.")
    likelihood = question.problem.likelihood
    if isinstance(likelihood, IncidenceLikelihood) and allows_for_missed_cases(likelihood):
        notices.append("The risk includes the cases that the fit takes to be missed by registration in old age.")
    return notices

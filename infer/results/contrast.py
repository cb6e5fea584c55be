"""The result of contrasting groups."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np
import pandas as pd

from infer.checks.contrast import Answer, Contraster, Unit
from infer.checks.likelihood_ratio import Test
from infer.checks.question import Question, question_of
from infer.checks.record import Analysis
from infer.problem.conditions import Setting, setting_text
from infer.problem.design_notes import is_fitted_as_slope, slope_text
from infer.report.wording import Opening
from infer.support.cores import plain_algebra
from infer.support.messages import InputError, listed, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNIFICANCE = 0.05  # the conventional threshold, which matches the 95% intervals
_SMALLEST_P_SHOWN = 1e-12  # a judgement: the digits of a smaller p-value say nothing more
_COLUMNS = ["level", "quantity", "at", "estimate", "lower", "upper"]


@dataclass(frozen=True, repr=False)
class Contrast:
    """The differences between the groups of the column `by`. Made by `Fit.contrast`.

    `p` is the p-value of the test that no group differs, or None if there is no such test. `table` compares each level
    with the `reference` level. `at` holds the values at which the other covariates were held. `experiments` is the
    number of experiments that the result rests on, or None if the table does not name them. `columns` holds
    the column that is contrasted, or the two whose interaction is.
    """

    by: str
    reference: str
    p: float | None
    table: pd.DataFrame
    verdict: str
    warnings: list[str]
    _fit: Analysis
    at: Setting
    experiments: int | None
    columns: tuple[str, ...]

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
            "experiments": self.experiments,
            "contrasts": self.table.to_dict("records"),
        }

    def __repr__(self) -> str:
        opening = opening_of(self)
        table = self.table[_COLUMNS].to_string(index=False, float_format="{:.4g}".format)
        return f"{self.verdict}\n\n{opening.title}\n{table}\n\n{opening.note}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(opening_of(self))


def opening_of(contrast: Contrast) -> Opening:
    """Return the title, verdict and table of a contrast, for printing or for a section of a report."""
    note = "The intervals are 95%, and are not adjusted for their number."
    if contrast.at:
        note += f" The groups are compared at {setting_text(contrast.at)}. Choose other values with --at."
    title = f"Each {contrast.by} against {contrast.reference}"
    if len(contrast.columns) == 2:
        first, second = contrast.columns
        title = f"How the effect of {first} changes with {second}, against {contrast.reference}"
        note += " Each ratio is a ratio of two ratios, and each difference a difference of two differences."
    elif "dose_ratio" in set(contrast.table.quantity):
        note += f" The dose ratio is the dose for {contrast.reference} over that for the level, at equal effect."
    table = contrast.table[_COLUMNS].set_index("level")
    return Opening(title, contrast.verdict, not contrast.warnings, contrast.warnings, table, note=note)


def contraster_of(
    fit: Analysis, by: str, reference: Hashable | None, survival: float | None, test: str, at: Mapping[str, Hashable]
) -> Contraster:
    """Check the arguments of `Fit.contrast`, and return what answers them."""
    if survival is not None and not 0 < survival < 1:
        raise InputError(f"survival must lie between 0 and 1, as in 0.1; not {survival}.")
    if test not in get_args(Unit):
        raise unknown("test", test, get_args(Unit))
    problem = fit.estimate.problem
    return Contraster(problem, question_of(problem, by, reference, at), survival, cast("Unit", test))


@plain_algebra()
def contrast_of(
    fit: Analysis,
    by: str,
    reference: Hashable | None,
    survival: float | None,
    test: str = "experiments",
    at: Mapping[str, Hashable] | None = None,
) -> Contrast:
    """Contrast the groups of a column, without printing anything. The arguments are those of `Fit.contrast`."""
    contraster = contraster_of(fit, by, reference, survival, test, at or {})
    question = contraster.question
    start = contraster.start_from(np.median(fit.estimate.u, axis=(0, 1)))
    answer = contraster.answer(contraster.problem, start, np.random.default_rng(fit.record.settings.seed))
    return Contrast(
        by=question.name,
        reference=":".join(str(levels[0]) for levels in question.levels),
        p=answer.test.p if answer.test else None,
        table=contraster.table(fit.estimate, answer.jackknife),
        verdict=_verdict(fit, contraster, answer),
        warnings=fit.record.serious + answer.warnings,
        _fit=fit,
        at=question.held,
        experiments=contraster.experiments,
        columns=question.by,
    )


def _verdict(fit: Analysis, contraster: Contraster, answer: Answer) -> str:
    """Return the outcome of the overall test in words, what it rests on, and any reason not to rely on it."""
    if not fit.record.diagnostics.ok:
        return "Do not use these results: the fit failed its diagnostics."
    if answer.test is None and answer.warnings:
        return f"There is no overall test. {answer.warnings[0]}"
    if answer.test is None and not contraster.question.variations(contraster.problem):
        misfit = " But the model does not fit these data, so do not report these ratios." if fit.record.misfit else ""
        return (
            f"The table gives the ratios for each {contraster.question.name}. There is no overall test, because the model "
            f"itself says how {contraster.question.name} acts. To test that, compare it with a model without it.{misfit}"
        )
    if answer.test is None:
        return "There is no overall test, as the likelihood has no maximum or the effects are fixed."
    slopes = [name for name in contraster.question.by if is_fitted_as_slope(contraster.problem, name)]
    sentences = [
        _outcome(contraster.question, answer.test, bool(slopes)),
        *map(slope_text, slopes),
        _basis(contraster, answer),
    ]
    if fit.record.misfit:
        sentences.append("But the model does not fit these data, so do not report these ratios.")
    return " ".join(filter(None, sentences))


def _outcome(question: Question, test: Test, is_slope: bool) -> str:
    evidence = f"({_p_text(test)}, {test.name})"
    if len(question.by) == 2:
        found = f"The effect of {question.by[0]} depends on {question.by[1]}"
        absent = f"There is no evidence that the effect of {question.by[0]} depends on {question.by[1]}"
    elif is_slope:
        found = f"There is a trend with {question.name}"
        absent = f"No trend with {question.name} was found"
    else:
        found = "The groups differ"
        absent = "No difference was found"
    if question.within:
        found += f" for at least one {listed(question.within)}"
        absent += f" for any {listed(question.within)}"
    if question.given:
        found += f" at {setting_text(question.given)}"
        absent += f" at {setting_text(question.given)}"
    if test.p <= _SIGNIFICANCE:
        return f"{found} {evidence}."
    return f"{absent} {evidence}; the intervals show how large a difference could be."


def _p_text(test: Test) -> str:
    if test.p < _SMALLEST_P_SHOWN:
        return f"p < {_SMALLEST_P_SHOWN:g}"
    return f"p ≤ {test.p:.2g}" if test.is_bound else f"p = {test.p:.2g}"


def _basis(contraster: Contraster, answer: Answer) -> str:
    """Return what was taken as the unit of replication."""
    count = contraster.experiments
    if count is None:
        if not contraster.problem.display.is_an_experiment:
            return ""
        return (
            "The table names no experiments, so it is taken as one experiment, and the result holds for that experiment "
            "only. If there were several, add a column called experiment."
        )
    if count == 1:
        return "It rests on one experiment, so the result holds for that experiment only."
    if answer.jackknife or contraster.is_in_model:
        return f"It rests on {count} experiments, and allows for the response varying between them."
    return "It takes every dish as independent, so the result holds for these dishes only, and may not recur in another experiment."

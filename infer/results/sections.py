"""The parts of a fit's report that only some models and designs have."""

from typing import TYPE_CHECKING

from infer.checks.record import Analysis
from infer.problem.problem import Problem
from infer.report.wording import Opening
from infer.results.contrast import contrast_of, opening_of
from likelihoods import SemiMarkov
from likelihoods.interface import Model

if TYPE_CHECKING:  # matplotlib is loaded only to draw
    from infer.report.page import Section

_MOST_CONTRASTED_LEVELS = 8  # a column with more values gets no contrast in the report


def contrasted_columns(problem: Problem) -> list[str]:
    """Return the columns that are contrasted without being asked for: those with few values that a parameter varies by."""
    columns = dict.fromkeys(column for variation in problem.variations for column in variation.columns)
    return [
        column
        for column in columns
        if problem.frame[column].nunique() <= _MOST_CONTRASTED_LEVELS and column not in problem.predictions.design
    ]


def contrast_sections(fit: Analysis) -> list["Section"]:
    """Return a section for each column that a parameter varies by, if it has few values."""
    columns = contrasted_columns(fit.estimate.problem)
    return [(opening_of(contrast_of(fit, column, reference=None, survival=None)), None) for column in columns]


def diagram_sections(model: Model) -> list["Section"]:
    """Return a section for each semi-Markov part of the model, with the diagram of its states."""
    from infer.plots.diagram import plot_diagram

    sections: list[Section] = []
    for _, node in model.walk_nodes():
        if isinstance(node, SemiMarkov):
            note = f"It starts in {node.first}, and ends in a grey state."
            sections.append((Opening("States", note, ok=True, warnings=[], table=None), plot_diagram(node)))
    return sections

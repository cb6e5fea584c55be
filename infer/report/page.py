"""Gather what a report shows, and fill in the template `page.html`.

The template escapes every value, so a user's text is never read as HTML.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from matplotlib.figure import Figure

from infer.checks.record import Analysis, Cell, Record
from infer.problem.conditions import grid_for
from infer.problem.problem import Problem
from infer.report.methods import command, methods
from infer.report.wording import Opening, goodness_text, parameter_table
from infer.support.files import atomic
from infer.support.messages import figure

_MOST_DATA_ROWS = 1000  # more would make the page large and slow to open
_MOST_PREDICTED_ROWS = 60  # a longer table of the curves is left out, since the picture shows them better
_DOTS_PER_INCH = 110

type Section = tuple[Opening, Figure | None]  # a further part of the page: its text and table, and any picture


def fragment(opening: Opening) -> str:
    """Return the opening alone as a piece of HTML, for a notebook to show."""
    return _template().render(whole=False, opening=opening)


def write(
    opening: Opening,
    fits: list[Analysis],
    curves: Figure,
    checks: Figure,
    path: str | Path | None,
    sections: Sequence[Section] = (),
) -> str | None:
    """Write the report of a fit or a comparison to `path`, or return it if there is no path.

    The parameters, the diagnostics and the data shown are those of the first fit. The figures are closed.
    """
    estimate = fits[0].estimate
    record = fits[0].record
    problem = estimate.problem
    predicted = estimate.predict(grid_for(problem, None, {}))
    convergence, priors = _sampling_tables(record)
    page = _template().render(
        whole=True,
        opening=opening,
        curves=_embedded(curves),
        caption=None,
        predicted=predicted if len(predicted) <= _MOST_PREDICTED_ROWS else None,
        parameters=parameter_table(record).drop(columns=["sd", "ess", "r_hat"], errors="ignore"),
        goodness=goodness_text(record.goodness) if record.goodness else None,
        checks=_embedded(checks),
        sections=[(section, _embedded(picture) if picture else None) for section, picture in sections],
        record=record,
        convergence=convergence,
        priors=priors,
        fixed=_fixed_parameters(problem),
        source=problem.table.source,
        rows=len(problem.table),
        data=problem.table.frame.head(_MOST_DATA_ROWS),
        reading=problem.table.notices,
        methods=methods(fits),
        command=command(fits),
    )
    return _write_or_return(page, path)


def brief(
    opening: Opening, picture: Figure, methods: str, path: str | Path | None, caption: str | None = None
) -> str | None:
    """Write a short report, with one table and one picture, to `path`, or return it if there is no path.

    A picture that does not show fitted curves needs a `caption`.
    """
    page = _template().render(
        whole=True, opening=opening, curves=_embedded(picture), caption=caption, methods=methods, record=None
    )
    return _write_or_return(page, path)


def _sampling_tables(record: Record) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """Return the tables of convergence and of the priors. A fit by maximum likelihood has neither."""
    if record.settings.method != "nuts":
        return None, None
    rows = pd.DataFrame.from_dict({name: asdict(row) for name, row in record.parameters.items()}, orient="index")
    convergence = rows[["r_hat", "ess"]].dropna()
    priors = rows[["prior", "contraction", "prior_sensitivity"]].dropna(subset="prior")
    return None if convergence.empty else convergence, priors


def _fixed_parameters(problem: Problem) -> dict[str, float]:
    """Return the value of each parameter that was held fixed, by name."""
    return {str(problem.names[leaf.path]): leaf.value for leaf in problem.leaves if isinstance(leaf.value, float)}


@cache
def _template() -> Template:
    """Load the template, once in each process."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["cell"] = _cell_text
    return environment.get_template("page.html")


def _cell_text(value: Cell, digits: int = 4) -> str:
    """Return the text of one cell of a table, with a number rounded to this many significant digits."""
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, float):
        return figure(value, digits).replace(",", "")
    return str(value)


def _embedded(picture: Figure) -> str:
    """Close a figure and return it as a PNG in base 64, so that the page needs no other file."""
    buffer = io.BytesIO()
    picture.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
    plt.close(picture)
    return base64.b64encode(buffer.getvalue()).decode()


def _write_or_return(page: str, path: str | Path | None) -> str | None:
    """Write the page to the path, or return it if there is no path."""
    if path is None:
        return page
    with atomic(path) as partial:
        partial.write_text(page, encoding="utf-8")
    return None

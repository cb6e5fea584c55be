"""Gathers what the page shows. The template escapes every value, so users' text stays text."""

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

from infer.checks.record import Analysis, Cell
from infer.problem.conditions import grid_for
from infer.report.methods import command, methods
from infer.report.wording import Opening, goodness_text, parameter_table
from infer.support.files import atomic
from infer.support.messages import figure

_MOST_ROWS = 1000

type Section = tuple[Opening, Figure | None]


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["cell"] = _cell
    return environment.get_template("page.html")


def _cell(value: Cell, digits: int = 4) -> str:
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return figure(value, digits).replace(",", "") if isinstance(value, float) else str(value)


def _picture(drawn: Figure) -> str:
    drawn.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    plt.close(drawn)
    return base64.b64encode(buffer.getvalue()).decode()


def fragment(opening: Opening) -> str:
    return _template().render(whole=False, opening=opening)


def write(
    opening: Opening,
    fits: list[Analysis],
    curves: Figure,
    checks: Figure,
    path: str | Path | None,
    sections: Sequence[Section] = (),
) -> str | None:
    """The page, or None once it is written to `path`. The details are those of the first fit."""
    estimate, record, problem = fits[0].estimate, fits[0].record, fits[0].estimate.problem
    rows = pd.DataFrame.from_dict({name: asdict(row) for name, row in record.parameters.items()}, orient="index")
    predicted, sampled = estimate.predict(grid_for(problem, None, {})), record.settings.method == "nuts"
    page = _template().render(
        whole=True,
        opening=opening,
        curves=_picture(curves),
        predicted=predicted if len(predicted) <= 60 else None,
        parameters=parameter_table(record).drop(columns=["sd", "ess", "r_hat"], errors="ignore"),
        goodness=record.goodness and goodness_text(record.goodness),
        checks=_picture(checks),
        sections=[(each, drawn and _picture(drawn)) for each, drawn in sections],
        record=record,
        convergence=rows[["r_hat", "ess"]].dropna() if sampled else None,
        priors=rows[["prior", "contraction", "prior_sensitivity"]].dropna(subset="prior") if sampled else None,
        fixed={str(problem.names[leaf.path]): leaf.value for leaf in problem.leaves if isinstance(leaf.value, float)},
        source=problem.table.source,
        rows=len(problem.table),
        data=problem.table.frame.head(_MOST_ROWS),
        reading=problem.table.notices,
        methods=methods(fits),
        command=command(fits),
    )
    return _delivered(page, path)


def brief(opening: Opening, picture: Figure, methods: str, path: str | Path | None) -> str | None:
    """A page with one table and one picture."""
    page = _template().render(whole=True, opening=opening, curves=_picture(picture), methods=methods, record=None)
    return _delivered(page, path)


def _delivered(page: str, path: str | Path | None) -> str | None:
    if path is None:
        return page
    with atomic(path) as partial:
        partial.write_text(page, encoding="utf-8")
    return None

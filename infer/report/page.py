"""Gathers what the page shows. The template escapes every value, so users' text stays text."""

import base64
import io
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from infer.report.methods import command, methods
from infer.support.files import atomic

if TYPE_CHECKING:
    from infer.results.comparison import Comparison
    from infer.results.fit import Fit

_MOST_ROWS = 1000


@cache
def _template() -> Any:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["cell"] = _cell
    return environment.get_template("page.html")


def _cell(value: Any, digits: int = 4) -> str:
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return (
        (f"{value:.0f}" if 1e3 <= abs(value) < 1e6 and digits < 6 else f"{value:.{digits}g}")
        if isinstance(value, float)
        else str(value)
    )


def _picture(figure: Any) -> str:
    import matplotlib.pyplot as plt

    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    plt.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def fit_verdict(fit: "Fit") -> str:
    if not fit.diagnostics["ok"]:
        return "Do not use these results: the fit failed its diagnostics."
    rows = fit._record["parameters"].items()
    known = [
        f"{name} = {_cell(row['estimate'], 3)} ({_cell(row['lower'], 3)} to {_cell(row['upper'], 3)}) {row['unit']}".strip()
        for name, row in rows
        if row["identified"] and row["role"] != "nuisance"
    ]
    opening = "The computation passed its diagnostics"
    opening += (
        ", but the model does not describe the data, so read its estimates with care."
        if fit._record.get("misfit")
        else ", and no systematic misfit was found."
    )
    return f"{opening} " + (
        f"The data determine {'; '.join(known[:5])}{'; and more below' * (len(known) > 5)}."
        if known
        else "The data determine none of the parameters."
    )


def fragment(fit: "Fit", comparison: "Comparison | None" = None) -> str:
    """For a notebook: the verdict, the warnings and the main table."""
    parts = _template().make_module({"whole": False})
    if comparison is None:
        return str(
            parts.brief(fit._headline(), fit_verdict(fit), fit.warnings, fit.summary().dropna(axis=1, how="all"))
        )
    return str(
        parts.brief(
            f"Models compared on {fit.data.source}", comparison.verdict, comparison.warnings, comparison._shown()
        )
    )


def write(fit: "Fit", comparison: "Comparison | None", path: str | Path | None) -> str:
    """`fit` is the best one of a comparison."""
    fits = list(comparison.fits.values()) if comparison else [fit]
    record = pd.DataFrame.from_dict(fit._record["parameters"], orient="index")
    fixed = {
        str(fit._problem.names[leaf.path]): leaf.value for leaf in fit._problem.leaves if isinstance(leaf.value, float)
    }
    predicted = fit.predict()
    page = _template().render(
        whole=True,
        title=f"Models compared on {fit.data.source}" if comparison else f"{fit.model} fitted to {fit.data.source}",
        verdict=comparison.verdict if comparison else fit_verdict(fit),
        ok=comparison.ok if comparison else fit.diagnostics["ok"],
        warnings=comparison.warnings if comparison else fit.warnings,
        ranking=comparison._shown() if comparison else None,
        headline=fit._headline(),
        curves=_picture(comparison.plot() if comparison else fit.plot().figure),
        predicted=predicted if len(predicted) <= 60 else None,
        parameters=record[["estimate", "lower", "upper", "unit", "identified"]],
        checks=_picture(fit.plot_checks()),
        diagnostics=fit.diagnostics,
        convergence=record[["r_hat", "ess"]].dropna() if fit.method == "nuts" else None,
        notices=fit.notices,
        priors=record[["prior", "contraction", "prior_sensitivity"]].dropna(subset="prior")
        if fit.method == "nuts"
        else None,
        fixed=fixed,
        source=fit.data.source,
        rows=len(fit.data),
        data=fit.data.frame.head(_MOST_ROWS),
        reading=fit.data.notices,
        methods=methods(fits),
        command=command(fits),
    )
    if path is not None:
        with atomic(path) as partial:
            partial.write_text(page, encoding="utf-8")
    return str(page)

"""The headline and the verdict of a fit, in words."""

from dataclasses import dataclass

import pandas as pd

from infer.checks.record import Analysis, Record
from infer.support.messages import plural


@dataclass(frozen=True)
class Opening:
    """The top of a page, which is all that a notebook shows."""

    title: str
    verdict: str
    ok: bool
    warnings: list[str]
    table: pd.DataFrame | None  # a ranking, for one


def figure(value: float, digits: int = 4) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e6 and digits < 6 else f"{value:.{digits}g}"


def headline(fit: Analysis) -> str:
    problem, record = fit.known.problem, fit.record
    how = "NUTS" if record.log_likelihood is None else f"maximum likelihood, log-likelihood {record.log_likelihood:.3f}"
    adjusted = f", {adjust} effects" if (adjust := problem.response.adjust) else ""
    data = f"{problem.table.source} ({plural(len(problem.table), 'row')})"
    return f"{problem.model} fitted to {data}: {problem.response.noise} noise{adjusted}, {how}"


def fit_verdict(record: Record) -> str:
    if not record.diagnostics.ok:
        return "Do not use these results: the fit failed its diagnostics."
    known = [
        f"{name} = {figure(row.estimate, 3)} ({figure(row.lower, 3)} to {figure(row.upper, 3)}) {row.unit}".strip()
        for name, row in record.parameters.items()
        if row.identified and row.role != "nuisance" and row.lower is not None and row.upper is not None
    ]
    opening = "The computation passed its diagnostics"
    opening += (
        ", but the model does not describe the data, so read its estimates with care."
        if record.misfit
        else ", and no systematic misfit was found."
    )
    return f"{opening} " + (
        f"The data determine {'; '.join(known[:5])}{'; and more below' * (len(known) > 5)}."
        if known
        else "The data determine none of the parameters."
    )

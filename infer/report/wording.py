"""The headline and the verdict of a fit, in words."""

from dataclasses import asdict, dataclass

import pandas as pd

from infer.checks.record import Analysis, Goodness, Record
from infer.support.messages import figure, plural, relative, with_limits


@dataclass(frozen=True)
class Opening:
    """The top of a page, which is all that a notebook shows."""

    title: str
    verdict: str
    ok: bool
    warnings: list[str]
    table: pd.DataFrame | None  # a ranking, for one
    heading: str = ""  # of the table
    note: str = ""  # under it


_NOISES = {"negbin": "negative binomial", "poisson": "Poisson", "student": "Student's t"}


def headline(fit: Analysis) -> str:
    problem, record, response = fit.estimate.problem, fit.record, fit.estimate.problem.likelihood
    details = [] if response.noise == "censored" else [f"{_NOISES.get(response.noise, response.noise)} noise"]
    details += [problem.display.adjustment] if problem.display.adjustment else []
    details += [f"{each.name} varying as {each.formula}" for each in problem.variations]
    details += [
        record.algorithm or "NUTS"
        if record.log_likelihood is None
        else f"maximum likelihood, log-likelihood {record.log_likelihood:.3f}"
    ]
    return (
        f"{problem.title}, fitted to {problem.table.source} ({plural(len(problem.table), 'row')}): {', '.join(details)}"
    )


def goodness_text(goodness: Goodness) -> str:
    name = "Sum of squared log residuals" if goodness.of == "logs" else "Deviance"
    text = f"{name} {figure(goodness.deviance, 3)} on {plural(goodness.dof, 'degree')} of freedom"
    if goodness.departure is not None:
        text += f"; departure from the curve {goodness.distance}"
        text += ", which is not significant" * (goodness.verdict == "follows" and goodness.departure > 0)
    if goodness.replicate_scatter:
        text += f"; scatter between replicates {relative(goodness.replicate_scatter)}"
    return f"{text}."


def fit_verdict(record: Record) -> str:
    if record.study:
        return record.study.verdict
    return " ".join(filter(None, [_findings(record), record.proviso if record.diagnostics.ok else None]))


def _findings(record: Record) -> str:
    if not record.diagnostics.ok:
        return "Do not use these results: the fit failed its diagnostics."
    if record.goodness is None:
        return "This fit was saved without the tests of misfit and of what the data determine. Fit it again before quoting it."
    size = record.goodness.distance
    if record.misfit:
        return f"The model does not follow the data, which lie typically {size} from its curve. None of its parameters is a finding."
    opening = {
        "follows": "No misfit was found.",
        "small": f"The data depart from the curve significantly, but only by {size}.",
        "scatter": f"The data scatter around the curve by {size} beyond their errors, with no pattern. It is taken for noise.",
        "untested": "No pattern was found, but with no replicates or errors the size of the scatter cannot be judged."
        if record.goodness.p is not None
        else "These data are too few to show whether the model follows them.",
    }[record.goodness.verdict]
    if not record.has_findings:
        return f"{opening} But the intervals cannot be trusted: see the warnings."
    rows = {name: row for name, row in record.parameters.items() if row.role != "nuisance"}
    known = [
        f"{name} = {with_limits(row.estimate, row.lower, row.upper)} {row.unit}".strip()
        for name, row in sorted(rows.items(), key=lambda item: item[1].declared_role == "normalisation")
        if row.identified and row.lower is not None and row.upper is not None
    ]
    if not known:
        return f"{opening} The data determine none of the parameters."
    text = (
        f"{opening} If the model is right, the data determine {'; '.join(known[:5])}{'; and more' * (len(known) > 5)}."
    )
    return text + " What varies is given at the reference level, or the mean, of each column." * any(
        row.declared_role == "effect" for row in rows.values()
    )


def parameter_table(record: Record) -> pd.DataFrame:
    """For reading. It says what is determined only where that would be a finding."""
    table = pd.DataFrame.from_dict({name: asdict(row) for name, row in record.parameters.items()}, "index")
    words = {"both": "yes", "above": "upper limit only", "below": "lower limit only", "neither": "no"}
    table = table.assign(determined=table.bounded.map(words) if record.has_findings else None)
    numbers = ["estimate", "sd", "lower", "upper", "ess", "r_hat"]
    table = table[[*numbers, "unit", "determined"]].astype(dict.fromkeys(numbers, float))
    return table.drop(columns=[name for name in ("ess", "r_hat", "determined") if table[name].isna().all()])

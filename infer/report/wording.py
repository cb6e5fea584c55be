"""The headline and the verdict of a fit, in words, and its table of parameters."""

from dataclasses import asdict, dataclass

import pandas as pd

from infer.checks.goodness_words import about_groups, as_sentence
from infer.checks.record import Analysis, Goodness, Record
from infer.support.messages import figure, plural, relative, with_limits

_NOISE_NAMES = {"negbin": "negative binomial", "poisson": "Poisson", "student": "Student's t"}
_DETERMINED_WORDS = {"both": "yes", "above": "upper limit only", "below": "lower limit only", "neither": "no"}
_MOST_NAMED_GROUPS = 3  # in a verdict; the warning names more
_MOST_QUOTED_ESTIMATES = 5  # more would make the verdict hard to read, and the table has them all


@dataclass(frozen=True)
class Opening:
    """The top of a report, which is all that a notebook shows."""

    title: str
    verdict: str
    ok: bool  # if false, the verdict is marked as a failure
    warnings: list[str]
    table: pd.DataFrame | None  # such as the ranking of a comparison
    heading: str = ""  # above the table
    note: str = ""  # below the table

    def as_text(self) -> str:
        """Return the title, the table and the note, as they are printed."""
        table = "" if self.table is None else self.table.to_string(na_rep="-", index_names=False)
        return "\n".join(filter(None, [f"{self.title}:", table, self.note]))


def headline(fit: Analysis) -> str:
    """Return one line that says which model was fitted to which data, and how."""
    problem = fit.estimate.problem
    record = fit.record
    noise = problem.likelihood.noise
    details = []
    if noise != "censored":
        details.append(f"{_NOISE_NAMES.get(noise, noise)} noise")
    if problem.display.adjustment:
        details.append(problem.display.adjustment)
    details += [f"{variation.name} varying as {variation.formula}" for variation in problem.variations]
    if record.log_likelihood is None:
        details.append(record.algorithm or "NUTS")
    else:
        details.append(f"maximum likelihood, log-likelihood {record.log_likelihood:.3f}")
    row_count = plural(len(problem.table), "row")
    return f"{problem.title}, fitted to {problem.table.source} ({row_count}): {', '.join(details)}"


def goodness_text(goodness: Goodness) -> str:
    """Return the figures of the test of fit as a sentence."""
    statistic = "Sum of squared log residuals" if goodness.of == "logs" else "Deviance"
    text = f"{statistic} {figure(goodness.deviance, 3)} on {plural(goodness.dof, 'degree')} of freedom"
    if goodness.departure is not None:
        text += f"; departure from the curve {goodness.distance}"
        if goodness.verdict == "follows" and goodness.departure > 0:
            text += ", which is not significant"
    if goodness.replicate_scatter:
        text += f"; scatter between replicates {relative(goodness.replicate_scatter)}"
    return f"{text}."


def fit_verdict(record: Record) -> str:
    """Return whether the fit can be used, what it shows, and anything that its estimates take for granted."""
    if record.action_study:
        return record.action_study.verdict
    if record.study:
        return record.study.verdict
    if not record.diagnostics.ok:
        return "Do not use these results: the fit failed its diagnostics."
    conclusion = _conclusion(record)
    return f"{conclusion} {record.proviso}" if record.proviso else conclusion


def _conclusion(record: Record) -> str:
    """Say whether the model fits the data and, if it does, what they determine. The diagnostics have passed."""
    if record.goodness is None:
        return "This fit was saved without the tests of misfit and of what the data determine. Fit it again before quoting it."
    if record.misfit:
        return f"{_disagreement(record.goodness)}{_about_shape(record.goodness)} None of its parameters is a finding."
    agreement = _agreement(record.goodness)
    if not record.has_findings:
        return f"{agreement} But the intervals cannot be trusted: see the warnings."
    return f"{agreement} {_what_is_determined(record)}"


def _disagreement(goodness: Goodness) -> str:
    """Say how far the data lie from a model that does not fit them."""
    groups = about_groups(goodness, _MOST_NAMED_GROUPS)
    if groups:
        return as_sentence(groups)
    if goodness.local_departure is not None:
        return f"The model does not fit the data: one point lies {goodness.in_words(goodness.local_departure)} from its curve."
    return f"The model does not follow the data, which lie typically {goodness.distance} from its curve."


def _about_shape(goodness: Goodness) -> str:
    """Return a sentence about any interaction, with a space before it."""
    return f" {as_sentence(goodness.interaction)}" if goodness.interaction else ""


def _about_high_deviance(goodness: Goodness) -> str:
    """Say why a deviance that is far above its degrees of freedom was not taken for misfit."""
    opening = "The deviance is far above its degrees of freedom"
    if goodness.replicate_scatter:
        return (
            f"{opening}, because replicates scatter by {relative(goodness.replicate_scatter)} beyond their errors "
            "(overdispersion). The curve fits within that scatter."
        )
    return f"{opening}, so single rows may be overdispersed. The tests, which add up similar rows, do not reject the curve."


def _agreement(goodness: Goodness) -> str:
    """Say how closely the data follow a model that the test of fit did not reject."""
    if goodness.verdict == "follows" and goodness.high_deviance:
        return _about_high_deviance(goodness)
    if goodness.p is None:
        untested = "These data are too few to show whether the model follows them."
    else:
        untested = "No pattern was found, but with no replicates or errors the size of the scatter cannot be judged."
    distance = goodness.distance
    systematic = goodness.systematic_departure
    small = distance
    if systematic is not None and systematic < (goodness.departure or 0):
        small = f"{goodness.in_words(systematic)}; with their random scatter they lie typically {distance} from it"
    sentences = {
        "follows": "No misfit was found.",
        "small": f"The data depart from the curve significantly, but only by {small}.",
        "scatter": f"The data scatter around the curve by {distance} beyond their errors, with no clear pattern. It counts as noise.",
        "untested": untested,
    }
    return sentences[goodness.verdict] + _about_shape(goodness)


def _what_is_determined(record: Record) -> str:
    """Quote the estimates that the data determine. Normalisations, such as a plating efficiency, come last."""
    rows = {name: row for name, row in record.parameters.items() if row.role != "nuisance"}
    ordered = sorted(rows.items(), key=lambda item: item[1].declared_role == "normalisation")
    estimates = [
        f"{name} = {with_limits(row.estimate, row.lower, row.upper)} {row.unit}".strip()
        for name, row in ordered
        if row.identified and row.lower is not None and row.upper is not None
    ]
    if not estimates:
        return "The data determine none of the parameters."
    quoted = "; ".join(estimates[:_MOST_QUOTED_ESTIMATES])
    if len(estimates) > _MOST_QUOTED_ESTIMATES:
        quoted += "; and more"
    text = f"If the model is right, the data determine {quoted}."
    if any(row.declared_role == "effect" for row in rows.values()):
        text += " What varies is given at the reference level, or the mean, of each column."
    return text


def parameter_table(record: Record) -> pd.DataFrame:
    """Return the table of parameters that a user reads.

    It says which parameters the data determine only if the estimates may be reported. It has columns for
    convergence only if the fit was sampled.
    """
    table = pd.DataFrame.from_dict({name: asdict(row) for name, row in record.parameters.items()}, "index")
    may_equal_another = (table.bounded == "both") & ~table.identified
    determined = table.bounded.map(_DETERMINED_WORDS).where(~may_equal_another, "not separately")
    table = table.assign(determined=determined if record.has_findings else None)
    numeric_columns = ["estimate", "sd", "lower", "upper", "ess", "r_hat"]
    table = table[[*numeric_columns, "unit", "determined"]].astype(dict.fromkeys(numeric_columns, float))
    empty_columns = [name for name in ("ess", "r_hat", "determined") if table[name].isna().all()]
    return table.drop(columns=empty_columns)

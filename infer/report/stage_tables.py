"""The tables of a count of stages: as numbers for a program, and as sections to print."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infer.checks.log_log import LogLog, log_log_text
from infer.checks.stage_study import StageStudy
from infer.checks.stage_words import PARAMETER_WORDS, growth_range_text, interval_text, percentage
from infer.report.wording import Opening
from infer.support.messages import figure, listed, with_limits
from infer.support.spread import Interval

_LEAST_PROBABILITY_SHOWN = 0.005  # a smaller one would be printed as under 1%
_ABOUT_ELPD = "A higher elpd (the leave-one-out score) predicts unseen rows better; a gap under 4 means little."


def _columns(name: str, interval: Interval | None, prefix: str | None = None) -> dict[str, float | None]:
    """Return the three columns of an interval. Those of its limits begin with `prefix`, or else with its name."""
    prefix = f"{name}_" if prefix is None else prefix
    interval = interval or Interval(np.nan, None, None)
    return {name: interval.estimate, f"{prefix}lower": interval.lower, f"{prefix}upper": interval.upper}


def assumptions(study: StageStudy) -> pd.DataFrame:
    """Return the count under each assumption, and in each half of the ages."""
    by_name = {assumption.name: assumption for assumption in study.assumptions}
    by_name |= {f"plain power law, {half.name}": half for half in study.by_age}
    rows = {name: _columns("stages", each.stages, "") | {"elpd": each.elpd} for name, each in by_name.items()}
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float)


def mechanisms(study: StageStudy) -> pd.DataFrame:
    """Return a row for each mechanism."""
    rows = {
        each.name: _columns("stages", each.stages, "")
        | {"probability": each.probability, "elpd": each.elpd}
        | _columns("net_growth", each.net_growth)
        | _columns("sojourn_time", each.sojourn_time)
        for each in study.mechanisms
    }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float)


def by_lag(study: StageStudy) -> pd.DataFrame:
    """Return a row for each fixed lag."""
    rows = {
        each.lag: _columns("stages", each.stages, "")
        | {"elpd": each.elpd}
        | _columns("with_growth", each.with_growth)
        | {"elpd_with_growth": each.elpd_with_growth}
        for each in study.by_lag
    }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("lag")


def differences(study: StageStudy) -> pd.DataFrame:
    """Return a row for each group but the reference."""
    rows = {
        each.level: _columns("stages", each.stages, "") | _columns("with_growth", each.with_growth)
        for each in study.differences
    }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("level")


def rate_ratios(study: StageStudy) -> pd.DataFrame:
    """Return a row for each age in each group but the reference."""
    return pd.DataFrame(
        {"level": difference.level, "age": ratio.age}
        | _columns("rate_ratio", ratio.rate_ratio)
        | _columns("with_growth", ratio.with_growth)
        for difference in study.differences
        for ratio in difference.rate_ratios
    )


# For printing


def sections(study: StageStudy) -> list[Opening]:
    """Return the tables that support the answer, the most important first."""
    parts = []
    if study.differences:
        parts += [_differences_section(study), _ratios_section(study)]
    if study.mechanisms:
        parts.append(_mechanisms_section(study))
    if study.by_lag:
        parts.append(_lags_section(study))
    parts.append(_assumptions_section(study))
    if study.log_log:
        parts.append(_section("The regression that most papers report", None, log_log_text(_with_column_named(study))))
    return parts


def _with_column_named(study: StageStudy) -> list[LogLog]:
    """Return the regressions with each group named in full, since a level such as "0" means nothing alone."""
    if not study.compared:
        return study.log_log
    return [replace(line, level=f"{study.compared.column} {line.level}") for line in study.log_log]


def _section(title: str, rows: dict[str, dict[str, str]] | None, note: str) -> Opening:
    table = None if rows is None else pd.DataFrame.from_dict(rows, orient="index")
    return Opening(title, verdict="", ok=True, warnings=[], table=table, note=note)


def _count_text(count: Interval | None) -> str:
    if count is None:
        return "-"
    return f"{count.estimate:g}" if count.lower == count.upper else interval_text(count)


def _elpd_text(elpd: float | None) -> str:
    return "-" if elpd is None else f"{elpd:.1f}"


def _quantity_text(interval: Interval | None, digits: int = 2) -> str:
    return "-" if interval is None else with_limits(interval.estimate, interval.lower, interval.upper, digits)


def _wholes_text(probabilities: dict[str, float]) -> str:
    """Return the whole numbers that are at all probable, each with its probability."""
    likely = [whole for whole, probability in probabilities.items() if probability >= _LEAST_PROBABILITY_SHOWN]
    return ", ".join(f"{whole} ({percentage(probabilities[whole])})" for whole in likely)


def _about_reporting(study: StageStudy) -> str:
    """Return a sentence to end a note with, if no mechanism is supported."""
    is_supported = study.supported and (study.supported.without_growth or study.supported.with_growth)
    return "" if is_supported else " These figures describe slopes: do not report them as numbers of stages."


def _mechanisms_section(study: StageStudy) -> Opening:
    rows = {
        each.name: {
            "stages": _count_text(each.stages),
            "probability": percentage(each.probability),
            "elpd": _elpd_text(each.elpd),
            "misfit": "untested" if each.misfit is None else "yes" if each.misfit else "not found",
            "net growth": _quantity_text(each.net_growth),
            "sojourn time": _quantity_text(each.sojourn_time, 3),
        }
        for each in study.mechanisms
    }
    note = f"{_ABOUT_ELPD} The probability also counts it against a mechanism that it needs unusual values."
    if study.by_prior:
        note += f" With any one prior moved by a standard deviation, {growth_range_text(study)}."
    note += _about_reporting(study)
    whose = f", for {study.compared.column} {study.compared.reference}" if study.compared else ""
    return _section(f"The mechanisms{whose}", rows, note)


def _lags_section(study: StageStudy) -> Opening:
    has_growth = any(each.with_growth for each in study.by_lag)
    rows = {}
    for each in study.by_lag:
        row = {"without growth": _count_text(each.stages), "elpd": _elpd_text(each.elpd)}
        if has_growth:
            row |= {"with growth": _count_text(each.with_growth), "its elpd": _elpd_text(each.elpd_with_growth)}
        rows[f"lag {each.lag:g}"] = row
    note = "Every other distortion is allowed for. A longer lag is the same as starting the clock later."
    if not all(each.stages for each in study.by_lag):
        note += " A lag that would end after the first cases is not tried."
    return _section("The count if the lag is known", rows, note)


def _assumptions_section(study: StageStudy) -> Opening:
    rows = {
        str(name): {
            "stages": _count_text(Interval(row.stages, row.lower, row.upper)),
            "elpd": _elpd_text(None if np.isnan(row.elpd) else row.elpd),
        }
        for name, row in assumptions(study).iterrows()
    }
    sentences = [] if study.mechanisms else [_ABOUT_ELPD]
    if "drift by cohort" in rows:
        sentences.append("Each single distortion is fitted with the trend over time assigned to birth cohorts.")
    if study.finding:
        sentences.append(f"Without clonal growth, the probable whole counts are {_wholes_text(study.probabilities)}.")
    title = (
        "The count under each assumption" if study.finding else "The slope under each assumption (not to be reported)"
    )
    return _section(title, rows, " ".join(sentences))


def _differences_section(study: StageStudy) -> Opening:
    compared = study.compared
    assert compared is not None
    rows = {}
    for each in study.differences:
        for words, interval, probabilities in (
            ("without growth", each.stages, each.probabilities),
            ("with growth", each.with_growth, each.probabilities_with_growth),
        ):
            row = {
                "difference": interval_text(interval, "+"),
                "probable whole differences": _wholes_text(probabilities),
            }
            rows[f"{compared.column} {each.level}, {words}"] = row
        if each.with_own_background:
            row = {"difference": interval_text(each.with_own_background, "+"), "probable whole differences": "-"}
            rows[f"{compared.column} {each.level}, without growth, own background"] = row
    separate = listed((PARAMETER_WORDS[name] for name in compared.separate), len(compared.separate))
    shared = listed((PARAMETER_WORDS[name] for name in compared.shared), len(compared.shared)) or "nothing"
    note = (
        f"The groups may differ in {separate}. They share {shared}. Change that with --separate (separate= in Python)."
    )
    note += _about_reporting(study)
    return _section(f"The stages of each group, less those of {compared.column} {compared.reference}", rows, note)


def _ratios_section(study: StageStudy) -> Opening:
    assert study.compared is not None
    column = study.compared.column
    rows = {
        f"{column} {difference.level}, at {figure(ratio.age)}": {
            "without growth": _quantity_text(ratio.rate_ratio, 3),
            "with growth": _quantity_text(ratio.with_growth, 3),
        }
        for difference in study.differences
        for ratio in difference.rate_ratios
    }
    return _section(f"The fitted rate over that of {column} {study.compared.reference}, by age", rows or None, "")

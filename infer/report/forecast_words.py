"""A forecast in words, and its tables as they are printed."""

import pandas as pd

from infer.checks.outlook import HeldBack, Outlook
from infer.problem.futures import ages_text
from infer.report.wording import Opening
from infer.support.messages import with_limits
from infer.support.spread import Interval

METHOD = (
    "The effects of period and of birth cohort were piecewise linear, with slopes that keep {period:.0%} and {cohort:.0%} of "
    "their size over five years and change at random. The forecast continued them in the same way. Intervals for cases "
    "include counting error. The change in cases was split by changing first the population's size, then its ages, and last "
    "the rates."
)
_WHOLE_FROM = 10  # cases, below which a forecast is given with a decimal


def verdict(outlook: Outlook) -> str:
    """Return the answer: the last period's cases, why they change, and how the method did in its backtest."""
    last = outlook.periods[-1]
    change = last.change
    per_period = "a year" if outlook.period_length == 1 else "a period"
    return (
        f"In {years_text(last.period, last.period, outlook)} there will be about {_cases_text(last.cases)} cases, if recent "
        f"trends go on and then fade. The latest years had {_count(outlook.latest_cases)} {per_period}. Of the change, "
        f"{_count(change.population_size, '+')} is due to the size of the population, {_count(change.ageing, '+')} to its "
        f"ageing, and {_cases_text(change.risk, '+')} to changing risk. {_about_backtest(outlook)}"
    )


def _about_backtest(outlook: Outlook) -> str:
    backtest = outlook.backtest
    if backtest is None:
        return "The method is untested on these data, since no years were held back."
    final = backtest.final
    return (
        f"Given only the data to {backtest.fitted_until + outlook.period_length - 1:g}, the method would have forecast "
        f"{_cases_text(final.forecast)} cases for {years_text(final.first, final.last, outlook)}, and unchanged rates "
        f"{_count(final.unchanged)}. There were {_count(final.observed)}."
    )


def years_text(first: float, last: float, outlook: Outlook) -> str:
    """Return the years from the start of one period to the end of another, as in "2020-2024"."""
    end = last + outlook.period_length - 1
    return f"{first:g}" if end <= first else f"{first:g}-{end:g}"


def _count(cases: float, sign: str = "") -> str:
    return f"{cases:{sign},.{0 if abs(cases) >= _WHOLE_FROM or cases % 1 == 0 else 1}f}"


def _cases_text(cases: Interval, sign: str = "") -> str:
    assert cases.lower is not None and cases.upper is not None
    return f"{_count(cases.estimate, sign)} ({_count(cases.lower, sign)} to {_count(cases.upper, sign)})"


def _rate_text(rate: Interval) -> str:
    return with_limits(rate.estimate, rate.lower, rate.upper)


def _section(title: str, rows: dict[str, dict[str, str]], note: str) -> Opening:
    return Opening(title, "", ok=True, warnings=[], table=pd.DataFrame.from_dict(rows, orient="index"), note=note)


def periods_section(outlook: Outlook) -> Opening:
    """Return the main table."""
    rows = {
        years_text(each.period, each.period, outlook): {
            "cases": _cases_text(each.cases),
            "standardised rate": _rate_text(each.standardised_rate),
            "change from size": _count(each.change.population_size, "+"),
            "from ageing": _count(each.change.ageing, "+"),
            "from risk": _count(each.change.risk.estimate, "+"),
        }
        for each in outlook.periods
    }
    note = f"Intervals are 95%, and those of cases include counting error. Rates are per 100,000 ({outlook.standard})."
    return _section("The forecast", rows, note)


def backtest_sections(outlook: Outlook) -> list[Opening]:
    """Return the table of the backtest, if there was one."""
    if outlook.backtest is None:
        return []
    rows = {years_text(each.first, each.last, outlook): _backtest_row(each) for each in outlook.backtest.periods}
    note = "These years were held back and forecast from the earlier ones. One backtest is a single trial, so luck plays a part."
    return [_section("The backtest", rows, note)]


def _backtest_row(held: HeldBack) -> dict[str, str]:
    return {
        "observed cases": _count(held.observed),
        "forecast": _cases_text(held.forecast),
        "at unchanged rates": _count(held.unchanged),
    }


def ages_section(outlook: Outlook) -> Opening:
    """Return the table of each age band in each period."""
    rows = {
        f"{years_text(each.period, each.period, outlook)}, ages {ages_text(band.age_from, band.age_to, False)}": {
            "cases": _cases_text(band.cases),
            "rate per 100,000": _rate_text(band.rate),
        }
        for each in outlook.periods
        for band in each.by_age
    }
    return _section("The forecast by age", rows, "")

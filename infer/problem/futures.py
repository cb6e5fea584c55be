"""Check that a table and a future population can give a forecast, and build its problem."""

from dataclasses import replace

import numpy as np

from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.responses.options import Options
from infer.support.messages import InputError, listed
from infer.tables.base import Table
from infer.tables.incidence import Incidence, has_only_rates
from infer.terms.calendar import has_periods, period_length
from likelihoods import FreeHazard
from likelihoods.interface import Model

OPEN_END = 100  # where an open age band ends unless the user says, so that its cases count in the totals
_MOST_YEARS = 100  # ahead. By then nearly everyone belongs to a cohort that has not been seen.
_SAME_YEAR = 1e-6


def forecasting_problem(model: Model | None, table: Table, options: Options) -> Problem:
    """Return the problem with fading trends. By default its age curve has a free rate in each band."""
    if not isinstance(table, Incidence) or has_only_rates(table):
        raise InputError(
            f"A forecast needs cases and person-years by age and period, which {table.source} does not hold."
        )
    if not has_periods(table):
        raise InputError(f"A forecast needs at least two periods, to show a trend, and {table.source} has only one.")
    if not table["cases"].any():
        raise InputError(f"{table.source} has no cases, so there is nothing to forecast.")
    if groups := _groups_in(table):
        raise InputError(
            f"{table.source} is divided by {listed(groups)}, and each group has its own trends. Choose one with --where, "
            f"or forecast each with --by {','.join(groups)}."
        )
    if options.choices.keys() & {"adjust", "drift_to", "effects"}:
        raise InputError("A forecast has its own effects of period and cohort. Leave out adjust and drift.")
    options = replace(options, choices=options.choices | {"adjust": "both", "effects": "fading"})
    return build_problem(FreeHazard() if model is None else model, table, options)


def _groups_in(table: Incidence) -> list[str]:
    return [column for column in table.strata() if table.splits_bands(column)]


def checked_future(table: Table, future: Incidence) -> list[str]:
    """Raise an InputError unless the future population continues the table. Return any warnings about its years."""
    name = f"The future population ({future.source})"
    if "period" not in future:
        raise InputError(f"{name} does not say which years it is for. Add a column period.")
    if groups := _groups_in(future):
        raise InputError(
            f"{name} is divided by {listed(groups)}, and the data are not. Keep only the rows that match them."
        )
    periods = np.unique(future["period"])
    length = period_length(table)
    data_end = table["period"].max() + length
    if periods[0] < data_end - _SAME_YEAR:
        raise InputError(
            f"{name} includes {periods[0]:g}, but the data already cover the years before {data_end:g}. Start it at "
            f"{data_end:g}. To test the method on observed years, see the backtest that every forecast includes."
        )
    is_gap = np.abs(np.diff(periods) - length) > _SAME_YEAR
    if is_gap.any():
        before, after = periods[is_gap.argmax() :][:2]
        raise InputError(
            f"{name} goes from {before:g} to {after:g}, but the periods of the data are {length:g} apart. Give it every "
            "period, in the same steps as the data, with the person-years of the whole period."
        )
    _check_bands(table, future, name)

    horizon = periods[-1] + length - data_end
    span = data_end - table["period"].min()
    if horizon > _MOST_YEARS:
        raise InputError(
            f"{name} reaches {horizon:g} years beyond the data; the limit is {_MOST_YEARS}. Check its years."
        )
    warnings = []
    if horizon > span:
        warnings.append(
            f"The forecast reaches {horizon:g} years ahead, but the data span only {span:g}. So its later periods rest on "
            "the assumed fading of trends more than on the data."
        )
    if periods[0] > data_end + _SAME_YEAR:
        warnings.append(
            f"There is a gap: the data end before {data_end:g}, and the future population starts in {periods[0]:g}."
        )
    return warnings + _about_size(table, future) + _about_missing_periods(table)


def _check_bands(table: Table, future: Table, name: str) -> None:
    """Refuse a future period whose age bands are not those of the data."""
    open_bands = {(start, end) for each in (table, future) for start, end in each.settings.get("open_bands", [])}
    wanted = set(zip(table["age_from"], table["age_to"], strict=True))
    for period in np.unique(future["period"]):
        is_in_period = future["period"] == period
        given = set(zip(future["age_from"][is_in_period], future["age_to"][is_in_period], strict=True))
        faults = [
            f"{verb} {_bands_text(bands, open_bands)}"
            for verb, bands in (("has", given - wanted), ("lacks", wanted - given))
            if bands
        ]
        if faults:
            raise InputError(
                f"{name} must have the same age bands as the data, but in {period:g} it {' and '.join(faults)}. "
                "Regroup it, or keep only the ages that both have with --ages."
            )


def _bands_text(bands: set[tuple[float, float]], open_bands: set[tuple[float, float]]) -> str:
    return listed((ages_text(*band, is_open=band in open_bands) for band in sorted(bands)), 3)


def ages_text(start: float, end: float, is_open: bool) -> str:
    """Return a span of ages as a registry writes it: "30-84", "85+" or "40"."""
    if is_open:
        return f"{start:g}+"
    return f"{start:g}-{end - 1:g}" if end - start > 1 else f"{start:g}"


def _about_missing_periods(table: Table) -> list[str]:
    """Return a warning if the data skip some periods, which the totals of the backtest then skip too."""
    periods = np.unique(table["period"])
    before_gaps = periods[:-1][np.diff(periods) > period_length(table) + _SAME_YEAR]
    if not len(before_gaps):
        return []
    years = listed(f"{period:g}" for period in before_gaps)
    return [f"The data have a gap after {years}. The trends bridge it, but the totals of the backtest leave it out."]


def _about_size(table: Table, future: Table) -> list[str]:
    """Return a warning if the population more than doubles or halves at once, as it does when the units differ."""
    before = table["person_years"][table["period"] == table["period"].max()].sum()
    after = future["person_years"][future["period"] == future["period"].min()].sum()
    if 1 / 2 < after / before < 2:
        return []
    return [
        f"The first future period has {after / before:.2g} times the person-years of the last observed one. Check that the "
        "future population is in the same units, and is summed over the years of a period as the data are."
    ]

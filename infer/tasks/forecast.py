"""`infer.forecast`: future rates and cases, with a test of the method on the last years of the data."""

from dataclasses import replace

import numpy as np

from infer.checks.outlook import Backtest, Outlook
from infer.checks.projection import (
    LATEST_YEARS,
    about_last_period,
    held_back,
    latest,
    observed_periods,
    periods_of,
    projected,
)
from infer.checks.record import Caution, most_serious_first
from infer.estimation.methods import estimated
from infer.estimation.settings import Settings, split_keywords
from infer.problem.building import build_problem
from infer.problem.futures import OPEN_END, ages_text, checked_future, forecasting_problem
from infer.problem.problem import Problem
from infer.reading.population import future_in, prepared_future
from infer.reading.reader import Source, read
from infer.reading.standards import StandardSource, standard_named
from infer.responses.options import Keyword
from infer.results.forecast import Forecast
from infer.support.cores import plain_algebra
from infer.support.messages import InputError, announce
from infer.tables.base import Table
from infer.tables.incidence import Incidence
from infer.tables.standards import Standard
from infer.tasks.fit import concluded
from infer.terms.calendar import period_length
from likelihoods.interface import Model

_HELD_BACK_YEARS = 10  # the usual horizon of a registry's forecast
_FEWEST_PERIODS_KEPT = 2  # which are needed to show a trend
_BACKTEST_CHAINS = 2  # the fewest that can be checked against each other


def forecast(
    data: Source,
    future: Source,
    model: Model | None = None,
    *,
    standard: StandardSource = "segi",
    backtest: bool = True,
    **options: Keyword,
) -> Forecast:
    """Forecast the rates and the numbers of cases in a future population. Returns a `Forecast`, which is a `Fit`.

    data: incidence by age and period, or anything from which `infer.read` makes that.
    future: the person-years in the same age bands, for the periods that follow.
    model: any lifetime, as the age curve. By default each age band has a free rate.
    standard: for the standardised rate: "segi", "who2000", "europe2013", "us2000", or weights of your own.
    backtest: whether to hold back the last years too, and show how the method would have done.
    Further keywords are those of `infer.fit`, such as `seed` and `vary`.

    >>> rows = infer.load_dataset("italian-bladder").frame
    >>> future = rows[rows.period == 1975].drop(columns="cases")
    >>> infer.forecast(rows[rows.period < 1975], future).periods
    """
    settings, model_options = split_keywords(options)
    table = data if isinstance(data, Table) else read(data, open_end=OPEN_END)
    problem = forecasting_problem(model, table, model_options)
    cells, reading = prepared_future(future, {})
    result = foresee(problem, future_in(cells, table, reading), standard_named(standard), settings, backtest)
    announce(result.notices, result.warnings)
    return result


@plain_algebra()
def foresee(problem: Problem, future: Incidence, standard: Standard, settings: Settings, backtest: bool) -> Forecast:
    """Make a forecast, without printing anything but progress."""
    if settings.method != "nuts":
        raise InputError("Only priors can say how trends go on, so a forecast is not made by maximum likelihood.")
    table = problem.table
    warnings = checked_future(table, future)
    observed = observed_periods(table, standard)  # which also checks that the standard covers these ages
    warnings += about_last_period(observed)
    rng = np.random.default_rng([settings.seed, 1])
    estimate = estimated(problem, settings, rng)
    fit = concluded(estimate, settings, rng, led_by_priors=True)
    recent = latest(table)
    ages = ages_text(table["age_from"].min(), table["age_to"].max(), "open_bands" in table.settings)
    outlook = Outlook(
        periods=periods_of(projected(estimate, future, rng), recent, standard),
        observed=observed,
        latest_cases=float(recent.cases.sum()),
        period_length=period_length(table),
        standard=f"{standard.title}, ages {ages}",
        backtest=_backtest(problem, settings, rng) if backtest else None,
        future=future.source,
    )
    record = fit.analysis.record
    cautions = [Caution("data", text) for text in (*warnings, *future.warnings)] + _about_backtest(outlook.backtest)
    record = replace(
        record,
        outlook=outlook,
        cautions=most_serious_first(record.cautions + cautions),
        notices=_notices(record.notices, problem, future),
    )
    return Forecast(replace(fit.analysis, record=record), fit.idata)


def _notices(of_fit: list[str], problem: Problem, future: Incidence) -> list[str]:
    """Return the notices of reading the future population, and those of the fit that are about its sampling."""
    return [
        *(f"{future.source}: {notice}" for notice in future.notices),
        *(each for each in of_fit if each not in problem.notices),
    ]


def _backtest(problem: Problem, settings: Settings, rng: np.random.Generator) -> Backtest | None:
    """Forecast the last ten years from those before, or at most half of the data. Return None if too little is left."""
    table = problem.table
    assert isinstance(table, Incidence)
    periods = np.unique(table["period"])
    held_count = min(
        round(_HELD_BACK_YEARS / period_length(table)), len(periods) // 2, len(periods) - _FEWEST_PERIODS_KEPT
    )
    if held_count < 1:
        return None
    held = periods[-held_count:].tolist()
    is_held = table["period"] >= held[0]
    past = table.without(is_held, "they are held back")
    truth = table.without(~is_held, "they were fitted")
    if not past["cases"].any() or set(truth["age_from"]) - set(past["age_from"]):
        return None
    brief = replace(settings, chains=_BACKTEST_CHAINS, progress=False)
    estimate = estimated(build_problem(problem.model, past, problem.options), brief, rng)
    projection = projected(estimate, truth, rng)
    recent = latest(past)
    first_of_final = min(period for period in held if period > held[-1] - LATEST_YEARS)
    return Backtest(
        fitted_until=float(past["period"].max()),
        periods=[held_back(projection, recent, truth, period, period) for period in held],
        final=held_back(projection, recent, truth, first_of_final, held[-1]),
        ok=not estimate.computation.trouble,
    )


def _about_backtest(backtest: Backtest | None) -> list[Caution]:
    """Return a warning if the backtest cannot be trusted, or if what happened lay outside its interval."""
    if backtest is None:
        return []
    if not backtest.ok:
        return [Caution("other", "The backtest failed its diagnostics, so read its figures as rough.")]
    final = backtest.final
    assert final.forecast.lower is not None and final.forecast.upper is not None
    if final.forecast.lower <= final.observed <= final.forecast.upper:
        return []
    text = (
        "In the backtest, the cases that occurred lay outside the 95% interval. These rates have changed more abruptly than "
        "the method allows for, as they do with new screening or coding, so its intervals may be too narrow."
    )
    return [Caution("departure", text)]

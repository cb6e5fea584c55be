"""What a forecast found, as plain data. A saved forecast holds it as JSON, so the fields' names are part of the format.

Rates are per 100,000 person-years.
"""

from dataclasses import dataclass

from infer.support.spread import Interval

FAN = (0.025, 0.1, 0.25, 0.75, 0.9, 0.975)  # the quantiles that a fan chart draws


@dataclass(frozen=True)
class Change:
    """The change in cases since the latest years of the data, in three parts that add up to the whole."""

    population_size: float
    ageing: float
    risk: Interval


@dataclass(frozen=True)
class Band:
    """The forecast for one age band in one period."""

    age_from: float
    age_to: float
    cases: Interval
    rate: Interval


@dataclass(frozen=True)
class Period:
    """The forecast for one period. The intervals of cases include counting error, and those of rates do not."""

    period: float
    cases: Interval
    standardised_rate: Interval
    change: Change
    by_age: list[Band]
    cases_fan: list[float]
    rate_fan: list[float]


@dataclass(frozen=True)
class Observed:
    """One period of the data."""

    period: float
    cases: float
    standardised_rate: float


@dataclass(frozen=True)
class HeldBack:
    """The cases from the start of the period `first` to the end of `last`, and two forecasts of them from earlier years."""

    first: float
    last: float
    observed: float
    forecast: Interval
    unchanged: float  # from the latest rates that were not held back


@dataclass(frozen=True)
class Backtest:
    """How the same method did when the last years were held back."""

    fitted_until: float  # the last period that it was given
    periods: list[HeldBack]
    final: HeldBack  # the last five years together
    ok: bool  # whether its own diagnostics passed


@dataclass(frozen=True)
class Outlook:
    """What `forecast` adds to the fit of its model."""

    periods: list[Period]
    observed: list[Observed]
    latest_cases: float  # in one period, on average over the last five years of the data
    period_length: float
    standard: str  # the standard population, and the ages that it is cut to
    backtest: Backtest | None  # None if the data are too short, or it was not asked for
    future: str  # where the future population came from

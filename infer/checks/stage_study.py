"""What a count of stages found, as plain data. A saved count holds it as JSON, so the fields' names are part of the format.

The fields that have defaults are absent from counts that were saved in format 2.
"""

from dataclasses import dataclass, field

from infer.checks.log_log import LogLog
from infer.support.spread import Interval


@dataclass(frozen=True)
class Assumption:
    """The number of stages under one model."""

    name: str
    stages: Interval
    elpd: float | None  # None for a fit to part of the data
    ok: bool  # whether its own diagnostics passed


@dataclass(frozen=True)
class Mechanism:
    """One of the mechanisms that are weighed. Those without clonal growth have no `net_growth` or `sojourn_time`."""

    name: str
    stages: Interval
    probability: float
    elpd: float
    ok: bool  # whether its diagnostics passed
    misfit: bool | None  # None if it cannot be tested, or is too improbable to be worth testing
    lag: Interval | None  # None if there is no lag
    net_growth: Interval | None
    sojourn_time: Interval | None


@dataclass(frozen=True)
class Growth:
    """The probability of clonal growth, and how it is divided among the whole counts. The keys are text, as JSON needs."""

    probability: float
    counts: dict[str, float]


@dataclass(frozen=True)
class Supported:
    """Which answers the data leave open: the count without growth, and which whole counts with it."""

    without_growth: bool
    with_growth: list[int]


@dataclass(frozen=True)
class AtLag:
    """The count with the lag fixed. It is None if cases occur earlier than that lag allows."""

    lag: float
    stages: Interval | None
    elpd: float | None
    with_growth: Interval | None = None  # found when clonal growth alone is supported
    elpd_with_growth: float | None = None


@dataclass(frozen=True)
class PriorShift:
    """The results when one parameter's prior is moved down, and then up, by one standard deviation."""

    name: str
    growth_probability: list[float]
    stages: list[float]  # the median count without growth
    with_growth: list[float]  # the mean count with it


@dataclass(frozen=True)
class RateRatio:
    """A group's fitted rate over that of the reference group, without clonal growth and with it."""

    age: float  # or time, for event times
    rate_ratio: Interval
    with_growth: Interval


@dataclass(frozen=True)
class Difference:
    """A group's number of stages less that of the reference group, without clonal growth and with it."""

    level: str
    stages: Interval
    with_growth: Interval
    probabilities: dict[str, float]  # of each whole difference
    probabilities_with_growth: dict[str, float]
    rate_ratios: list[RateRatio]
    with_own_background: Interval | None = None  # without growth, if the groups did not share their background rate


@dataclass(frozen=True)
class Compared:
    """How groups were fitted together."""

    column: str
    reference: str
    separate: list[str]  # the parameters that each group has for itself
    shared: list[str]


@dataclass(frozen=True)
class Curve:
    """One group's fitted curve under one mechanism: the rate in each age band, or for event times the survival."""

    level: str | None
    growth: bool
    x: list[float]
    estimate: list[float]
    lower: list[float]
    upper: list[float]


@dataclass(frozen=True)
class StageStudy:
    """What `count_stages` adds to the fit of its model without clonal growth."""

    probabilities: dict[str, float]  # of each whole number without growth, when the count is rounded to the nearest
    assumptions: list[Assumption]  # the plain power law first
    by_age: list[Assumption]  # the plain power law in the younger and the older half
    verdict: str  # the answer in words
    finding: bool  # whether the count without growth may be reported as a number of stages
    mechanisms: list[Mechanism] = field(default_factory=list)  # that without growth first
    growth: Growth | None = None
    supported: Supported | None = None
    by_lag: list[AtLag] = field(default_factory=list)
    by_prior: list[PriorShift] = field(default_factory=list)
    compared: Compared | None = None
    differences: list[Difference] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    log_log: list[LogLog] = field(default_factory=list)  # the regression that the literature uses
    growth_priors: dict[str, str | float] = field(
        default_factory=dict
    )  # the prior or the value of each parameter of growth
    cases_only: bool = False  # whether the event times have next to no one who was spared

    @property
    def has_answer(self) -> bool:
        """Whether any count may be reported, with clonal growth or without."""
        return self.finding or bool(self.supported and self.supported.with_growth and not self.cases_only)

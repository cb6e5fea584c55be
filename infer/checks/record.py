"""What a fit found, as plain data. A saved fit holds it as JSON."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

import msgspec

from infer.estimation.estimate import Estimate
from infer.estimation.quantities import Kind
from infer.estimation.settings import Settings
from infer.support.messages import relative
from likelihoods.interface import Role

type Cell = str | float | bool | None  # of a batch's summary
Bounded = Literal["both", "above", "below", "neither"]  # the sides on which the likelihood limits a quantity
# The model fits; the data scatter with no pattern; they deviate significantly but slightly; it does not fit; or no test.
Verdict = Literal["follows", "scatter", "small", "misfit", "untested"]
Scale = Literal["counts", "odds", "logs"]  # "logs" have no errors, and their deviance is a plain sum of squares
# What a warning can be about, the most serious first.
Concern = Literal["diagnostics", "data", "misfit", "noise", "confounded", "undetermined", "departure", "prior", "other"]
CONCERNS: tuple[Concern, ...] = get_args(Concern)


@dataclass(frozen=True)
class Row:
    """One fitted or derived quantity, in the user's units."""

    estimate: float
    sd: float | None
    lower: float | None
    upper: float | None
    ess: float | None
    r_hat: float | None
    identified: bool
    contraction: float | None
    prior_sensitivity: float | None
    conflict: bool
    unit: str
    prior: str | None
    role: Kind
    bounded: Bounded | None = None  # None if that was not examined
    limit: float | None = None  # the likelihood's 95% limit, when it has just one
    declared_role: Role | None = None  # of a parameter

    @property
    def interval(self) -> "Interval":
        return Interval(self.estimate, self.lower, self.upper)


@dataclass(frozen=True)
class Goodness:
    deviance: float
    dof: int
    departure: float | None  # the typical relative distance from the curve, beyond counting error and replicates
    p: float | None
    verdict: Verdict
    replicate_scatter: float | None
    of: Scale = "counts"

    @property
    def distance(self) -> str:
        """The departure in words."""
        return relative(self.departure or 0.0) + " in the odds" * (self.of == "odds")


@dataclass(frozen=True)
class Diagnostics:
    ok: bool
    divergences: int


@dataclass(frozen=True)
class Caution:
    concern: Concern
    text: str


@dataclass(frozen=True)
class Interval:
    """At 95%. A missing limit is None."""

    estimate: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Assumption:
    """The number of stages under one model."""

    name: str
    stages: Interval
    elpd: float | None  # None for a fit to part of the data
    ok: bool  # whether its own diagnostics passed


@dataclass(frozen=True)
class StageStudy:
    """What `count_stages` adds to the fit of its model."""

    probabilities: dict[str, float]  # of the nearest whole count
    assumptions: list[Assumption]  # the plain power law first
    by_age: list[Assumption]  # the plain power law in the younger and the older half
    verdict: str
    finding: bool  # whether the count is one


@dataclass(frozen=True)
class Batch:
    key: str  # of the data and options, to tell whether the fit can be reused
    row: dict[str, str | int | float | bool | None]


@dataclass(frozen=True)
class Record:
    settings: Settings
    parameters: dict[str, Row]
    diagnostics: Diagnostics
    cautions: list[Caution]
    notices: list[str]
    versions: dict[str, str]
    misfit: bool = False
    goodness: Goodness | None = None
    log_likelihood: float | None = None
    batch: Batch | None = None
    proviso: str | None = None  # what its estimates take for granted
    algorithm: str | None = None  # that drew the posterior, if it was not NUTS alone
    study: StageStudy | None = None
    groups: list[dict[str, str | Interval]] | None = None  # with pooling: each one's `level`, and its parameters

    @property
    def has_findings(self) -> bool:
        """Whether any estimate may be presented as one."""
        barred = self.misfit or any(each.concern in ("noise", "confounded") for each in self.cautions)
        return self.diagnostics.ok and self.goodness is not None and not barred

    @property
    def serious(self) -> list[str]:
        """The warnings that hold for anything computed from the fit."""
        return [each.text for each in self.cautions if each.concern in CONCERNS[: CONCERNS.index("undetermined")]]

    def to_dict(self) -> dict[str, Any]:
        plain = {name: value for name, value in asdict(self).items() if value is not None}
        del plain["settings"]["progress"], plain["cautions"]
        if command := plain["settings"].pop("command"):
            plain["command"] = command
        texts, concerns = [each.text for each in self.cautions], [each.concern for each in self.cautions]
        return {"method": plain["settings"].pop("method"), **plain, "warnings": texts, "concerns": concerns}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Record":
        concerns = plain.get("concerns", ["other"] * len(plain["warnings"]))
        cautions = [
            {"concern": concern, "text": text} for concern, text in zip(concerns, plain["warnings"], strict=True)
        ]
        settings = plain["settings"] | {"method": plain["method"], "command": plain.get("command")}
        return msgspec.convert(plain | {"cautions": cautions, "settings": settings}, cls)


@dataclass(frozen=True)
class Analysis:
    """A finished fit, as the tasks, the plots and the report work with it."""

    estimate: Estimate
    record: Record


def most_serious_first(cautions: list[Caution]) -> list[Caution]:
    """Return the cautions in order, with no text repeated."""
    by_text: dict[str, Caution] = {}
    for caution in sorted(cautions, key=lambda caution: CONCERNS.index(caution.concern)):
        by_text.setdefault(caution.text, caution)
    return list(by_text.values())

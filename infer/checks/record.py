"""What a fit found, as plain data.

A `Record` holds a `Row` for each quantity, the result of the test of fit, the diagnostics and the warnings. It holds no
draws and no model: those are in the `Estimate`, and an `Analysis` is the two together.

A saved fit holds its record as JSON, so the names of the fields here are part of the file format.
"""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, get_args

import msgspec

from infer.checks.action_study import ActionStudy
from infer.checks.outlook import Outlook
from infer.checks.stage_study import StageStudy
from infer.estimation.estimate import Estimate
from infer.estimation.quantities import Kind
from infer.estimation.settings import Settings
from infer.support.messages import relative
from infer.support.spread import Interval as Interval
from likelihoods.interface import Role

type Cell = str | float | bool | None  # one entry in the summary table of a batch
Bounded = Literal["both", "above", "below", "neither"]  # the sides on which the likelihood limits a quantity
# The outcome of the test of fit:
#   follows   the model fits
#   scatter   the data scatter more than they should, but with no clear pattern
#   small     the data depart from the model significantly, but only slightly
#   misfit    the model does not fit
#   untested  no test was possible
Verdict = Literal["follows", "scatter", "small", "misfit", "untested"]
# What the test of fit compares. "logs" have no errors, and their deviance is a plain sum of squares.
Scale = Literal["counts", "odds", "logs"]
# What a warning can be about, the most serious first.
Concern = Literal["diagnostics", "data", "misfit", "noise", "confounded", "undetermined", "departure", "prior", "other"]
CONCERNS: tuple[Concern, ...] = get_args(Concern)
_SERIOUS_CONCERNS = CONCERNS[: CONCERNS.index("undetermined")]


@dataclass(frozen=True)
class Row:
    """One fitted or derived quantity, in the user's units."""

    estimate: float
    sd: float | None
    lower: float | None
    upper: float | None
    ess: float | None  # the effective number of draws
    r_hat: float | None
    identified: bool  # whether the likelihood limits it on both sides
    contraction: float | None  # the share of its prior variance that the data removed
    prior_sensitivity: float | None
    conflict: bool  # whether the data contradict its prior
    unit: str
    prior: str | None
    role: Kind  # what kind of quantity it is, such as a parameter or a derived one
    bounded: Bounded | None = None  # None if that was not examined
    limit: float | None = None  # the likelihood's 95% limit, when it has just one
    declared_role: Role | None = None  # the role that a parameter was declared with, such as "stages"

    @property
    def interval(self) -> "Interval":
        return Interval(self.estimate, self.lower, self.upper)


@dataclass(frozen=True)
class Goodness:
    """The result of the test of fit, which goodness.py explains."""

    deviance: float
    dof: int
    departure: float | None  # the typical relative distance from the curve, beyond counting error and replicates
    p: float | None  # of all the tests together, if the model and its noise are right
    verdict: Verdict
    replicate_scatter: float | None
    of: Scale = "counts"
    p_without_scatter: float | None = None  # the approximate p-value if no fitted dispersion may explain anything
    simulated_tables: int = 0  # behind `p`; zero if it comes from the usual approximations
    high_deviance: bool = False  # whether the deviance is far above its degrees of freedom
    systematic_departure: float | None = None  # if the model is rejected: the part that is not fitted scatter
    interaction: str | None = None  # a clause that says how the shape of the curve changes, if it does
    groups: list[str] = field(default_factory=list)  # the pooled groups that do not fit, the worst first
    local_departure: float | None = None  # of the worst group or row, where that stands out from the rest

    @property
    def distance(self) -> str:
        """The departure in words."""
        return self.in_words(self.departure or 0.0)

    def in_words(self, departure: float) -> str:
        """Return any distance from the curve as a percentage or a factor."""
        return f"{relative(departure)} in the odds" if self.of == "odds" else relative(departure)


@dataclass(frozen=True)
class Diagnostics:
    """Whether the sampler or the optimiser can be trusted, and how many draws diverged."""

    ok: bool
    divergences: int


@dataclass(frozen=True)
class Caution:
    """A warning to the user, and what it is about."""

    concern: Concern
    text: str


@dataclass(frozen=True)
class Batch:
    """What a batch keeps with each of its fits: a key, and the fit's row of the summary table."""

    key: str  # of the data and options, to tell whether the fit can be reused
    row: dict[str, str | int | float | bool | None]


@dataclass(frozen=True)
class Record:
    """Everything that is reported about one fit. `cautions` are warnings; `notices` only say what was done."""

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
    action_study: ActionStudy | None = None
    outlook: Outlook | None = None
    groups: list[dict[str, str | Interval]] | None = None  # with pooling: each group's `level`, and its parameters

    @property
    def has_findings(self) -> bool:
        """Whether the estimates may be reported: the diagnostics passed, and the model was tested and not rejected."""
        is_undermined = any(caution.concern in ("noise", "confounded") for caution in self.cautions)
        return self.diagnostics.ok and self.goodness is not None and not (self.misfit or is_undermined)

    @property
    def serious(self) -> list[str]:
        """The warnings that hold for anything computed from the fit."""
        return [caution.text for caution in self.cautions if caution.concern in _SERIOUS_CONCERNS]

    def to_dict(self) -> dict[str, Any]:
        """Return the record as it is saved.

        Fields that are None are left out. The method and the command move from the settings to the top, and the
        cautions become two parallel lists, `warnings` and `concerns`.
        """
        plain = {name: value for name, value in asdict(self).items() if value is not None}
        settings = plain["settings"]
        del settings["progress"]
        method = settings.pop("method")
        command = settings.pop("command")
        if command:
            plain["command"] = command
        del plain["cautions"]
        plain["warnings"] = [caution.text for caution in self.cautions]
        plain["concerns"] = [caution.concern for caution in self.cautions]
        return {"method": method, **plain}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Record":
        """Return the record that `to_dict` saved, with its types checked. Warnings without concerns count as "other"."""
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

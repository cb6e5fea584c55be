"""Where an exposure acts, as plain data. A saved result holds it as JSON, so the fields' names are part of the format."""

from dataclasses import dataclass

from infer.support.spread import Interval

_CLEAR = 0.9  # the probability from which the answer says where the exposure acts. It is a judgement.


@dataclass(frozen=True)
class Action:
    """One way in which the exposure may act. The figures after `probability` are for its most probable mechanism."""

    name: str
    probability: float
    elpd: float
    mechanism: str
    ok: bool  # whether the diagnostics of all its fits passed

    @property
    def parts(self) -> list[str]:
        """The one or two parts of the mechanism that it acts on."""
        return self.name.split(" and ")


def probability_of_parts(actions: list[Action], parts: list[str]) -> float:
    """Return the probability that the exposure acts on all these parts, whether or not it acts on another too."""
    return sum(action.probability for action in actions if set(parts) <= set(action.parts))


def clear_parts(actions: list[Action]) -> list[str]:
    """Return the parts of the most probable action on which the exposure clearly acts."""
    return [part for part in actions[0].parts if probability_of_parts(actions, [part]) >= _CLEAR]


@dataclass(frozen=True)
class Yardstick:
    """The empirical model. The dose received is the dose rate times its duration so far, or else the acute dose."""

    excess_relative_risk: Interval  # per unit of dose received
    typical_dose: float  # received by the exposed cases
    relative_risk: Interval  # at that dose
    elpd: float


@dataclass(frozen=True)
class Course:
    """The relative risk of the exposed in classes of the time since an exposure started, or since it stopped."""

    since: str  # "starting", "stopping", or "exposure" for an acute dose
    times: list[float]
    observed: list[Interval]
    fitted: dict[str, list[float]]  # by action


@dataclass(frozen=True)
class ActionStudy:
    """What `locate_exposure` adds to the fit of one model: the most probable, or with no clear effect the yardstick."""

    actions: list[Action]  # the most probable first
    effect: bool  # whether the data show an effect
    located: bool  # whether they also show where it acts
    yardstick: Yardstick
    courses: list[Course]
    lacking: list[str]  # what the design lacks: "starts" at different ages, people who have "stopped", or "duration"
    has_unexposed: bool
    covariates: list[str]
    verdict: str

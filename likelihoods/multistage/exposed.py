"""Exposure histories: a model whose rates are raised in windows of age, or by acute doses.

    response = d^power + quadratic × d²
    each mutation rate × (1 + slope × response),    division + promotion × response

In a window, d is the dose rate. For an acute dose, d is the dose, and the response is multiplied by δ(t - age).
A cancer is diagnosed `lag` after its first malignant cell.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import count

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Entry, Field, Given, Parameter, Part, log_normal
from likelihoods._model import Path, levels_of
from likelihoods._prior import Prior
from likelihoods.errors import InputError
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.multistage._exposed_power_law import power_law_after_doses, power_law_in_windows
from likelihoods.multistage._exposed_stages import clones_in_periods, stages_in_periods
from likelihoods.multistage._history import AcuteDose, Period, is_zero, periods_of
from likelihoods.multistage.armitage_doll import ArmitageDoll
from likelihoods.multistage.clonal_expansion import ClonalExpansion
from likelihoods.multistage.moolgavkar import Moolgavkar

_FEWEST_STAGES = 2  # of a power law: with fewer, there is no next to last stage
_POWER_LAW_SLOPES = 3  # for the first stage, the next to last, and the last


@dataclass(eq=False)
class _Switch(Count):
    """A choice between two structures, which is kept as 0 or 1."""

    def accept_one(self, value: Given, name: str) -> int:
        return super().accept_one(int(value) if isinstance(value, bool) else value, name)


def _recorded(column: str, about: str) -> Field[tuple[Numeric, ...]]:
    return Parameter(
        log_normal(1, 3), domain="nonnegative", column=column, about=f"{about}; left out, the column `{column}`"
    ).per("windows")


def _staged(life: Given) -> ArmitageDoll | Moolgavkar | ClonalExpansion:
    if not isinstance(life, ArmitageDoll | Moolgavkar | ClonalExpansion):
        raise InputError(f"life must be an ArmitageDoll, Moolgavkar or ClonalExpansion model, not {life!r}.")
    return life


def _is_given(*lists: tuple[Numeric, ...]) -> bool:
    return any(entry is not None for entries in lists for entry in entries)


def _with_enough_stages(life: ArmitageDoll) -> ArmitageDoll:
    """Return the power law with a default prior that starts at two stages. Refuse one that allows fewer."""
    stages: Entry = vars(life)["stages"]
    if stages is None or (isinstance(stages, Prior) and not stages.family):
        # The centre and the spread are close to those of the usual default.
        return life.with_values({("stages",): Prior("TruncatedNormal", mu=5, sigma=3, lower=_FEWEST_STAGES)})
    fewest = stages.support[0] if isinstance(stages, Prior) else stages
    if isinstance(fewest, float | int) and fewest < _FEWEST_STAGES:
        raise InputError(
            f"an exposed power law needs at least {_FEWEST_STAGES} stages, but stages is {stages}. "
            f"Give {_FEWEST_STAGES} or more, or a prior with lower={_FEWEST_STAGES}, or leave stages out."
        )
    return life


class Exposed(Lifetime):
    """Armitage-Doll, Moolgavkar or clonal expansion, with rates that depend on a history of exposure.

    Give `dose`, `start` and `end` for windows at a dose rate, or `dose` and `at` for acute doses. If you give none,
    a fit reads them from the table. `ArmitageDoll` has three slopes: for the first, next to last and last stage.

    >>> lk.Exposed(lk.Moolgavkar([0.002, 0.01]), [0.5, 0.1], dose=[4], start=[20], end=[45]).hazard(60)
    >>> lk.Exposed(lk.ArmitageDoll(5, 0.005), [20, 0, 0], dose=[1.5], at=[30], lag=5).hazard(60)
    """

    _orders_stages = True
    life = Part(Lifetime, about="an ArmitageDoll, Moolgavkar or ClonalExpansion model, with the rates of the unexposed")
    slopes = Parameter(
        log_normal(0.03, 2.5),
        domain="nonnegative",
        unit="per dose",
        about="for each rate, then the transformation; for ArmitageDoll, the first, next to last and last stage",
    ).per("mutations")
    promotion = Parameter(
        lambda model, scale: log_normal(0.03 if model.acute else 0.03 / scale, 2.5),
        domain="nonnegative",
        unit="per time per dose",
        about="extra division, for clonal expansion",
    )
    power = Parameter(
        Prior("LogNormal", mu=-0.3, sigma=0.5), default=1, about="of the dose rate; below 1, the effect saturates"
    )
    dose = _recorded("exposure", "dose rate in each window, or each acute dose")
    start = _recorded("exposure_from", "age at which each window opens")
    end = _recorded("exposure_to", "age at which it closes")
    windows = Count(default=1, most=20, about="number of windows or acute doses, when the lists are left out")
    mutations = Count(about="number of slopes; follows from the model")
    at = _recorded("exposure_at", "age at each acute dose")
    acute = _Switch(default=0, least=0, most=1, about="whether the doses are acute; follows from `at` or the table")
    quadratic = Parameter(
        log_normal(0.1, 2.5), default=0, domain="nonnegative", unit="per dose", about="coefficient of the dose squared"
    )
    lag = Parameter(
        lambda _, scale: log_normal(0.05 * scale, 0.7),
        default=0,
        domain="nonnegative",
        unit="time",
        about="from the first malignant cell to diagnosis",
    )

    def _title(self, parts: list[str]) -> str:
        return f"{parts[0]}, with an exposure history"

    def _size(self, name: str, given: dict[str, Given]) -> int:
        life = _staged(given.get("life"))
        if name != "mutations":
            return super()._size(name, given)
        return _POWER_LAW_SLOPES if isinstance(life, ArmitageDoll) else life.stages

    def shortest_arguments(self) -> dict[str, Entry]:
        implied = {"mutations", "acute"} if _is_given(self.at) else {"mutations"}
        return {name: value for name, value in super().shortest_arguments().items() if name not in implied}

    def _check(self) -> None:
        self._check_life()
        if self.acute or _is_given(self.at):
            if _is_given(self.start, self.end):
                raise InputError("give either start and end, for windows, or at, for acute doses, but not both.")
            vars(self).update(acute=1, start=(), end=())
            ages = list(self.at)
            problem = "acute doses must be in order of age. Correct at."
        else:
            vars(self)["at"] = ()
            ages = [age for window in zip(self.start, self.end, strict=True) for age in window]
            problem = "windows must be in order of age and must not overlap. Correct start and end."
        fixed_ages = [age for age in ages if isinstance(age, float)]
        if fixed_ages != sorted(fixed_ages):
            raise InputError(problem)

    def _check_life(self) -> None:
        life = _staged(self.life)
        if isinstance(life, ClonalExpansion):
            if life.stages > 4:
                raise InputError("exposure histories are limited to four stages of clonal expansion. Use fewer.")
            return
        if self.promotion not in (None, 0):
            raise InputError("promotion needs a clone. Use ClonalExpansion, or leave it out.")
        vars(self)["promotion"] = 0.0
        if isinstance(life, ArmitageDoll):
            vars(self)["life"] = _with_enough_stages(life)

    def _response(self, dose: Numeric) -> Numeric:
        response = xp.branch(xp.array(dose) > 0, dose, 1.0, lambda dose: dose**self.power, 0.0)
        return response if is_zero(self.quadratic) else response + self.quadratic * dose * dose

    def _curves(self, t: Array) -> Curves:
        t = xp.broadcast(t, *self.parameter_values())[0]
        if is_zero(self.lag):
            return self._until_malignant(t)
        is_late_enough = t > self.lag
        curves = self._until_malignant(xp.where(is_late_enough, t - self.lag, 1.0))
        return Curves(
            xp.where(is_late_enough, curves.log_cumulative, -np.inf),
            lambda: xp.where(is_late_enough, curves.log_hazard, -np.inf),
        )

    def _until_malignant(self, t: Array) -> Curves:
        """Return the curves of the time to the first malignant cell."""
        life = _staged(self.life)
        responses = [self._response(dose) for dose in self.dose]
        doses = list(map(AcuteDose, self.at, responses))  # one of these two lists is empty
        windows = list(map(Period, self.start, self.end, responses))
        if isinstance(life, ArmitageDoll):
            if self.acute:
                return power_law_after_doses(life, self.slopes, doses, t)
            return power_law_in_windows(life, self.slopes, windows, t)
        periods = periods_of(doses or windows)
        if isinstance(life, ClonalExpansion):
            return clones_in_periods(life, self.slopes, self.promotion, periods, t)
        return stages_in_periods(life, self.slopes, periods, t)

    @property
    def has_jumps(self) -> bool:
        """Whether some single time has a chance of its own, as when an acute dose acts on the last stage."""
        return bool(self.acute) and not is_zero(self.slopes[-1])

    def own_finest_level(self) -> int | None:
        return {3: 7, 4: 3}.get(self.life.stages) if isinstance(self.life, ClonalExpansion) else None

    def _levels(self) -> list[list[Path]]:
        return levels_of(self.life, "life")


def with_exposures(life: Lifetime, columns: Collection[str]) -> Lifetime:
    """Return the lifetime with any `Exposed` in it that was given no ages suited to a table with these columns."""
    recorded = next(number for number in count(1) if f"exposure_{number + 1}" not in columns)
    changes: dict[Path, Entry] = {}
    for path, node in life.walk_nodes():
        if not isinstance(node, Exposed) or _is_given(node.start, node.end, node.at):
            continue
        is_acute = bool(node.acute) or ("exposure_at" in columns and "exposure_from" not in columns)
        doses = node.dose if node.windows > 1 or _is_given(node.dose) else (None,) * recorded
        unread = (None,) * Exposed.windows.accept_one(len(doses), "The number of exposures")
        ages = {"at": unread, "start": (), "end": ()} if is_acute else {"at": (), "start": unread, "end": unread}
        entries: dict[str, Entry] = {"dose": doses, "windows": len(doses), "acute": int(is_acute), **ages}
        changes |= {(*path, name): entry for name, entry in entries.items()}
    if not changes:
        return life
    suited = life.with_values(changes)
    suited.check_structure()  # an acute dose can make a jump, which some of the models around it must refuse
    return suited

"""A repairable system fitted to a fault log, through its spells of running and of repair."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

import likelihoods as lk
from infer.responses.base import Conditions, Predicted, Values, conditions
from infer.responses.records import RecordResponse
from infer.support.messages import InputError, listed, unknown
from infer.tables.events import EventTimes
from infer.tables.repair_log import RepairLog
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, Path, kebab
from likelihoods.lifetimes.rate_or_law import as_law
from likelihoods.math import Array, Numeric
from likelihoods.observations import spells
from likelihoods.repairable.system import System

DESIGNS: dict[str, type[System]] = {
    kebab(kind.__name__): kind
    for kind in (lk.RepairableUnit, lk.SeriesPair, lk.IndependentPair, lk.ParallelPair, lk.ThreeUnits)
}


class RepairResponse(RecordResponse[System]):
    table: RepairLog

    def wrap(self, model: Model) -> Model:
        """A bare waiting time is the repair law of a fleet of single units."""
        return (
            lk.RepairableUnit(repair=model)
            if isinstance(model, lk.Lifetime) and not isinstance(model, System)
            else model
        )

    def prepare(self, model: Model) -> System:
        if not isinstance(model := self.wrap(model), System):
            raise self._unsuited(model, "Weibull, as a repair law, or ParallelPair")
        self._model = model
        if discrete := [law for law in model.unit_laws[1] if law.is_discrete]:
            raise InputError(
                f"{discrete[0]} gives observed repair times no density. Fit a continuous law, such as Gamma."
            )
        if not self.records["event"].any():
            self.warnings.append(
                "Nothing failed, so the data give only an upper limit on the failure rate, and nothing on repair."
            )
        if len(model.repairers) == 1:
            self.notices.append(f"The observed availability of a unit is {self.table.availability:.4f}.")
        if self._wears:
            self.notices.append("Every unit is taken as new at the start of the window, and after each repair.")
        return model

    @property
    def _wears(self) -> bool:
        return any(isinstance(each, lk.Lifetime) for each in self._model.unit_laws[0])

    @cached_property
    def _names(self) -> list[str]:
        """The log's name for each unit of the system."""
        count, names = len(self._model.repairers), sorted(set(self.table["unit"]), key=lambda name: (len(name), name))
        if set(names) <= (numbered := {str(n + 1) for n in range(count)}):
            names = sorted(numbered)
        if len(names) != count:
            raise InputError(
                f"{type(self._model).__name__} has {count} units, but the log names {len(names)}. For a fleet, fit a repair law "
                "and predict this design from it. For several such systems, add a `system` column."
            )
        self.notices.append(
            f"The system's units are, in order, {listed(names)}. Waiting, and time switched off, are not counted."
        )
        return names

    @cached_property
    def _types(self) -> list[str]:
        """The failure types, if a Mixture is to have a part for each."""
        mixtures = [law for law in self._model.unit_laws[1] if isinstance(law, lk.Mixture)]
        if "type" not in self.table or not mixtures:
            return []
        self.table.refuse(
            self.table.frame.type.isna() & self.table.frame.failed.notna(), "the type is missing. Fill it in"
        )
        types = sorted(self.table.frame.type.dropna().unique())
        if any(len(law.parts) != len(types) for law in mixtures):
            raise InputError(
                f"The log has {len(types)} failure types, {listed(types)}. Give the Mixture a part for each."
            )
        self.notices.append(f"The Mixture's parts are, in order, the failure types {listed(types)}.")
        return types

    @property
    def ordered(self) -> bool:
        return bool(self._types)

    @cached_property
    def records(self) -> EventTimes:
        frame, design, (start, end) = self.table.frame, type(self._model), self.table.settings["window"]
        single = len(design.repairers) == 1
        keys = self.table.unit_columns if single else self.table.unit_columns[:-1]
        found, systems = [], [rows for _, rows in frame.groupby(keys, sort=False)] if keys else [frame]
        for rows in systems:
            faulty = rows[rows.failed.notna()]
            units = [0 if single else self._names.index(name) for name in faulty.unit]
            try:
                for spell in spells.spells(
                    design, list(zip(units, faulty.failed, faulty.repaired.fillna(np.inf), strict=True)), start, end
                ):
                    source = rows.index[0] if spell.fault is None else faulty.index[spell.fault]
                    found.append((spell.length, float(spell.ended), 1.0, spell.unit, spell.repairing, source))
            except spells.ImpossibleLog as error:
                self.table.refuse(
                    frame.index == faulty.index[error.args[0]],
                    f"{error.args[1]} in a {design.__name__}. Choose another design",
                )
        if (spare := self.table.settings["fleet"] // len(design.repairers) - len(systems)) > 0:
            found += [
                (end - start, 0.0, float(spare), unit, False, frame.index[0]) for unit in range(len(design.repairers))
            ]
        self._unnamed = spare > 0
        records = pd.DataFrame(found, columns=["time", "event", "weight", "position", "repairing", "source"])
        brief = records.time[records.time > 0].min()  # a spell of zero length was below the log's resolution
        records["time_max"] = np.where((records.time == 0) & (records.event == 1), brief, np.nan)
        others = frame.drop(columns=["failed", "repaired", *records.columns], errors="ignore").loc[
            records.pop("source")
        ]
        return EventTimes(pd.concat([records, others.reset_index(drop=True)], axis=1), source=self.table.source)

    def check_variation(self, paths: list[Path], columns: list[str]) -> None:
        by_unit = self.table.frame.groupby(self.table.unit_columns)[[c for c in columns if c in self.table]].nunique()
        if any(path[0] == "failure" for path in paths) and (
            self._unnamed or len(self._model.repairers) > 1 or (by_unit > 1).any(axis=None)
        ):
            raise InputError(
                "A failure rate can vary only by what is constant for each unit of a fleet, with every unit listed in the log."
            )

    def groups(self) -> list[str]:
        return ["type"] if "type" in self.table and not self._types else []

    def panels(self) -> dict[str, np.ndarray]:
        return {"running": ~self.records["repairing"], "repair": self.records["repairing"]}

    def scale_for(self, path: Path) -> float:
        records, repairing = self.records, self.records["repairing"]
        if path[0] == "repair" and (known := records["time"][repairing & (records["time"] > 0)]).size:
            return float(np.median(known))
        return float(records["time"] @ (records["weight"] * ~repairing) / max(1, records["event"] @ ~repairing))

    def _laws(self, model: System) -> tuple[list[lk.Lifetime], list[Numeric], np.ndarray]:
        """Every law in play, the log chance that a spell has it, and each record's."""
        records, (failure, repair) = self.records, model.unit_laws
        laws: list[lk.Lifetime] = [*map(as_law, failure)]
        chances: list[Numeric] = [0.0] * len(laws)
        which = records["position"].astype(int)
        for unit, law in enumerate(repair):
            mine = records["repairing"] & (records["position"] == unit)
            if self._types and isinstance(law, lk.Mixture):
                which = np.where(mine, len(laws) + pd.Index(self._types).get_indexer(records["type"]), which)
                laws += law.parts
                chances += map(xp.log, law.all_weights())
            else:
                which = np.where(mine, len(laws), which)
                laws.append(law)
                chances.append(0.0)
        return laws, chances, which

    def life(self, model: System) -> lk.Lifetime:
        laws, _, which = self._laws(model)
        return spells.OneOf(lk.Exponential()).with_values({("laws",): tuple(laws), ("which",): which.astype(float)})

    def _log_probability(self, model: System, observed: Array) -> Array:
        _, chances, which = self._laws(model)
        return super()._log_probability(model, observed) + xp.total(
            [xp.where(which == n, chance, 0.0) for n, chance in enumerate(chances)]
        )

    def derived(self, model: System, own: Values) -> dict[str, Derived]:
        means = [Derived(xp.log(law.mean_and_variance()[0]), xp.exp, "time") for law in model.unit_laws[1]]
        names = ["mean_repair"] if len(means) == 1 else [f"mean_repair{n + 1}" for n in range(len(means))]
        return {"availability": Derived(_log_odds_up(model, np.inf), xp.logistic)} | dict(
            zip(names, means, strict=True)
        )

    def remarks(self, intervals: Mapping[str, tuple[float, float | None, float | None]]) -> list[str]:
        (fitted, lower, upper), seen = intervals.get("availability", (0.0, None, None)), self.table.availability
        comparable = len(self._model.repairers) == 1 and not self.options.vary
        if not comparable or lower is None or upper is None or lower <= seen <= upper:
            return []
        return [
            f"The long-run availability, {fitted:.4f}, differs from the observed {seen:.4f}. It rests on the mean "
            "repair time, and so on the law's tail beyond the longest repairs seen. Compare other repair laws."
        ]

    def grid(self, at: Conditions) -> pd.DataFrame:
        count, design = len(self._model.repairers), at.get("design")
        possible = [
            name for name, kind in DESIGNS.items() if count in (1, len(kind.repairers)) and kind.can_wear >= self._wears
        ]
        chosen = (
            possible
            if design is None
            else [kebab(getattr(each, "__name__", str(each))) for each in np.atleast_1d(design)]
        )
        if wrong := [name for name in chosen if name not in possible]:
            raise unknown("design for these units", wrong[0], possible)
        times = conditions(
            {"time" if name == "times" else name: value for name, value in at.items() if name != "design"},
            ["time", "design"],
            {"time": np.inf},
        )
        return pd.DataFrame({"design": chosen}).merge(times, how="cross")

    def predict(self, model: System, own: Values, grid: pd.DataFrame) -> Predicted:
        found = []
        for name in grid.design.unique():
            kind, (failure, repair) = DESIGNS[name], model.unit_laws
            copies = len(kind.repairers) // len(failure)
            system = (
                model
                if kind is type(model)
                else kind().with_values({("failure",): tuple(failure) * copies, ("repair",): tuple(repair) * copies})
            )
            t = grid.time.to_numpy()
            mean = (
                np.nan if self._wears and len(kind.repairers) > 1 else system.mean()
            )  # a pair that wears has no exact one
            curves = [_log_odds_up(system, t), xp.log(system.failure_frequency(t)), xp.log(mean)]
            found.append([xp.where(grid.design.to_numpy() == name, each, 0.0) for each in curves])
        odds, frequency, mean = map(xp.total, zip(*found, strict=True))
        return {
            "availability": Derived(odds, xp.logistic),
            "failure_frequency": Derived(frequency, xp.exp),
            "mean_time_to_failure": Derived(mean, xp.exp),
        }

    def simulated_table(self, model: System, outcomes: dict[str, np.ndarray], rng: np.random.Generator) -> RepairLog:
        count, settings, rows = len(model.repairers), self.table.settings, []
        if model.differs_by_row:
            raise InputError("A fault log cannot be simulated with parameters that vary. Leave out vary.")
        for system in range(max(1, settings["fleet"] // count)):
            faults = list(spells.simulate(model, settings["window"][0], settings["window"][1], rng))
            faults += [(unit, np.nan, np.nan) for unit in set(range(count)) - {fault[0] for fault in faults}]
            rows += [
                (system + 1 if count == 1 else unit + 1, failed, repaired, system + 1)
                for unit, failed, repaired in faults
            ]
        frame = pd.DataFrame(rows, columns=["unit", "failed", "repaired", "system"])
        return RepairLog(
            frame if count > 1 else frame.drop(columns="system"),
            window=settings["window"],
            fleet=max(1, settings["fleet"] // count) * count,
        )


def _log_odds_up(system: System, t: np.ndarray | float) -> Array:
    started = np.asarray(t) > 0
    return xp.branch(started, system.unavailability(t), 0.5, lambda down: xp.log1p(-down) - xp.log(down), np.inf)

"""A repairable system fitted to a fault log, through its spells of running and of repair."""

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd

import likelihoods as lk
from infer.responses.display import SurvivalPicture
from infer.responses.likelihood import Data, Outcomes, Tally
from infer.responses.options import Options
from infer.responses.predictions import Asked, Predictions, numeric_grid, renamed
from infer.responses.records import RecordDisplay, RecordLikelihood
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import Table
from infer.tables.events import EventTimes
from infer.tables.repair_log import RepairLog
from infer.terms.base import Values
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
_SPELL_COLUMNS = ["time", "event", "weight", "position", "repairing", "source"]  # the source is a row of the log

type Spell = tuple[float, float, float, int, bool, object]


def wears(system: System) -> bool:
    """Return whether a unit's chance of failing depends on how long it has run."""
    return any(isinstance(failure, lk.Lifetime) for failure in system.unit_laws[0])


class RepairLikelihood(RecordLikelihood[System]):
    """Each spell of running or of repair is a record. A bare waiting time is the repair law of a fleet of single units."""

    table: RepairLog

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        if not self.records["event"].any():
            self.warnings.append(
                "Nothing failed, so the data give only an upper limit on the failure rate, and nothing on repair."
            )
        if self.unit_count == 1:
            self.notices.append(f"The observed availability of a unit is {self.table.availability:.4f}.")
        if wears(self.model):
            self.notices.append("Every unit is taken as new at the start of the window, and after each repair.")
        self.failure_types = self._failure_types()
        self.is_ordered = bool(self.failure_types)

    def _suited(self, model: Model) -> System:
        if isinstance(model, lk.Lifetime) and not isinstance(model, System):
            model = lk.RepairableUnit(repair=model)
        if not isinstance(model, System):
            raise self._unsuited(model, "Weibull, as a repair law, or ParallelPair")
        for law in model.unit_laws[1]:
            if law.is_discrete:
                raise InputError(f"{law} gives observed repair times no density. Fit a continuous law, such as Gamma.")
        return model

    @property
    def unit_count(self) -> int:
        """The number of units in one system."""
        return len(self.model.repairers)

    def _unit_names(self) -> list[str]:
        """Return the log's name for each unit of the system."""
        names = sorted(set(self.table["unit"]), key=lambda name: (len(name), name))
        numbers = {str(position + 1) for position in range(self.unit_count)}
        if set(names) <= numbers:
            names = sorted(numbers)
        if len(names) != self.unit_count:
            raise InputError(
                f"{type(self.model).__name__} has {self.unit_count} units, but the log names {len(names)}. For a fleet, fit a "
                "repair law and predict this design from it. For several such systems, add a `system` column."
            )
        self.notices.append(
            f"The system's units are, in order, {listed(names)}. Waiting, and time switched off, are not counted."
        )
        return names

    def _failure_types(self) -> list[str]:
        """Return the failure types, if a Mixture is to have a part for each."""
        mixtures = [law for law in self.model.unit_laws[1] if isinstance(law, lk.Mixture)]
        if "type" not in self.table or not mixtures:
            return []
        log = self.table.frame
        self.table.refuse(log.type.isna() & log.failed.notna(), "the type is missing. Fill it in")
        types = sorted(log.type.dropna().unique())
        if any(len(law.parts) != len(types) for law in mixtures):
            raise InputError(
                f"The log has {len(types)} failure types, {listed(types)}. Give the Mixture a part for each."
            )
        self.notices.append(f"The Mixture's parts are, in order, the failure types {listed(types)}.")
        return types

    def _systems(self) -> list[pd.DataFrame]:
        """Return the rows of the log for each system that it names."""
        keys = self.table.unit_columns if self.unit_count == 1 else self.table.unit_columns[:-1]
        if not keys:
            return [self.table.frame]
        return [rows for _, rows in self.table.frame.groupby(keys, sort=False)]

    def _records(self) -> EventTimes:
        log = self.table.frame
        start, end = self.table.settings["window"]
        names = self._unit_names() if self.unit_count > 1 and log.failed.notna().any() else None
        systems = self._systems()
        all_spells = [spell for rows in systems for spell in self._spells(rows, names)]
        self._unlisted_systems = self.table.settings["fleet"] // self.unit_count - len(systems)
        if self._unlisted_systems > 0:  # they never failed
            weight = float(self._unlisted_systems)
            all_spells += [(end - start, 0.0, weight, unit, False, log.index[0]) for unit in range(self.unit_count)]
        records = pd.DataFrame(all_spells, columns=_SPELL_COLUMNS)
        shortest = records.time[records.time > 0].min()  # a spell of zero length was below the log's resolution
        records["time_max"] = np.where((records.time == 0) & (records.event == 1), shortest, np.nan)
        covariates = log.drop(columns=["failed", "repaired", *records.columns], errors="ignore")
        covariates = covariates.loc[records.pop("source")].reset_index(drop=True)
        return EventTimes(pd.concat([records, covariates], axis=1), source=self.table.source)

    def _spells(self, rows: pd.DataFrame, names: list[str] | None) -> list[Spell]:
        """Return the spells of one system."""
        design = type(self.model)
        start, end = self.table.settings["window"]
        faulty = rows[rows.failed.notna()]
        positions = [names.index(name) if names else 0 for name in faulty.unit]
        faults = list(zip(positions, faulty.failed, faulty.repaired.fillna(np.inf), strict=True))
        result: list[Spell] = []
        try:
            for spell in spells.spells(design, faults, start, end):
                source = rows.index[0] if spell.fault is None else faulty.index[spell.fault]
                result.append((spell.length, float(spell.ended), 1.0, spell.unit, spell.repairing, source))
        except spells.ImpossibleLog as error:
            fault, reason = error.args
            is_culprit = self.table.frame.index == faulty.index[fault]
            self.table.refuse(is_culprit, f"{reason} in a {design.__name__}. Choose another design")
        return result

    def one_row_each(self) -> RepairLog | None:
        """Systems that never failed, and that the log leaves out, are given rows."""
        if self._unlisted_systems <= 0:
            return None
        log = self.table.frame
        blank = log.iloc[np.zeros(self._unlisted_systems, int)].assign(failed=np.nan, repaired=np.nan)
        naming_column = "unit" if self.unit_count == 1 else "system"
        blank[naming_column] = [f"(unlisted {number})" for number in range(len(blank))]
        table = copy.copy(self.table)
        listed_rows = log if naming_column in log else log.assign(system="(listed)")
        table.frame = pd.concat([listed_rows, blank], ignore_index=True)
        return table

    def check_variation(self, paths: list[Path], columns: list[str]) -> None:
        if not any(path[0] == "failure" for path in paths):
            return
        in_log = [name for name in columns if name in self.table]
        changes_within_a_unit = (self.table.frame.groupby(self.table.unit_columns)[in_log].nunique() > 1).any(axis=None)
        if self._unlisted_systems > 0 or self.unit_count > 1 or changes_within_a_unit:
            raise InputError(
                "A failure rate can vary only by what is constant for each unit of a fleet, with every unit listed in the log."
            )

    def anchor(self) -> None:
        """There is none: failures and repairs have separate parameters."""

    def panels(self) -> dict[str, np.ndarray]:
        return {"running": ~self.records["repairing"], "repair": self.records["repairing"]}

    def scale_for(self, path: Path) -> float:
        """That of a repair law is the median repair, and otherwise it is the running time for each failure."""
        records = self.records
        is_repair = records["repairing"]
        repair_times = records["time"][is_repair & (records["time"] > 0)]
        if path[0] == "repair" and repair_times.size:
            return float(np.median(repair_times))
        running_time = records["time"] @ (records["weight"] * ~is_repair)
        return float(running_time / max(1, records["event"] @ ~is_repair))

    def _laws(self, model: System) -> tuple[list[lk.Lifetime], list[Numeric], np.ndarray]:
        """Return every law in play, the log chance that a spell has it, and which of them each record follows."""
        failures, repairs = model.unit_laws
        laws: list[lk.Lifetime] = [*map(as_law, failures)]
        log_chances: list[Numeric] = [0.0] * len(laws)
        law_of_record = self.records["position"].astype(int)
        for unit, repair in enumerate(repairs):
            is_its_repair = self.records["repairing"] & (self.records["position"] == unit)
            if self.failure_types and isinstance(repair, lk.Mixture):
                part = pd.Index(self.failure_types).get_indexer(self.records["type"])
                law_of_record = np.where(is_its_repair, len(laws) + part, law_of_record)
                laws += repair.parts
                log_chances += map(xp.log, repair.all_weights())
            else:
                law_of_record = np.where(is_its_repair, len(laws), law_of_record)
                laws.append(repair)
                log_chances.append(0.0)
        return laws, log_chances, law_of_record

    def life(self, model: System) -> lk.Lifetime:
        laws, _, law_of_record = self._laws(model)
        return spells.OneOf(lk.Exponential()).with_values(
            {("laws",): tuple(laws), ("which",): law_of_record.astype(float)}
        )

    def _log_probability(self, model: System, data: Data) -> Array:
        _, log_chances, law_of_record = self._laws(model)
        of_types = [xp.where(law_of_record == index, chance, 0.0) for index, chance in enumerate(log_chances)]
        return super()._log_probability(model, data) + xp.total(of_types)

    def simulated_table(self, model: System, outcomes: Outcomes, rng: np.random.Generator) -> RepairLog:
        """A whole log is simulated afresh, since the number of spells is itself random."""
        if model.differs_by_row:
            raise InputError("A fault log cannot be simulated with parameters that vary. Leave out vary.")
        window = self.table.settings["window"]
        system_count = max(1, self.table.settings["fleet"] // self.unit_count)
        rows = []
        for system in range(1, system_count + 1):
            faults = list(spells.simulate(model, window[0], window[1], rng))
            never_failed = set(range(self.unit_count)) - {fault[0] for fault in faults}
            for unit, failed, repaired in faults + [(unit, np.nan, np.nan) for unit in never_failed]:
                rows.append((system if self.unit_count == 1 else unit + 1, failed, repaired, system))
        frame = pd.DataFrame(rows, columns=["unit", "failed", "repaired", "system"])
        if self.unit_count == 1:
            frame = frame.drop(columns="system")
        return RepairLog(frame, window=window, fleet=system_count * self.unit_count)


class RepairPredictions(Predictions[System]):
    """The availability of each design that can be built from the fitted units."""

    along = "time"

    def __init__(self, likelihood: RepairLikelihood) -> None:
        self._unit_count = likelihood.unit_count
        self._wears = wears(likelihood.model)

    def derived(self, model: System, values: Values) -> dict[str, Derived]:
        derived = {"availability": Derived(_log_odds_up(model, np.inf), xp.logistic)}
        repairs = model.unit_laws[1]
        for position, law in enumerate(repairs, start=1):
            name = "mean_repair" if len(repairs) == 1 else f"mean_repair{position}"
            derived[name] = Derived(xp.log(law.mean_and_variance()[0]), xp.exp, "time")
        return derived

    def grid(self, asked: Asked) -> pd.DataFrame:
        possible = [
            name
            for name, design in DESIGNS.items()
            if self._unit_count in (1, len(design.repairers)) and (design.can_wear or not self._wears)
        ]
        asked = renamed(asked, "time", "times")
        designs = asked.pop("design", None)
        chosen = possible
        if designs is not None:
            chosen = [kebab(getattr(design, "__name__", str(design))) for design in np.atleast_1d(designs)]
        for name in chosen:
            if name not in possible:
                raise unknown("design for these units", name, possible)
        times = numeric_grid(asked, ["time", "design"], {"time": np.inf})
        return pd.DataFrame({"design": chosen}).merge(times, how="cross")

    def curves(self, model: System, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        times = grid.time.to_numpy()
        log_odds: Numeric = 0.0
        log_frequency: Numeric = 0.0
        log_mean: Numeric = 0.0
        for name in grid.design.unique():
            system = _built_as(DESIGNS[name], model)
            has_exact_mean = not self._wears or len(system.repairers) == 1
            rows = grid.design.to_numpy() == name
            log_odds = xp.where(rows, _log_odds_up(system, times), log_odds)
            log_frequency = xp.where(rows, xp.log(system.failure_frequency(times)), log_frequency)
            log_mean = xp.where(rows, xp.log(system.mean() if has_exact_mean else np.nan), log_mean)
        return {
            "availability": Derived(log_odds, xp.logistic),
            "failure_frequency": Derived(log_frequency, xp.exp),
            "mean_time_to_failure": Derived(log_mean, xp.exp),
        }


class RepairDisplay(RecordDisplay):
    """The lengths of repairs beside those of runs."""

    likelihood: RepairLikelihood

    def pictures(self, values: Values) -> list[SurvivalPicture]:
        return [self._picture("repair", survival=True), self._picture("running", survival=True)]

    def groups(self) -> list[str]:
        return ["type"] if "type" in self.table and not self.likelihood.failure_types else []

    def fault(self, tally: Tally) -> str:
        law = "failure" if tally.name == "running" else "repair"
        return f"the {law} law does not fit: the hazard of {tally.name} times has the wrong shape"

    def advice(self, tally: Tally, axis: str | None) -> str:
        if tally.name != "running":
            return "Compare other repair laws."
        example = "gamma" if isinstance(self.likelihood.model.unit_laws[0][0], lk.Weibull) else "weibull"
        return f"Try another failure law, as in --model repairable-unit --set failure={example}."

    def remarks(self, intervals: Mapping[str, tuple[float, float | None, float | None]]) -> list[str]:
        fitted, lower, upper = intervals.get("availability", (0.0, None, None))
        observed = self.likelihood.table.availability
        is_comparable = self.likelihood.unit_count == 1 and not self.likelihood.options.vary
        if not is_comparable or lower is None or upper is None or lower <= observed <= upper:
            return []
        difference = f"The long-run availability, {fitted:.4f}, differs from the observed {observed:.4f}."
        if self._repairs_agree(intervals):
            return [
                f"{difference} The mean repair time agrees with the log, so the cause is the failure law: its mean rests "
                "on its tail beyond the longest runs seen. Compare other failure laws, or predict at a finite time."
            ]
        return [
            f"{difference} It rests on the mean repair time, and so on the law's tail beyond the longest repairs seen. "
            "Compare other repair laws."
        ]

    def _repairs_agree(self, intervals: Mapping[str, tuple[float, float | None, float | None]]) -> bool:
        """Return whether the time under repair, for each finished repair, lies in the interval of the fitted mean."""
        records = self.likelihood.records
        repairs = records["weight"] * records["repairing"]
        _, lower, upper = intervals.get("mean_repair", (0.0, None, None))
        finished = repairs @ records["event"]
        if lower is None or upper is None:
            return "mean_repair" not in intervals  # The repair law was fixed.
        return bool(lower * finished <= repairs @ records["time"] <= upper * finished)


def _built_as(design: type[System], fitted: System) -> System:
    """Return a system of this design whose units are copies of the fitted ones."""
    if design is type(fitted):
        return fitted
    failures, repairs = fitted.unit_laws
    copies = len(design.repairers) // len(failures)
    return design().with_values({("failure",): tuple(failures) * copies, ("repair",): tuple(repairs) * copies})


def _log_odds_up(system: System, times: np.ndarray | float) -> Array:
    has_started = np.asarray(times) > 0
    return xp.branch(
        has_started, system.unavailability(times), 0.5, lambda down: xp.log1p(-down) - xp.log(down), np.inf
    )

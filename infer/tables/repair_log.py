"""The table of faults and repairs in a fleet of units."""

from typing import ClassVar

import numpy as np
import pandas as pd

from infer.support.messages import InputError, plural
from infer.tables.base import Table

# If the first time in a log is below this share of the last, the clock is taken to start at zero. A judgement.
_NEAR_ZERO_SHARE = 0.1
_LARGEST_FLEET = 10**9  # A judgement: a larger number is taken for a mistake.


class RepairLog(Table):
    """A log of when each `unit` `failed` and was `repaired` (blank if not yet), and optionally the `type` and `system`.

    Keywords: `fleet`, the number of units watched, with those that never failed; `window`, the start and end of watching.
    A row with no failure time names a unit that never failed. Either keyword, if left out, is taken from the log,
    with a notice; both end up in `settings`. Times are numbers in one unit: `infer.read` converts timestamps.

    >>> infer.RepairLog({"unit": ["a", "b"], "failed": [10, 40], "repaired": [14, 48]}, fleet=3, window=(0, 100)).availability
    0.96
    """

    kind = "repair-log"
    blank: ClassVar[dict[str, float]] = {"failed": np.nan, "repaired": np.nan}
    required = ("unit", "failed", "repaired")
    optional = ("type", "system")
    labels = ("unit", "type", "system")

    def _check(self) -> None:
        frame = self.frame
        self.refuse(frame.unit.isna(), "the unit is missing. Fill it in")
        self.refuse(frame.failed.isna() & frame.repaired.notna(), "a repair has no failure time. Fill it in")
        self.refuse(np.isinf(frame.failed), "the failure time is infinite. Leave it blank for a unit that never failed")
        self.refuse(
            frame.repaired < frame.failed,
            "the repair ends ({repaired:.10g}) before it starts ({failed:.10g}). Correct or swap them",
        )
        for name in self.labels:
            if name in self:
                frame[name] = frame[name].astype(str).where(frame[name].notna())
        if "system" in self:
            self.refuse(frame.system.isna(), "the system is missing. Fill it in")
        start, end = self._set_window()
        self.refuse(
            (frame.failed < start) | (frame.failed > end),
            f"the failure at {{failed:.10g}} is outside the window, {start:g} to {end:g}. Widen it or remove the row",
        )
        frame["repaired"] = frame.repaired.mask(frame.repaired > end)
        self._merge_overlaps()
        self._set_fleet()
        self._note_unusual_repairs()

    def _note_unusual_repairs(self) -> None:
        """Say how the likelihood treats repairs that are unfinished or that take no time."""
        unfinished = int((self.frame.failed.notna() & self.frame.repaired.isna()).sum())
        if unfinished:
            self.notices.append(f"{plural(unfinished, 'repair')} unfinished at the end, and censored there.")
        instant = int((self.frame.failed == self.frame.repaired).sum())
        if instant:
            self.notices.append(f"{plural(instant, 'repair')} of zero length, taken as shorter than any other.")

    def _set_window(self) -> tuple[float, float]:
        """Check the window of observation, or take it from the log. Store it in `settings`, and return it."""
        window = self.settings.get("window")
        if window is None:
            times = self.frame[["failed", "repaired"]].replace(np.inf, np.nan)
            first = times.min().min()
            last = times.max().max()
            starts_near_zero = 0 <= first < _NEAR_ZERO_SHARE * last
            window = (0.0 if starts_near_zero else first, last)
            self.notices.append(f"Took the window as {window[0]:g} to {last:g}. If the log covers more, give --window.")
        try:
            start, end = map(float, window)
        except (TypeError, ValueError):
            start = end = np.nan
        if not -np.inf < start < end < np.inf:
            raise InputError(
                f"{self.source} needs a window with a start before its end, not {window}. Give --window START,END."
            )
        self.settings["window"] = [start, end]
        return start, end

    @property
    def unit_columns(self) -> list[str]:
        """The columns that together identify a unit."""
        return [name for name in ("system", "unit") if name in self]

    def _merge_overlaps(self) -> None:
        """Merge the faults of a unit that overlap into one outage, which lasts until the last of them is repaired."""
        frame = self.frame.sort_values([*self.unit_columns, "failed"], kind="stable")
        units = [frame[name] for name in self.unit_columns]
        repair_times = frame.repaired.fillna(np.inf).mask(frame.failed.isna())
        down_until = repair_times.groupby(units).cummax()
        already_down = frame.failed <= down_until.groupby(units).shift()
        outage_numbers = (~already_down).cumsum()
        outage_ends = down_until.groupby(outage_numbers).transform("max")
        self.frame = self.frame.assign(repaired=outage_ends.replace(np.inf, np.nan))
        self._leave_out(
            already_down.reindex(self.frame.index),
            "the unit was already down, so the fault is merged into one longer outage",
        )

    def _set_fleet(self) -> None:
        """Check the number of units watched, or take it from the log, and store it in `settings`."""
        logged = len(self.frame[self.unit_columns].drop_duplicates())
        fleet = self.settings.get("fleet")
        if fleet is None:
            self.notices.append(
                f"Took the fleet as the {plural(logged, 'unit')} in the log. If others never failed, give --fleet."
            )
        elif not (isinstance(fleet, int | np.integer) and logged <= fleet <= _LARGEST_FLEET):
            raise InputError(
                f"The fleet must be a whole number, at least the {logged} units in {self.source}; not {fleet!r}."
            )
        self.settings["fleet"] = int(fleet or logged)

    @property
    def availability(self) -> float:
        """The observed fraction of time that a unit was not down."""
        start, end = self.settings["window"]
        outage_ends = pd.Series(self["repaired"], dtype=float).fillna(end)
        downtime = (outage_ends - self["failed"].astype(float)).sum()
        return float(1 - downtime / (self.settings["fleet"] * (end - start)))

"""A log of faults and repairs."""

from typing import ClassVar

import numpy as np
import pandas as pd

from infer.support.messages import InputError, plural
from infer.tables.base import Table


class RepairLog(Table):
    """When each `unit` `failed` and was `repaired` (blank if not yet); optionally the failure `type` and its `system`.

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
        for name in filter(self.__contains__, self.labels):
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
        for rows, what in (
            (self.frame.failed.notna() & self.frame.repaired.isna(), "unfinished at the end, and censored there"),
            (self.frame.failed == self.frame.repaired, "of zero length, taken as shorter than any other"),
        ):
            if rows.any():
                self.notices.append(f"{plural(int(rows.sum()), 'repair')} {what}.")

    def _set_window(self) -> tuple[float, float]:
        window = self.settings.get("window")
        if window is None:
            times = self.frame[["failed", "repaired"]].replace(np.inf, np.nan)
            first, last = times.min().min(), times.max().max()
            window = (0.0 if 0 <= first < 0.1 * last else first, last)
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
        return [name for name in ("system", "unit") if name in self]

    def _merge_overlaps(self) -> None:
        frame = self.frame.sort_values([*self.unit_columns, "failed"], kind="stable")
        who = [frame[name] for name in self.unit_columns]
        latest = frame.repaired.fillna(np.inf).mask(frame.failed.isna()).groupby(who).cummax()
        inside = frame.failed <= latest.groupby(who).shift()
        outage = (~inside).cumsum()
        self.frame = self.frame.assign(repaired=latest.groupby(outage).transform("max").replace(np.inf, np.nan))
        self._leave_out(
            inside.reindex(self.frame.index), "the unit was already down, so the fault is merged into one longer outage"
        )

    def _set_fleet(self) -> None:
        seen, fleet = len(self.frame[self.unit_columns].drop_duplicates()), self.settings.get("fleet")
        if fleet is None:
            self.notices.append(
                f"Took the fleet as the {plural(seen, 'unit')} in the log. If others never failed, give --fleet."
            )
        elif not (isinstance(fleet, int | np.integer) and seen <= fleet <= 10**9):
            raise InputError(
                f"The fleet must be a whole number, at least the {seen} units in {self.source}; not {fleet!r}."
            )
        self.settings["fleet"] = int(fleet or seen)

    @property
    def availability(self) -> float:
        """The observed fraction of time that a unit was not down."""
        start, end = self.settings["window"]
        down = (pd.Series(self["repaired"], dtype=float).fillna(end) - self["failed"].astype(float)).sum()
        return float(1 - down / (self.settings["fleet"] * (end - start)))

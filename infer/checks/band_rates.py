"""The crude rate in each band of age or time, from incidence or from event times."""

import numpy as np
import pandas as pd

from infer.tables.events import EventTimes
from infer.tables.incidence import Incidence

_HUMAN_WIDTH = 5.0  # years, as registries use
_HUMAN_OLDEST = (40, 120)  # A judgement: times look like human ages if the latest lies between these.
_MOST_BANDS = 15  # between the first and the last event: about as many as a registry has for adults
_ROUND_WIDTHS = (1, 2, 5, 10)  # times a power of ten


def incidence_by_band(table: Incidence) -> pd.DataFrame:
    """Return the `middle` and the `rate` of each age band, over all periods and strata.

    A count that is known only as a range is taken at its midpoint. Rates that have no counts are averaged.
    """
    rows = table.centred().as_fractions()
    if "cases_max" in table:
        midpoints = (table.frame.cases + table.frame.cases_max) / 2
        rows["numerator"] = midpoints.fillna(rows.numerator)
    bands = rows.groupby(["age_from", "age_to"]).sum().reset_index()
    return pd.DataFrame({"middle": (bands.age_from + bands.age_to) / 2, "rate": bands.numerator / bands.denominator})


def events_by_band(table: EventTimes, width: float) -> pd.DataFrame:
    """Return the `middle` and the `rate` of each band of time from the first event to the last: events over time at risk.

    A band includes its end and not its start, so that every event follows some time at risk in its own band. A band in
    which nobody was at risk has no row.
    """
    exits = _exit_times(table)
    entries = table["entry"] if "entry" in table else np.zeros(len(table))
    weights = table["weight"] if "weight" in table else np.ones(len(table))
    is_event = table["event"] == 1
    # Rounding keeps a time on an edge, such as 0.6 with a width of 0.2, in the same band whatever its unit.
    band_of_exit = np.ceil(np.round(exits / width, 9)) - 1
    event_bands = band_of_exit[is_event]
    rows = []
    if is_event.any():
        for band in np.arange(event_bands.min(), event_bands.max() + 1):
            start = band * width
            overlaps = np.minimum(exits, start + width) - np.maximum(entries, start)
            time_at_risk = weights @ np.maximum(overlaps, 0)
            events = weights[is_event & (band_of_exit == band)].sum()
            if time_at_risk > 0:
                rows.append((start + width / 2, events / time_at_risk))
    return pd.DataFrame(rows, columns=["middle", "rate"], dtype=float)


def band_width(table: EventTimes) -> float | None:
    """Return a round width for bands of time, or None if the events do not have two different times."""
    exits = _exit_times(table)
    event_times = exits[table["event"] == 1]
    if len(np.unique(event_times)) < 2:
        return None
    may_be_years = table.settings.get("time_unit", "years") == "years"
    if may_be_years and _HUMAN_OLDEST[0] <= exits.max() <= _HUMAN_OLDEST[1]:
        return _HUMAN_WIDTH
    narrowest = np.ptp(event_times) / _MOST_BANDS
    power_of_ten = 10 ** np.floor(np.log10(narrowest))
    return float(next(step * power_of_ten for step in _ROUND_WIDTHS if step * power_of_ten >= narrowest))


def _exit_times(table: EventTimes) -> np.ndarray:
    """Return when each record leaves the risk set. An event that is known only to an interval is put at its midpoint."""
    return np.where(table["event"] == 1, (table["time"] + table.upper) / 2, table["time"])

"""A sheet as individual event times."""

import pandas as pd

from infer.reading.sheet import Sheet
from infer.reading.units import time_unit

_SEEN = {"true": "1", "yes": "1", "y": "1", "event": "1", "dead": "1", "failed": "1"}
_SEEN |= {"false": "0", "no": "0", "n": "0", "censored": "0", "alive": "0", "suspended": "0"}
HISTORY = ("exposure", "exposure_from", "exposure_to")


def looks_like(sheet: Sheet) -> bool:
    return sheet.has("time") and (sheet.has("event") or sheet.has("time_max")) and not sheet.has("fraction")


def event_columns(sheet: Sheet) -> pd.DataFrame:
    roles = ["time", *(role for role in ("entry", "time_max", "weight") if sheet.has(role))]
    columns = pd.DataFrame({role: sheet.numbers(role) for role in roles + list(HISTORY if sheet.has(*HISTORY) else ())})
    if sheet.has("event") or not sheet.has("time_max"):
        text = sheet.text("event")
        columns["event"] = sheet.numbers("event", text.str.lower().map(_SEEN).fillna(text))
    else:
        sheet.refuse(
            columns.time_max.isna(), "time_max is missing. Write inf if the event was not seen, or add an event column"
        )
    columns.attrs |= time_unit(sheet.used["time"])
    return columns

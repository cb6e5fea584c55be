"""Works out each row's exposure, as a window at a dose rate or as an acute dose, from the columns that cohorts keep."""

import re

import numpy as np
import pandas as pd

from infer.reading import headers
from infer.reading.cells import words_in
from infer.reading.exposure_roles import is_given
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, plural

_NUMBER = r"(\d+(?:\.\d+)?)"
_CLOSED_CLASS = re.compile(rf"{_NUMBER} ?(?:[-–]|to) ?{_NUMBER}")
_LOWEST_CLASS = re.compile(rf"(?:<=?|≤) ?{_NUMBER}")
_OPEN_CLASS = re.compile(rf"{_NUMBER} ?\+|(?:>=?|≥) ?{_NUMBER}")
_OPEN_CLASS_FACTOR = 1.2  # times its lower limit: the convention of Berlin, Longnecker and Greenland (1993)
_ROUNDING = 1e-9  # Ages that differ by less than this, after a sum, are the same age.


def history(sheet: Sheet, ages: pd.Series, last_age: float, are_means: bool = False) -> pd.DataFrame:
    """Return `exposure` with `exposure_at`, or with `exposure_from` and `exposure_to`.

    `ages` are those from which a time since exposure counts back, and `last_age` is the end of all follow-up. With
    `are_means`, the rows are cells at these mean ages, and an exposure that lasts until then covers the whole cell.
    """
    doses = _doses(sheet)
    start, end = _start_and_end(sheet, ages)
    is_exposed = doses != 0
    sheet.refuse(is_exposed & start.isna(), "the age at exposure is missing. Fill it in or remove the row")
    sheet.refuse(is_exposed & (start < 0), "the exposure starts before age 0. Correct it")
    start = start.fillna(0.0)
    if end is None:
        sheet.notices.add("Took each exposure as an acute dose, in the file's own unit, at the age exposure_at.")
        return pd.DataFrame({"exposure": doses, "exposure_at": start})

    goes_on = end.isna()
    if are_means:
        goes_on |= (end >= ages - _ROUNDING) & (end >= start)
    if (goes_on & is_exposed).any():
        rows = plural((goes_on & is_exposed).sum(), "row")
        sheet.notices.add(f"The exposure has not stopped in {rows}, so it lasts to the end of follow-up.")
    end = end.mask(goes_on, np.maximum(start, np.ceil(last_age)))
    _warn_if_total_dose(sheet)
    return pd.DataFrame({"exposure": doses, "exposure_from": start, "exposure_to": end})


def values(sheet: Sheet, role: str) -> pd.Series | None:
    """Return the numbers of a role, from its column or its constant, or None if it has neither."""
    if role in sheet.constants:
        return pd.Series(sheet.constants[role], sheet.frame.index)
    return sheet.numbers(role) if is_given(sheet, role) else None


def age_at_start(sheet: Sheet) -> pd.Series | None:
    """Return the age at which the exposure happened or began, if the sheet states it."""
    if is_given(sheet, "exposure_from"):
        return values(sheet, "exposure_from")
    return values(sheet, "exposure_at")


def _start_and_end(sheet: Sheet, ages: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Return the ages at which the exposure starts and ends. The end is NaN if it goes on, and None for an acute dose."""
    start = age_at_start(sheet)
    end = values(sheet, "exposure_to")
    if start is not None and end is not None:
        return start, end
    duration = values(sheet, "exposure_duration")
    if start is not None and duration is not None:
        sheet.notices.add("Took the end of each exposure as its start plus its duration.")
        return start, start + duration
    if start is not None and not is_given(sheet, "exposure_from"):
        return start, None

    since = values(sheet, "time_since_exposure") if end is None else None
    if since is not None:
        sheet.notices.add("Took the age at which exposure ended as the row's age less the time since exposure.")
        end = ages - since
    if end is None:
        end = ages * np.nan
    if start is not None:
        return start, end
    if duration is not None:
        sheet.notices.add("Took the start of each exposure as its end, or else the row's age, less its duration.")
        return end.fillna(ages) - duration, end
    if since is None:
        raise InputError(
            f"{sheet.source} does not say when the exposure started. Give --column exposure_from=HEADER, or a number "
            "as in --column exposure_from=0."
        )
    return end, None


def _doses(sheet: Sheet) -> pd.Series:
    """Return the doses or dose rates, with one number standing for each class such as 5-9 or 35+."""
    if "exposure" in sheet.constants:
        return pd.Series(sheet.constants["exposure"], sheet.frame.index)
    middles = {}
    open_classes = {}
    for cell in words_in(sheet.text("exposure")):
        if match := _CLOSED_CLASS.fullmatch(cell):
            middles[cell] = (float(match[1]) + float(match[2])) / 2
        elif match := _LOWEST_CLASS.fullmatch(cell):
            middles[cell] = float(match[1]) / 2
        elif match := _OPEN_CLASS.fullmatch(cell):
            open_classes[cell] = _OPEN_CLASS_FACTOR * float(match[1] or match[2])
    if middles:
        readings = listed(f"{cell} as {dose:g}" for cell, dose in middles.items())
        sheet.notices.add(f"Took each class of dose at its midpoint: {readings}.")
    for cell, dose in open_classes.items():
        sheet.notices.add(
            f"Took the open class of dose {cell} as {dose:g}, which is {_OPEN_CLASS_FACTOR:g} times its lower limit. "
            "If you know its mean dose, write that in its place."
        )
    doses = sheet.numbers("exposure", words=middles | open_classes)
    sheet.refuse(doses.isna(), "the dose is missing. Fill it in, with 0 for no exposure, or remove the row")
    return doses


def _warn_if_total_dose(sheet: Sheet) -> None:
    """Warn if the column that is taken for the rate during a window is named like a total dose."""
    header = sheet.used.get("exposure")
    if header and headers.names_role(header, "dose") and not re.search(r"/|\bper\b", header):
        sheet.notices.warn(
            f"{header!r} is taken as the dose rate during the exposure. If it is the total dose, divide it by the "
            "duration. If it is the rate, call the column exposure."
        )

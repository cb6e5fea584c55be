"""Decides which columns of a cohort's table give its history of exposure.

Headers such as "dose" and "age start" mean other things in other tables, so they take these roles only together.
"""

import re
from dataclasses import replace

from infer.reading import headers
from infer.reading.sheet import Sheet
from infer.support.messages import InputError

STARTS = ("exposure_from", "exposure_at")
SPANS = ("exposure_duration", "time_since_exposure")
TIMING = (*STARTS, "exposure_to", *SPANS, "exposure_year")
ROLES = ("exposure", *TIMING)  # Each of these may be given as a number, which then holds for every row.

_NEEDED_ROLES = ("person_years", "time")  # The only column for one of these is never taken for an exposure.


def settle(sheet: Sheet) -> bool:
    """Return whether the sheet has a history of exposure. If it has, record the column of each role as chosen."""
    if "exposure" in sheet.chosen and not is_given(sheet, "exposure"):
        return False
    is_asked = any(is_given(sheet, role) for role in TIMING)
    found = {role: _usual_headers(sheet, role) for role in ROLES if role not in sheet.chosen}
    has_end = any(found.get(role) for role in ("exposure_to", "exposure_duration"))
    if found.get("exposure_from") == [] and (has_end or is_asked or is_given(sheet, "exposure")):
        found["exposure_from"] = _bare_starts(sheet)
    has_dose = is_given(sheet, "exposure") or bool(found["exposure"])
    has_ages = is_asked or any(found.get(role) for role in STARTS)

    if is_asked and not has_dose:
        raise InputError(
            f"{sheet.source} has no dose among {sheet.quoted}. Name it with --column exposure=HEADER, or give "
            "--column exposure=1 if everyone had the same."
        )
    if is_given(sheet, "exposure") and not (has_ages or any(found.get(role) for role in SPANS)):
        raise InputError(
            f"{sheet.source} does not say when the exposure was. Give --column exposure_from=HEADER for the age at which "
            "it started, or --column exposure_at=HEADER for an acute dose. A number may stand for the header."
        )
    if not (has_dose and (has_ages or is_given(sheet, "exposure"))):
        return False
    for role, names in found.items():
        if len(names) > 1:
            raise InputError(
                f"{sheet.source}: {names[0]!r} and {names[1]!r} could each be the {role} column. "
                f'Choose one with --column "{role}={names[0]}", or give --column exposure=none.'
            )
        sheet.chosen[role] = names[0] if names else None
    return True


def is_given(sheet: Sheet, role: str) -> bool:
    """Return whether a column or a number has been chosen for the role."""
    return role in sheet.constants or sheet.chosen.get(role) is not None


def _usual_headers(sheet: Sheet, role: str) -> list[str]:
    """Return the headers that name the role best in a table of exposures, and are not needed for another role."""
    names = replace(sheet, kind=headers.EXPOSURES).candidates(role)
    needed = [sheet.candidates(other) for other in _NEEDED_ROLES]
    if sheet.kind == "incidence":
        needed = needed[:1]
    return [name for name in names if [name] not in needed]


def _bare_starts(sheet: Sheet) -> list[str]:
    """Return the headers such as "age start", unless they start the age bands or an exposure's start is known."""
    starts_bands = sheet.kind == "incidence" and sheet.has("age_to")
    if starts_bands or is_given(sheet, "exposure_at"):
        return []
    return [name for name in sheet.unchosen() if re.fullmatch(headers.AGE_AT_START, headers.words(name))]

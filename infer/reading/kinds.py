"""Decides which kind of table a sheet holds, and lists the functions that read each kind."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from infer.reading import aberrations, events, incidence, radiation, repair_log
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import Table
from infer.tables.events import EventTimes
from infer.tables.incidence import Incidence
from infer.tables.radiation import Aberrations, Colonies, SurvivingFraction, TumourControl
from infer.tables.repair_log import RepairLog


@dataclass(frozen=True)
class Kind:
    """How to recognise and read one kind of table."""

    table: type[Table]
    looks_like: Callable[[Sheet], bool]  # whether a sheet's headers are those of this kind
    # Takes the sheet and the options, and returns the standard columns, with the table's settings as their `attrs`.
    columns: Callable[..., pd.DataFrame]
    options: tuple[str, ...] = ()  # the keywords of infer.read that this kind takes, and some others do not


def _looks_like_colonies(sheet: Sheet) -> bool:
    return sheet.has("colonies")


def _looks_like_aberrations(sheet: Sheet) -> bool:
    return radiation.has_dose(sheet) and (sheet.has("aberrations") or bool(aberrations.distribution_headers(sheet)))


def _looks_like_tumour_control(sheet: Sheet) -> bool:
    return radiation.has_dose(sheet) and sheet.has("controlled")


def _looks_like_fractions(sheet: Sheet) -> bool:
    """Return whether the sheet has surviving fractions, and not the colony counts, which would say more."""
    return sheet.has("fraction") and not sheet.has("colonies")


_KINDS = [
    Kind(
        Incidence,
        incidence.looks_like,
        incidence.incidence_columns,
        ("ages", "open_end", "population", "age_codes", "suppressed"),
    ),
    Kind(EventTimes, events.looks_like, events.event_columns, ("event", "dates")),
    Kind(RepairLog, repair_log.looks_like, repair_log.log_columns, ("fleet", "window", "dates")),
    Kind(Colonies, _looks_like_colonies, radiation.colonies_columns, ("too_many", "fractions")),
    Kind(Aberrations, _looks_like_aberrations, radiation.aberration_columns, ("fractions",)),
    Kind(TumourControl, _looks_like_tumour_control, radiation.control_columns, ("fractions",)),
    Kind(SurvivingFraction, _looks_like_fractions, radiation.fraction_columns, ("fractions",)),
]
KINDS = {kind.table.kind: kind for kind in _KINDS}


def kind_of(sheet: Sheet, stated: str | None) -> Kind:
    """Return the kind of table that the user stated, that a format set, or that the headers show. The sheet records it."""
    if stated is not None and stated not in KINDS:
        raise unknown("kind of table", stated, KINDS)
    sheet.kind = stated or sheet.kind or _guess(sheet)
    return KINDS[sheet.kind]


def _guess(sheet: Sheet) -> str:
    """Return the one kind that fits the headers that mean the same in any table or, failing that, its own further ones."""
    possible = [name for name, kind in KINDS.items() if kind.looks_like(sheet)]
    if not possible:
        possible = [name for name, kind in KINDS.items() if kind.looks_like(replace(sheet, kind=name))]
    if len(possible) == 1:
        return possible[0]
    if possible:
        raise InputError(f"{sheet.source} could be read as {listed(possible)} data. Choose with --kind {possible[0]}.")
    if sheet.frame.columns[0] == "column 1" and not any(sheet.written.values()):  # there is no header
        example = "--column dose=#1 --column fraction=#2"
    else:
        example = "--column cases=Deaths or --column colonies=Count"
    raise InputError(
        f"Cannot tell what {sheet.source} holds from its headers, {sheet.quoted}. Name the columns with --column "
        f"ROLE=HEADER, as in {example}; for times with no "
        "censoring, add --column event=none. If that is not its header, give --header LINE."
    )

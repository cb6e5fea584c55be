"""Which kind of table a sheet holds, and who builds it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from infer.reading import events, incidence, radiation, repair_log
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import Table
from infer.tables.events import EventTimes
from infer.tables.incidence import Incidence
from infer.tables.radiation import Aberrations, Colonies, SurvivingFraction, TumourControl
from infer.tables.repair_log import RepairLog


@dataclass(frozen=True)
class Kind:
    table: type[Table]
    fits: Callable[[Sheet], bool]
    columns: Callable[..., pd.DataFrame]
    options: tuple[str, ...] = ()  # of infer.read, which only this kind takes


_KINDS = [
    Kind(
        Incidence,
        incidence.looks_like,
        incidence.incidence_columns,
        ("ages", "open_end", "population", "age_codes", "suppressed"),
    ),
    Kind(EventTimes, events.looks_like, events.event_columns, ("event", "dates")),
    Kind(RepairLog, repair_log.looks_like, repair_log.log_columns, ("fleet", "window", "dates")),
    Kind(Colonies, lambda sheet: sheet.has("colonies"), radiation.colonies_columns, ("too_many", "fractions")),
    Kind(
        Aberrations,
        lambda sheet: (
            radiation.has_dose(sheet) and (sheet.has("aberrations") or bool(radiation.distribution_headers(sheet)))
        ),
        radiation.aberration_columns,
        ("fractions",),
    ),
    Kind(
        TumourControl,
        lambda sheet: radiation.has_dose(sheet) and sheet.has("controlled"),
        radiation.control_columns,
        ("fractions",),
    ),
    Kind(
        SurvivingFraction,
        lambda sheet: sheet.has("fraction") and not sheet.has("colonies"),
        radiation.fraction_columns,
        ("fractions",),
    ),
]
KINDS = {kind.table.kind: kind for kind in _KINDS}


def kind_of(sheet: Sheet, stated: str | None) -> Kind:
    """By the headers that mean the same in any table; failing that, by those that each kind allows."""
    if stated is not None and stated not in KINDS:
        raise unknown("kind of table", stated, KINDS)
    found = (
        [stated or sheet.kind] if stated or sheet.kind else [name for name, kind in KINDS.items() if kind.fits(sheet)]
    )
    found = found or [name for name, kind in KINDS.items() if kind.fits(replace(sheet, kind=name))]
    if len(found) > 1:
        raise InputError(f"{sheet.source} could be read as {listed(found)} data. Choose with --kind {found[0]}.")
    if not found:
        first = next(iter(sheet.frame))
        example = (
            "--column dose=#1 --column fraction=#2" if first == "column 1" and not any(sheet.written.values()) else None
        )
        raise InputError(
            f"Cannot tell what {sheet.source} holds from its headers, {sheet.quoted}. Name the columns with --column "
            f"ROLE=HEADER, as in {example or '--column cases=Deaths or --column colonies=Count'}; for times with no "
            "censoring, add --column event=none. If that is not its header, give --header LINE."
        )
    sheet.kind = found[0]
    return KINDS[str(found[0])]

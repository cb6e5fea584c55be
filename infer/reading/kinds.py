"""Which kind of table a sheet holds, and who builds it."""

from collections.abc import Callable
from dataclasses import dataclass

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
    Kind(Incidence, incidence.looks_like, incidence.incidence_columns, ("ages", "open_end", "population")),
    Kind(EventTimes, events.looks_like, events.event_columns),
    Kind(RepairLog, repair_log.looks_like, repair_log.log_columns, ("fleet", "window", "dates")),
    Kind(Colonies, lambda sheet: sheet.has("colonies"), radiation.colonies_columns, ("too_many",)),
    Kind(
        Aberrations,
        lambda sheet: (
            radiation.has_dose(sheet) and (sheet.has("aberrations") or bool(radiation.distribution_headers(sheet)))
        ),
        radiation.aberration_columns,
    ),
    Kind(TumourControl, lambda sheet: radiation.has_dose(sheet) and sheet.has("controlled"), radiation.control_columns),
    Kind(
        SurvivingFraction, lambda sheet: sheet.has("fraction") and not sheet.has("colonies"), radiation.fraction_columns
    ),
]
KINDS = {kind.table.kind: kind for kind in _KINDS}


def kind_of(sheet: Sheet, stated: str | None) -> Kind:
    if stated is not None:
        if stated not in KINDS:
            raise unknown("kind of table", stated, KINDS)
        return KINDS[stated]
    found = [name for name, kind in KINDS.items() if kind.fits(sheet)]
    if len(found) > 1:
        raise InputError(f"{sheet.source} could be read as {listed(found)} data. Choose with --kind {found[0]}.")
    if not found:
        raise InputError(
            f"Cannot tell what {sheet.source} holds from its headers, {listed(map(repr, sheet.frame.columns), 12)}. "
            "Name the columns with --column ROLE=HEADER, as in --column cases=Deaths or --column colonies=Count."
        )
    return KINDS[found[0]]

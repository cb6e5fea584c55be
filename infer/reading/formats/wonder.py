"""Reads CDC WONDER's exports of incidence and of mortality."""

from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed

# The range of a suppressed count, by the header of the counts: "Count" for incidence, and "Deaths" for mortality.
_SUPPRESSED = {"count": (1, 15), "deaths": (1, 9)}


def on_sheet(sheet: Sheet) -> None:
    """Supply the range of suppressed counts, and warn if the export hides rows with few cases."""
    if not _is_export(sheet):
        return
    sheet.kind = "incidence"
    if not sheet.has_age:
        raise InputError(
            f"{sheet.source} has no age column among {sheet.quoted}. Export again from CDC WONDER with 'Group Results By' "
            "set to Age Groups, and with zero and suppressed values shown."
        )
    if sheet.has("cases") and not sheet.suppressed and "fewer than" not in sheet.notes:
        sheet.suppressed = _SUPPRESSED.get(sheet.candidates("cases")[0].lower())
    hidden = [option.lower() for option in ("Zero Values", "Suppressed") if f"Show {option}: False" in sheet.notes]
    if hidden:
        sheet.notices.warn(
            f"this export hides rows with {listed(hidden)} counts. Absent rows are not "
            "read as zero, so rates are biased upwards where counts are small. Export again with both shown, or keep "
            "to ages where no row is missing (--ages)."
        )


def _is_export(sheet: Sheet) -> bool:
    """Return whether the footer names WONDER or, without a footer, there are pairs such as "Sex" and "Sex Code"."""
    if "wonder.cdc.gov" in sheet.notes:
        return True
    has_code_columns = any(f"{header} Code" in sheet.frame for header in sheet.frame)
    return has_code_columns and (sheet.has("cases") or sheet.has("rate"))

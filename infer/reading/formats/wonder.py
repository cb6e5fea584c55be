"""CDC WONDER's exports of incidence and of mortality."""

from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed


def on_sheet(sheet: Sheet) -> None:
    if "wonder.cdc.gov" not in sheet.notes and not any(f"{name} Code" in sheet.frame for name in sheet.frame):
        return
    if "wonder.cdc.gov" not in sheet.notes and not (sheet.has("cases") or sheet.has("rate")):
        return
    sheet.kind = "incidence"
    if not (sheet.has("age") or sheet.has("age_from")):
        raise InputError(
            f"{sheet.source} has no age column among {sheet.quoted}. Export again from CDC WONDER with 'Group Results By' "
            "set to Age Groups, and with zero and suppressed values shown."
        )
    counted = [header.lower() for header in sheet.candidates("cases")[:1]]
    if "fewer than" not in sheet.notes:
        sheet.suppressed = sheet.suppressed or {"count": (1, 15), "deaths": (1, 9)}.get("".join(counted))
    if hidden := [what for what in ("Zero Values", "Suppressed") if f"Show {what}: False" in sheet.notes]:
        sheet.warn(
            f"this export hides rows with {listed(each.lower() for each in hidden)} counts. Absent rows are not "
            "read as zero, so rates are biased upwards where counts are small. Export again with both shown, or keep "
            "to ages where no row is missing (--ages)."
        )

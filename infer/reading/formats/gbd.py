"""Reads exports of the Global Burden of Disease, which give each estimate's number and rate on separate rows."""

import re

from infer.reading.reshaping import spread
from infer.reading.sheet import Sheet
from infer.support.messages import InputError


def on_sheet(sheet: Sheet) -> None:
    """Keep the numbers and rates of new cases or deaths, and put each number beside its rate."""
    names = {name.lower().removesuffix("_name"): name for name in sheet.frame}
    if not {"measure", "metric", "val", "age"} <= set(names):
        return
    metric = sheet.frame[names["metric"]].str.lower()
    measure = sheet.frame[names["measure"]].str.lower()
    if not {"number", "rate"} <= set(metric):
        raise InputError(
            f"{sheet.source} is from the Global Burden of Disease, and person-years follow only from both its metrics "
            "Number and Rate. Download it again with both."
        )
    sheet.leave_out(
        ~(metric.isin(["number", "rate"]) & measure.isin(["incidence", "deaths"])),
        "not a number or rate of new cases or deaths",
    )
    sheet.leave_out(sheet.frame[names["age"]].str.lower().str.contains("standardi"), "an age-standardised rate")
    codes = [header for header in sheet.frame if re.fullmatch(r"\w+_id", header.lower())]
    sheet.drop(codes, "left out: the code of a label")
    limits = [names[limit] for limit in ("upper", "lower") if limit in names]
    sheet.drop(limits, "left out: the uncertainty of the estimate")

    roles = {cell: "cases" if cell.lower() == "number" else "rate" for cell in sheet.frame[names["metric"]].unique()}
    spread(sheet, names["metric"], names["val"], roles)
    sheet.kind = "incidence"
    sheet.fractional = True
    if not sheet.decimal and sheet.separator == ",":
        sheet.decimal = "."
    sheet.units.setdefault("rate", "100000")
    sheet.notices.warn(
        "Global Burden of Disease figures are modelled estimates, not counts. They are smoothed over age, so a good fit "
        "and a narrow interval mean little."
    )

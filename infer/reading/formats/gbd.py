"""Global Burden of Disease: each estimate's number and rate on rows of their own."""

import re

from infer.reading.layouts import spread
from infer.reading.sheet import Sheet
from infer.support.messages import InputError


def on_sheet(sheet: Sheet) -> None:
    names = {name.lower().removesuffix("_name"): name for name in sheet.frame}
    if not {"measure", "metric", "val", "age"} <= set(names):
        return
    metric, measure = (sheet.frame[names[each]].str.lower() for each in ("metric", "measure"))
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
    sheet.drop([name for name in sheet.frame if re.fullmatch(r"\w+_id", name.lower())], "left out: the code of a label")
    sheet.drop(
        [names[each] for each in ("upper", "lower") if each in names], "left out: the uncertainty of the estimate"
    )
    renamed = {cell: "cases" if cell.lower() == "number" else "rate" for cell in sheet.frame[names["metric"]].unique()}
    spread(sheet, names["metric"], names["val"], renamed)
    sheet.kind, sheet.fractional, sheet.decimal = (
        "incidence",
        True,
        sheet.decimal or ("." if sheet.separator == "," else None),
    )
    sheet.units.setdefault("rate", "100000")
    sheet.warn(
        "Global Burden of Disease figures are modelled estimates, not counts. They are smoothed over age, so a good fit "
        "and a narrow interval mean little."
    )

"""The Human Mortality Database: Year, Age, Female, Male and Total, under a title that says what they hold."""

import re

from infer.reading.layouts import stack
from infer.reading.sheet import Sheet

_HOLDS = {"death rates": "rate", "deaths": "deaths", "exposure": "person_years", "population": "population"}


def on_sheet(sheet: Sheet) -> None:
    names = {name.lower(): name for name in sheet.frame}
    found = re.search("|".join(_HOLDS), sheet.notes.lower())
    if not found or not {"year", "age", "female", "male", "total"} <= set(names):
        return
    sheet.drop([names["total"]], "left out: a total of other columns")
    stack(sheet, [({"sex": sex.capitalize()}, {_HOLDS[found[0]]: names[sex]}) for sex in ("female", "male")], "sex")
    sheet.kind, sheet.fractional = "incidence", True
    sheet.units.setdefault("rate", "1")

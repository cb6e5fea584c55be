"""Reads the Human Mortality Database: Year, Age, Female, Male and Total, under a title that says what they hold."""

import re

from infer.reading.reshaping import Block, stack
from infer.reading.sheet import Sheet

# The words that a title may have, each with the header that the numbers then get.
_CONTENTS = {"death rates": "rate", "deaths": "deaths", "exposure": "person_years", "population": "population"}


def on_sheet(sheet: Sheet) -> None:
    """Stack the columns of the two sexes under the name that the title gives, and leave out their total."""
    names = {name.lower(): name for name in sheet.frame}
    title_words = re.search("|".join(_CONTENTS), sheet.notes.lower())
    if not title_words or not {"year", "age", "female", "male", "total"} <= set(names):
        return
    sheet.drop([names["total"]], "left out: a total of other columns")
    new_header = _CONTENTS[title_words[0]]
    blocks = [Block({"sex": sex.capitalize()}, {new_header: names[sex]}) for sex in ("female", "male")]
    stack(sheet, blocks, "sex")
    sheet.kind = "incidence"
    sheet.fractional = True
    sheet.units.setdefault("rate", "1")

"""Reads Public Health Scotland's open data: a count and a rate per 100,000 for each age, beside standardised summaries."""

import re

from infer.reading.sheet import Sheet

# Crude rates, age-standardised rates, standardised ratios, and quality flags.
_SUMMARY = r"crude.?rate.*|[ew]asr.*|standardi[sz]ed.*|s[im]r.*|.*qf"


def on_sheet(sheet: Sheet) -> None:
    """Leave out the summaries over all ages, and supply the unit of the rates."""
    if not any(re.fullmatch(r"(incidence|mortality)rateage\w+", name.lower()) for name in sheet.frame):
        return
    summaries = [name for name in sheet.frame if re.fullmatch(_SUMMARY, name.lower())]
    sheet.drop(summaries, "left out: a summary over all ages, or a quality flag")
    sheet.units.setdefault("rate", "100000")

"""Finds a standard population by its name, or reads the user's own from a mapping, a DataFrame or a file."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from infer.reading.bands import bands_of
from infer.reading.reader import prepare
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed
from infer.tables.frames import is_frame
from infer.tables.standards import STANDARDS, Standard

type StandardSource = str | os.PathLike[str] | Mapping[str, float] | pd.DataFrame | Standard | None

# The spellings of each name, in lower case, without punctuation and without the words "standard" and "population".
_SPELLINGS = {
    "segi": r"(segis?)?(doll)?(world)?(segi)?(1960)?",
    "who2000": r"(world)?who(world)?(2000(2025)?)?",
    "europe2013": r"(europe|european|esp|eu|eurostat)(2013)?|2013(europe|european|esp)",
    "us2000": r"usa?(2000)?|2000usa?",
}
_WEIGHT_HEADER = re.compile(r"weight|standard|std|pop|share|percent", re.IGNORECASE)


def standard_named(given: StandardSource = None) -> Standard:
    """Return the standard population that has this name, by default Segi's, or the one that has these weights.

    Weights are a mapping such as {"30-34": 6000}, or a DataFrame or file with a column of age bands and one of weights.
    """
    if given is None:
        return STANDARDS["segi"]
    if isinstance(given, Standard):
        return given
    if isinstance(given, str) and (name := _name_spelled(given)):
        return STANDARDS[name]
    if isinstance(given, Mapping | pd.Series):
        weights = pd.DataFrame(list(given.items()), columns=["age", "weight"])
        return _standard_in(prepare(weights, {}, as_it_is=True)[0], "your own standard")
    if is_frame(given):
        return _standard_in(prepare(given, {}, as_it_is=True)[0], "your own standard")
    if isinstance(given, str | os.PathLike) and Path(given).is_file():
        return _standard_in(prepare(given, {}, as_it_is=True)[0], f"the standard in {Path(given).name}")
    raise InputError(
        f"There is no standard population or file called {str(given)!r}. The names are {listed(STANDARDS)}. For your "
        "own, give a CSV file with the columns age and weight."
    )


def _name_spelled(text: str) -> str | None:
    """Return the name of the published standard that this text means, if there is one."""
    letters = re.sub(r"standard|population|[\s_'()-]", "", text.lower())
    return next((name for name, pattern in _SPELLINGS.items() if letters and re.fullmatch(pattern, letters)), None)


def _standard_in(sheet: Sheet, title: str) -> Standard:
    """Return the standard in a sheet that has a row for each age group."""
    if not (sheet.has("age") or sheet.has("age_from")):
        raise InputError(f"Cannot find the ages of {title}. Give it the columns age, as in 30-34, and weight.")
    groups = bands_of(sheet, None)
    groups["people"] = pd.to_numeric(sheet.frame[_weight_header(sheet, title)], errors="coerce")
    groups = groups.sort_values("age_from")
    if not (np.isfinite(groups.people) & (groups.people >= 0)).all():
        raise InputError(f"Each weight of {title} must be a number that is not negative, such as 6000 or 0.06.")
    overlaps = groups.age_from < groups.age_to.shift()
    if overlaps.any() or not (groups.age_from < groups.age_to).all():
        raise InputError(f"The age groups of {title} overlap or are reversed. Give each once, as in 30-34 and 35-39.")
    return Standard(title, tuple(groups.age_from), tuple(groups.age_to), tuple(groups.people))


def _weight_header(sheet: Sheet, title: str) -> str:
    """Return the header of the weights: the only one besides the ages, or else the only one that is named like them."""
    age_headers = [sheet.used.get(role) for role in ("age", "age_from", "age_to")]
    headers = [header for header in sheet.frame if header not in age_headers]
    if len(headers) > 1:
        headers = [header for header in headers if _WEIGHT_HEADER.search(header)]
    if len(headers) != 1:
        raise InputError(
            f"Cannot tell which column holds the weights of {title}. Keep only the columns age and weight."
        )
    return headers[0]

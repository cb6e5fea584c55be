"""Reads the cells of a cohort's table of person-years, each of which has a mean age in place of an age band."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infer.reading import exposures, headers
from infer.reading.exposure_roles import is_given
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed

# years, on each side of a mean age. The mean hazard over so narrow a band is the hazard at its middle, to 1 in 10,000.
_HALF_WIDTH = 0.05
# The half of the cells with fewer person-years holds under this share of a count of cases, and about half of a
# covariate such as sex. A judgement.
_SHARE_IN_SMALL_CELLS = 1 / 3
_FEWEST_OTHER_OUTCOMES = 3  # A judgement: one or two such columns may well be covariates.


def mean_ages(sheet: Sheet, has_history: bool, age_codes: str | None) -> pd.Series | None:
    """Return the mean age of each cell, or None if the rows are age bands."""
    if "mean_age" not in sheet.chosen and (has_history or not sheet.has_age):
        sheet.chosen["mean_age"] = replace(sheet, kind=headers.EXPOSURES).find("mean_age")
    if sheet.has("mean_age"):
        return sheet.numbers("mean_age")
    if not has_history or age_codes or sheet.has("age_from"):
        return None
    if not sheet.has_age:
        return _attained_ages(sheet)
    ages = sheet.values_of(sheet.candidates("age")[0])
    return sheet.numbers("age") if ages is not None and _are_means(sheet, ages) else None


def _are_means(sheet: Sheet, ages: pd.Series) -> bool:
    """Return whether lone ages are means: they are unevenly spaced, or those still exposed have them as their end."""
    steps = np.diff(np.unique(ages.dropna()))
    if len(steps) > 1 and not np.allclose(steps, steps[0]):
        return True
    ends = exposures.values(sheet, "exposure_to")
    return ends is not None and not (ends > ages).any() and ages[ends == ages].nunique() > 1


def _attained_ages(sheet: Sheet) -> pd.Series:
    """Return each cell's age, from its age at exposure and the time that has passed since."""
    start = exposures.age_at_start(sheet)
    if start is not None and is_given(sheet, "exposure_year"):
        sheet.notices.add("Took each age as the age at exposure, plus the calendar year less the year of exposure.")
        return start + sheet.numbers("period") - exposures.values(sheet, "exposure_year")
    if start is not None and is_given(sheet, "time_since_exposure") and not is_given(sheet, "exposure_from"):
        sheet.notices.add("Took each age as the age at exposure plus the time since exposure.")
        return start + exposures.values(sheet, "time_since_exposure")
    raise InputError(
        f"{sheet.source} has no attained age among {sheet.quoted}. Name it with --column age=HEADER. If it follows "
        "from the calendar year, give the year of exposure, as in --column exposure_year=1945."
    )


def narrow_bands(sheet: Sheet, ages: pd.Series) -> pd.DataFrame:
    """Return the columns `age_from` and `age_to` of bands around the mean ages, so narrow that no two ages overlap."""
    sheet.refuse(~(ages > 0), "the mean age is missing or not above zero. Correct it or remove the row")
    steps = np.diff(np.unique(ages.round(6)), prepend=0)  # Closer ages differ only by the rounding of a sum.
    half_width = min(_HALF_WIDTH, steps.min() / 2)
    sheet.notices.add("Took each row as a cell of person-years at its mean age, which becomes a narrow age band.")
    return pd.DataFrame({"age_from": ages - half_width, "age_to": ages + half_width})


def leave_out_other_outcomes(sheet: Sheet, person_years: pd.Series) -> None:
    """Leave out the counts of other diseases that follow the person-years, which would be mistaken for groups."""
    if "person_years" not in sheet.used:
        return
    names = list(sheet.frame)
    later = names[names.index(sheet.used["person_years"]) + 1 :]
    is_small = person_years <= person_years.median()
    outcomes = [name for name in sheet.spare() if name in later and _counts_cases(sheet.values_of(name), is_small)]
    if len(outcomes) >= _FEWEST_OTHER_OUTCOMES:
        sheet.drop(outcomes, "left out: counts of another outcome")
        sheet.notices.add(
            f"Left out {listed(map(repr, outcomes))}, which look like counts of other outcomes. To fit one, give "
            "--column cases=HEADER. To keep one as a covariate, move it before the person-years."
        )


def _counts_cases(values: pd.Series | None, is_small: pd.Series) -> bool:
    """Return whether a column holds whole numbers that lie mostly in the cells with many person-years."""
    if values is None or not ((values >= 0) & (values % 1 == 0)).all():
        return False
    return bool(values[is_small].sum() <= _SHARE_IN_SMALL_CELLS * values.sum())

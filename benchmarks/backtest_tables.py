"""Series whose last years are held back to test forecasts, and the baselines' forecasts of them.

Run this file for the baselines' errors. The data are other people's, and are kept outside the repository in ../shared.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from baselines import nordpred

LIVER = Path(__file__).absolute().parents[2] / "shared/data/incidence/ci5_liver_annual.csv"
YEARS_HELD_BACK = 10
PERIOD_YEARS = 5
SEXES = {1: "men", 2: "women"}


def liver_series() -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Yield the name, the past and the held-back years of liver cancer in each population and sex, as annual rows."""
    for (population, sex), rows in pd.read_csv(LIVER).groupby(["population", "sex"]):
        rows = rows[rows.person_years > 0]  # Mumbai gives cases at ages 80-84, but no population.
        rows = rows[["age_from", "age_to", "cases", "person_years", "period"]]
        is_past = rows.period <= rows.period.max() - YEARS_HELD_BACK
        yield f"{population}, {SEXES[sex]}", rows[is_past], rows[~is_past]


def by_period(rows: pd.DataFrame, column: str) -> np.ndarray:
    """Return a column as age bands × five-year periods counted back from the end. Early years left over are dropped."""
    annual = rows.pivot(index="age_from", columns="period", values=column)
    if annual.isna().any(axis=None) or (np.diff(annual.columns) != 1).any():
        raise ValueError("Give a row for every age band in every year.")
    whole_periods = annual.to_numpy(float)[:, annual.shape[1] % PERIOD_YEARS :]
    return whole_periods.reshape(len(annual), -1, PERIOD_YEARS).sum(axis=2)


def observed_total(held_back: pd.DataFrame) -> float:
    """Return the cases in the last five held-back years."""
    return float(by_period(held_back, "cases")[:, -1].sum())


def nordpred_total(past: pd.DataFrame, held_back: pd.DataFrame) -> float:
    """Return Nordpred's forecast of the cases in the last five held-back years.

    As in Nordpred's own example, the youngest band of the fit is not forecast by the model, since its last cohort rests
    on one cell.
    """
    cases = nordpred.forecast(
        by_period(past, "cases"),
        by_period(past, "person_years"),
        by_period(held_back, "person_years"),
        first_estimated_band=0,
        first_used_band=1,
    )
    return float(cases[:, -1].sum())


def unchanged_total(past: pd.DataFrame, held_back: pd.DataFrame) -> float:
    """Return the cases in the last five held-back years, if the rates of the last five past years were to continue."""
    rates = by_period(past, "cases")[:, -1] / by_period(past, "person_years")[:, -1]
    return float(rates @ by_period(held_back, "person_years")[:, -1])


if __name__ == "__main__":
    for label, total in (("Nordpred", nordpred_total), ("Unchanged rates", unchanged_total)):
        errors = np.abs([np.log(total(past, later) / observed_total(later)) for _, past, later in liver_series()])
        print(
            f"{label}, {len(errors)} series: median absolute log error {np.median(errors):.3f}, mean {errors.mean():.3f}"
        )

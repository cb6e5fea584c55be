"""The result of asking what to measure next."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False)
class Suggestion:
    """Made by `infer.suggest`. `measurements` lists the conditions, each with its number of `repeats`.

    `width` is that of the target's interval afterwards, as a share of today's, on the log scale if it is positive.
    `width_if_even` is what as many measurements would give, spread evenly over the present design.
    """

    target: str
    measurements: pd.DataFrame
    width: float
    width_if_even: float
    verdict: str
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `multihit suggest --json` prints them. An acute dose has no rate."""
        rows = self.measurements.astype(object).where(self.measurements != np.inf, None).to_dict("records")
        return vars(self) | {"measurements": rows}

    def __repr__(self) -> str:
        table = self.measurements.replace(np.inf, np.nan).to_string(index=False, float_format="{:g}".format, na_rep="-")
        return f"{table}\n\n{self.verdict}" if len(self.measurements) else self.verdict

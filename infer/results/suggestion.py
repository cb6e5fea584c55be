"""The result of asking what to measure next."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False)
class Suggestion:
    """The further measurements that would narrow the interval of a `target` quantity most. Made by `infer.suggest`.

    `measurements` lists the conditions to measure at, each with its number of `repeats`.
    `width` is the expected width of the target's interval after them, as a share of its present width. For a positive
    target, widths are on the log scale. `width_if_even` is the same share for as many measurements spread evenly over
    the present design. `verdict` gives the conclusion in words.
    """

    target: str
    measurements: pd.DataFrame
    width: float
    width_if_even: float
    verdict: str
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit suggest --json` prints them.

        An infinite value, such as the dose rate of an acute dose, becomes None.
        """
        rows = self.measurements.astype(object).where(self.measurements != np.inf, None).to_dict("records")
        return vars(self) | {"measurements": rows}

    def __repr__(self) -> str:
        if len(self.measurements) == 0:
            return self.verdict
        table = self.measurements.replace(np.inf, np.nan).to_string(index=False, float_format="{:g}".format, na_rep="-")
        return f"{table}\n\n{self.verdict}"

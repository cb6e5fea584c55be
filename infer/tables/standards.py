"""Standard populations, which weight the rates of age bands so that populations of different ages can be compared.

`infer.reading.standards.standard_named` finds one by its name, or reads the user's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infer.support.messages import InputError

_GROUP_WIDTH = 5  # years, in the published standards


@dataclass(frozen=True)
class Standard:
    """A standard population, with `sizes` people in the age groups [starts, ends). The last end may be infinite."""

    title: str
    starts: tuple[float, ...]
    ends: tuple[float, ...]
    sizes: tuple[float, ...]

    def weights(self, age_from: np.ndarray, age_to: np.ndarray) -> np.ndarray:
        """Return the share of the standard in each of these distinct bands. The shares sum to 1 over the bands given.

        The people of a group are spread evenly over its years. Those of the open group are spread up to the end of the
        oldest band, so the bands that reach into that group share all of it.
        """
        age_from = np.asarray(age_from, float)
        age_to = np.asarray(age_to, float)
        starts = np.array(self.starts)
        ends = np.array(self.ends)
        if np.isinf(ends[-1]):
            ends[-1] = _end_of_open_group(starts[-1], age_from, age_to)
        shared_years = np.minimum(age_to[:, None], ends) - np.maximum(age_from[:, None], starts)
        people = np.maximum(shared_years, 0) / (ends - starts) @ np.array(self.sizes)
        if not people.any():
            raise InputError(
                f"There is nobody aged {age_from.min():g} to {age_to.max():g} in {self.title}. Give a standard that "
                "covers the ages of the table."
            )
        return people / people.sum()


def _end_of_open_group(start: float, age_from: np.ndarray, age_to: np.ndarray) -> float:
    """Return the end of the oldest band. If that is open too, or is younger than `start`, the usual width is allowed."""
    if start < age_to.max() < np.inf:
        return float(age_to.max())
    return float(max(start, age_from.max()) + _GROUP_WIDTH)


def _in_five_year_groups(title: str, sizes: Sequence[float]) -> Standard:
    """Return the standard whose groups are 0-4, 5-9 and so on, with the last one open."""
    starts = tuple(float(_GROUP_WIDTH * index) for index in range(len(sizes)))
    return Standard(title, starts, (*starts[1:], np.inf), tuple(sizes))


# fmt: off
# Segi (1960), as modified by Doll, Payne and Waterhouse (1966) for Cancer Incidence in Five Continents. To 85+.
_SEGI = (12000, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000, 6000, 5000, 4000, 4000, 3000, 2000, 1000, 500, 500)
# Ahmad et al. (2001), GPE Discussion Paper 31, World Health Organization, as SEER's standard million. To 100+.
_WHO = (
    88569, 86870, 85970, 84670, 82171, 79272, 76073, 71475, 65877, 60379, 53681, 45484, 37187, 29590, 22092, 15195,
    9097, 4398, 1500, 400, 50,
)
# Eurostat (2013), Revision of the European Standard Population. To 95+.
_EUROPE = (
    5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200,
)
# Klein and Schoenborn (2001), Healthy People Statistical Notes 20, as SEER's standard million. To 85+.
_US = (
    69135, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454, 38793, 34264, 31773, 26999,
    17842, 15508,
)
# fmt: on

STANDARDS = {
    "segi": _in_five_year_groups("Segi's world standard", _SEGI),
    "who2000": _in_five_year_groups("the WHO world standard of 2000-2025", _WHO),
    "europe2013": _in_five_year_groups("the European standard of 2013", _EUROPE),
    "us2000": _in_five_year_groups("the US standard of 2000", _US),
}

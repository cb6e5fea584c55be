"""Profile-likelihood limits for any quantities that are computed from the slots.

The *profile deviance* of a quantity at some value is twice the fall in log-likelihood from the peak to the best point at
which the quantity has that value. A *limit* is a value at which the profile deviance reaches a threshold: 3.84, from
chi-squared, for a coverage of 95%. If it never does on one side, the data do not bound the quantity on that side.

`limits` finds all the limits together, because the likelihood is evaluated much faster at many points in one call.

1. A lower limit is the upper limit of minus the quantity, so every search goes upwards. `profile_search.py` sets out
   these searches, and says what they need of a surface.
2. Where the log-likelihood is close to quadratic, a few steps that reuse the curvature at the peak end at the limit
   (after Venzon and Moolgavkar 1988). `profile_quadratic.py` tries that for every limit, and gives up early.
3. Each remaining profile is followed outwards from the peak. A spring holds the quantity near one value after another
   while everything else adjusts, until the deviance meets the threshold. If the quantity goes `REACH` strides without
   that, or can go no further, there is no limit on that side. This is `profile_spring.py`.

Step 3 can come upon a point that is higher than the supposed peak. The limits are then measured from the wrong height,
so the result includes the highest point, from which the caller can start again.

A profile that is followed from one peak ends where it first meets the threshold, and cannot see a second peak beyond.
`widest` joins the limits that were found from several peaks into intervals that span them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infer.estimation.newton import Points
from infer.estimation.profile_quadratic import find_quadratic_limits
from infer.estimation.profile_search import LikelihoodSurface, Measure, Search
from infer.estimation.profile_spring import follow_profiles

# Each profile that is being followed has its own Hessian. Profiles are taken in batches with about this many Hessian
# entries in all, which bounds the memory used. The value is a judgement.
_MOST_HESSIAN_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Limits:
    """The profile limits of some quantities. Each array is shaped (quantity, side), with the lower side first."""

    ends: np.ndarray  # the limits, on each quantity's unbounded scale; NaN where none was found
    far: np.ndarray  # where there is no limit, the deviance at the furthest point reached
    where: np.ndarray  # u at each limit, along a further axis
    highest: Points  # the one point of highest likelihood, among the peak and the profiles that were followed
    unfinished: np.ndarray  # true where an end is NaN only because its search ran out of rounds


def limits(
    surface: LikelihoodSurface, peak: Points, top: float, measure: Measure, strides: np.ndarray, threshold: float
) -> Limits:
    """Find the lower and upper value of each quantity at which its profile deviance equals `threshold`.

    The searches start from the single point `peak`. Deviances are measured from the greatest log-likelihood, `top`, which
    the pull may keep the peak slightly below. `measure` computes the quantities, and `strides` holds a moderate change in
    each of them.
    """
    search = Search(surface, peak, top, measure, strides, threshold)
    remaining = find_quadratic_limits(search)
    batches = 1 + len(remaining) * surface.size**2 // _MOST_HESSIAN_ENTRIES
    for rows in np.array_split(remaining, batches):
        follow_profiles(search, rows)
    return Limits(
        ends=(search.sign * search.ends).reshape(-1, 2),
        far=search.furthest_deviance.reshape(-1, 2),
        where=search.u_at_ends.reshape(len(strides), 2, -1),
        highest=search.highest,
        unfinished=search.unfinished.reshape(-1, 2),
    )


def widest(parts: Sequence[Limits]) -> Limits:
    """Return the outermost of several limits of the same quantities. If any part shows that there is none, there is none."""
    ends = np.stack([part.ends for part in parts])
    unfinished = np.stack([part.unfinished for part in parts])
    outwards = np.where(np.isnan(ends), np.inf, ends * [-1, 1])
    outwards[unfinished] = np.finfo(float).max  # beyond every limit, but short of having none
    quantity, side = np.indices(ends.shape[1:])
    outermost = (outwards.argmax(axis=0), quantity, side)
    far = np.where(np.isnan(ends), [part.far for part in parts], np.nan)
    return Limits(
        ends=ends[outermost],
        far=np.fmin.reduce(far),
        where=np.stack([part.where for part in parts])[outermost],
        highest=max((part.highest for part in parts), key=lambda point: point.value[0]),
        unfinished=unfinished[outermost],
    )

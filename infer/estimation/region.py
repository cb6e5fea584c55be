"""The points that the likelihood does not reject, and the places from which profiles must start to reach them all.

A 95% interval is the range of a quantity over every point whose deviance is under the threshold. Those points need not
form one piece, and a profile covers only the piece in which it starts. So a `Region` gathers starts of three kinds.

1. The highest peak.
2. Every other peak within the threshold. The candidates are the modes that the search for a maximum met, and the points
   at which two exchangeable parameters are tied (see `ties.py`) or far apart. Either leaves a model with one part in
   effect, and so if one fits, the other often does.
3. The ties themselves, if a profile has stalled at one. Where two parts of a model swap their labels, the quantities have
   a kink or a jump that a profile cannot follow, so it is continued on the surface where the two stay tied.

The limits are the outermost ones from all the starts. An ordinary likelihood has the first start alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from infer.estimation.newton import Points
from infer.estimation.profile import Limits, limits, widest
from infer.estimation.profile_search import Measure
from infer.estimation.surface import Surface
from infer.estimation.ties import Pair, Tie, TiedSurface, pairs_of

# The values of these constants are judgements.
_SAME_PLACE = 0.1  # strides in every slot, within which two climbs have reached the same peak
_SAME_HEIGHT = 1e-3  # in log-likelihood, within which two modes may be points of one ridge or plateau
_MOST_PEAKS = 6  # Each costs a full set of profiles, and the highest are taken first.
_MOST_TIED_STARTS = 4  # for each pair, for the same reason
_TIE_SHARES = (0.5, 0.0, 1.0)  # A tie is sought midway between a pair, and then at each, as one may be at infinity.


class Region:
    """The starts of the profiles on one likelihood, and the limits that they give for one set of quantities.

    `found` holds those limits, `peaks` the distinct peaks, and `ties` the pairs that may be equal.
    """

    def __init__(
        self, surface: Surface, peak: Points, top: float, threshold: float, measure: Measure, strides: np.ndarray
    ) -> None:
        """Profile the quantities from the highest peak. The arguments are those of `profile.limits`."""
        self._coordinates = surface.coordinates
        self._top = top
        self._threshold = threshold
        self._measure = measure
        self._strides = strides
        self.peaks = [(surface, peak)]
        self.ties: list[Tie] = []
        self._tied_starts: list[tuple[Pair, TiedSurface, Points]] = []
        self._from_peaks = [limits(surface, peak, top, measure, strides, threshold)]
        self.found = self._from_peaks[0]

    def extend(self, modes: Sequence[np.ndarray]) -> None:
        """Add the starts of the second and third kinds. `modes` holds u at each mode that was met, the highest first."""
        self._add_modes(modes)
        pairs = pairs_of(self._coordinates)
        for pair in pairs:
            if len(modes):  # Without them the fit is one of many like it, or its intervals are not the profiles'.
                self._add_modes([self._climbed_from(u).u[0] for u in pair.far_apart(self.peaks[0][1].u[0])])
            self._test(pair)
        for pair in pairs:
            if pair.swaps_labels:
                self._add_tied_starts(pair)
        self.found = self._joined(self._from_peaks, self._measure, self._strides)

    def limits(self, measure: Measure, strides: np.ndarray) -> Limits:
        """Return the limits of other quantities, from all the starts."""
        from_peaks = [limits(*start, self._top, measure, strides, self._threshold) for start in self.peaks]
        return self._joined(from_peaks, measure, strides)

    @property
    def separate_peaks(self) -> int:
        """The number of peaks, without those that lie inside the highest one's intervals, as the end of a plateau does."""
        return 1 + sum(not self._is_covered(peak.u[0], self._from_peaks[0]) for _, peak in self.peaks[1:])

    def _joined(self, from_peaks: list[Limits], measure: Measure, strides: np.ndarray) -> Limits:
        """Return the outermost of the limits from the peaks and of those along the ties."""
        along_ties = [
            limits(surface, peak, self._top, measure, strides, self._threshold)
            for _, surface, peak in self._tied_starts
        ]
        return widest([*(self._ending_at_ties(part, measure) for part in from_peaks), *along_ties])

    def _ending_at_ties(self, part: Limits, measure: Measure) -> Limits:
        """Return these limits with an end for each profile that stalled at a tie, since a tied start takes over there."""
        has_stalled = np.zeros(part.ends.shape, bool)
        for pair, _, _ in self._tied_starts:
            has_stalled |= _stalled_at(pair, part)
        if not has_stalled.any():
            return part
        reached = measure(part.where, np.arange(len(part.ends)))
        return replace(part, ends=np.where(has_stalled, reached, part.ends), unfinished=part.unfinished & ~has_stalled)

    # Further peaks

    def _add_modes(self, modes: Sequence[np.ndarray]) -> None:
        """Profile from each mode within the threshold, unless it is as high as a known one and inside the intervals."""
        if not len(modes):
            return
        heights = self._heights(np.array([self._coordinates.apart(u) for u in modes]))
        known = [self._top]
        for u, height in zip(modes, heights, strict=True):
            if not 2 * (self._top - height) < self._threshold:
                continue
            is_new_height = np.abs(np.subtract(known, height)).min() > _SAME_HEIGHT
            known.append(height)
            if is_new_height or not self._is_covered(u, self.found):
                self._add_peak_near(u)

    def _climbed_from(self, u: np.ndarray) -> Points:
        surface = Surface(self._coordinates, u)
        return surface.peak(np.zeros(surface.size))

    def _heights(self, u: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at each u."""
        return self._coordinates.density(prior=False).values(self._coordinates.x_of(u))[0]

    def _is_covered(self, u: np.ndarray, known: Limits) -> bool:
        """Return whether every quantity at u is within these limits."""
        count = len(self._strides)
        values = self._measure(np.broadcast_to(u, (count, 1, len(u))), np.arange(count))[:, 0]
        lower, upper = known.ends.T
        return not ((values < lower) | (values > upper)).any()

    def _add_peak_near(self, u: np.ndarray) -> None:
        """Climb from u, and profile from the peak that is reached if it is new and within the threshold."""
        if len(self.peaks) == _MOST_PEAKS:
            return
        surface = Surface(self._coordinates, u)
        peak = surface.peak(np.zeros(surface.size))
        is_known = any(self._is_same_place(peak.u[0], known.u[0]) for _, known in self.peaks)
        if is_known or not self._deviance(peak) < self._threshold:
            return
        self.peaks.append((surface, peak))
        part = limits(surface, peak, self._top, self._measure, self._strides, self._threshold)
        self._from_peaks.append(part)
        self.found = widest(self._from_peaks)

    def _is_same_place(self, u: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.all(np.abs(u - other) < _SAME_PLACE * self._coordinates.problem.strides))

    def _deviance(self, point: Points) -> float:
        return float(2 * (self._top - point.value[0]))

    # Ties

    def _test(self, pair: Pair) -> None:
        """Record a tie if one is found that the likelihood does not reject. It may lie on a peak that is not yet known."""
        starts = [pair.tied_at(peak.u[0], share) for _, peak in self.peaks for share in _TIE_SHARES]
        for u in starts + self._stalls_at(pair):
            tied = TiedSurface(self._coordinates, pair, u).peak()
            if self._deviance(tied) < pair.threshold(self._threshold):
                self.ties.append(Tie(pair, tied.u[0]))
                if not self._is_covered(tied.u[0], self.found):
                    self._add_peak_near(tied.u[0])
                return

    def _stalls_at(self, pair: Pair) -> list[np.ndarray]:
        """Return the distinct points, with the pair tied, at which profiles stalled because the two had met."""
        stalls: list[np.ndarray] = []
        for part in self._from_peaks:
            for u in part.where[_stalled_at(pair, part)]:
                if not any(self._is_same_place(u, known) for known in stalls):
                    stalls.append(u)
        return [pair.tied_at(u, 0.5) for u in stalls[:_MOST_TIED_STARTS]]

    def _add_tied_starts(self, pair: Pair) -> None:
        """Add a start on the tied surface for each distinct peak of it to which the stalled profiles lead."""
        for u in self._stalls_at(pair):
            # Only the two parameters themselves need be equal for the labels to swap, and not their effects.
            surface = TiedSurface(self._coordinates, replace(pair, differences=pair.differences[:1]), u)
            peak = surface.peak()
            is_known = any(
                other is pair and self._is_same_place(peak.u[0], known.u[0]) for other, _, known in self._tied_starts
            )
            if self._deviance(peak) < self._threshold and not is_known:
                self._tied_starts.append((pair, surface, peak))


def _stalled_at(pair: Pair, part: Limits) -> np.ndarray:
    """Return whether each profile ended with no limit at a point where this pair is all but tied."""
    return np.asarray(np.isnan(part.ends) & pair.is_nearly_tied(part.where))

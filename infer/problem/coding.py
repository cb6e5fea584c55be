"""From the parameters as they are fitted to the parameters as they are reported, and back.

Fixed effects are fitted in a balanced coding and reported against a reference level (see terms/fixed.py). Pooled slopes
are fitted per two standard deviations and reported per unit. On the real line, all that is one linear map.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Recoding:
    """The map for one formula, by the positions of its slots.

    The reported effects are `matrix @ effects`, and each slot in `bases` gains `reference @ effects`.
    """

    effects: list[int]
    bases: list[int]
    matrix: np.ndarray
    reference: np.ndarray

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.matrix)


@dataclass(frozen=True)
class Coding:
    """The map for a whole problem. `effect_units` multiplies the pooled effects, which follow the slots."""

    slot_count: int
    recodings: tuple[Recoding, ...]
    effect_units: np.ndarray

    def reported(self, u: np.ndarray) -> np.ndarray:
        """Return the reported parameters on the real line. Slots, then any pooled effects, lie along the last axis."""
        result = np.array(u, float)
        for recoding in self.recodings:
            effects = u[..., recoding.effects]
            result[..., recoding.effects] = effects @ recoding.matrix.T
            result[..., recoding.bases] += (effects @ recoding.reference)[..., None]
        if u.shape[-1] > self.slot_count:
            result[..., self.slot_count :] *= self.effect_units
        return result

    def fitted(self, reported: np.ndarray) -> np.ndarray:
        """Return u for these reported parameters on the real line."""
        u = np.array(reported, float)
        for recoding in self.recodings:
            effects = reported[..., recoding.effects] @ recoding.inverse.T
            u[..., recoding.effects] = effects
            u[..., recoding.bases] -= (effects @ recoding.reference)[..., None]
        if u.shape[-1] > self.slot_count:
            u[..., self.slot_count :] /= self.effect_units
        return u

    @cached_property
    def matrix(self) -> np.ndarray:
        """The map of the slots as a matrix, with a row for each reported parameter."""
        return self.reported(np.eye(self.slot_count)).T

"""Ali (2003), section 2.4.3: two units, either enough, and one repairer. A second failure waits its turn."""

from collections.abc import Sequence

from likelihoods.kernels.laplace import Complex, Points
from likelihoods.math import Array, Numeric
from likelihoods.repairable._redundant import Redundant
from likelihoods.repairable.system import Invert, unit_fields


class ParallelPair(Redundant):
    """Two units, either enough, with one repairer.

    >>> lk.ParallelPair([0.01, 0.02], [lk.Gamma(2, 1), lk.Exponential(1)]).mean()
    """

    _words = "a pair in parallel"
    repairers = (0, 0)
    failure, repair, units = unit_fields(2)

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        def transforms(points: Points) -> list[Complex]:
            up = [
                law.survival_transform(points, other) for law, other in zip(self.repair, self._rates[::-1], strict=True)
            ]
            down = [law.survival_transform(points, 0.0) - each for law, each in zip(self.repair, up, strict=True)]
            handed_on = [up[n] * self._rates[1 - n] - points.s * down[n] for n in (0, 1)]
            starts = repair_starts(self._rates, handed_on)
            busy_up, busy_down = (starts[0] * each[0] + starts[1] * each[1] for each in (up, down))
            fails = starts[0] * up[0] * self._rates[1] + starts[1] * up[1] * self._rates[0]
            renewals = self._rates[0] + self._rates[1] - points.s * (busy_up + busy_down)
            states = [Complex(1.0, 0.0), starts[0] * up[0], starts[1] * up[1], busy_down]
            return [fails, renewals, *states, busy_up + busy_down + 1.0]

        return invert(transforms)


def repair_starts(failure: Sequence[Numeric], handed_on: Sequence[Complex]) -> list[Complex]:
    """How often each unit's repair starts, relative to the time with all up.

    `handed_on[n]` is the transform of unit n's repair ending with the other unit waiting.
    """
    again = (1.0 - handed_on[0] * handed_on[1]).inverse()
    return [(handed_on[1 - n] * failure[1 - n] + failure[n]) * again for n in (0, 1)]

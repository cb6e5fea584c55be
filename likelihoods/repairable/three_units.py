"""Ali (2003), section 2.5: a parallel pair with one repairer, in series with a third unit that has its own.

With Markov repair laws this is exact. Otherwise one approximation is made: a repair of the third unit that begins
while one of the pair is under repair is taken as exponential, with the right mean. All other repairs keep their laws.
"""

from collections.abc import Collection, Sequence

from likelihoods import math as xp
from likelihoods.kernels.laplace import Complex, Origin, Points, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.combinators import AnyOf
from likelihoods.lifetimes.waiting import Exponential, exponential
from likelihoods.math import Array, Numeric
from likelihoods.repairable._redundant import Redundant
from likelihoods.repairable.parallel_pair import repair_starts
from likelihoods.repairable.system import Invert, unit_fields


class ThreeUnits(Redundant):
    """Either of two units and also a third, with two repairers."""

    _words = "three units"
    repairers = (0, 0, 1)
    failure, repair, units = unit_fields(3)

    @staticmethod
    def is_up(failed: Collection[int]) -> bool:
        return 2 not in failed and len(failed) < 2

    def _first_failure(self) -> Lifetime:
        return AnyOf(Exponential()).with_values({("routes",): (self._both_down(), exponential(self.failure[2]))})

    def _moments(self) -> tuple[Numeric, Numeric]:
        """The third unit's failures discount the pair's survival, which is a Laplace transform."""
        origin = Origin(*self.parameter_values(), at=self.failure[2])
        pair = self._both_down().damage_scheme().transforms(origin)
        survival = summed(pair.states) * pair.scale
        return origin.value(survival), -2 * origin.slope(survival) - origin.value(survival) ** 2

    def _fast_rate(self) -> Numeric:
        return super()._fast_rate() + self.failure[2]

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        third, mending = self.failure[2], 1 / self.repair[2].mean_and_variance()[0]

        def during_repair(points: Points, law: Lifetime, other: Numeric) -> tuple[Complex, Complex, Complex]:
            """From the start of one repair in the pair: time up, time down, and its ending with the other waiting."""
            # Meanwhile the rest is a chain, up ⇄ third down and up → other down, which decays at these two rates.
            gap = xp.sqrt((other + third - mending) ** 2 + 4 * third * mending + (1e-5 * mending) ** 2)
            fast = (other + third + mending + gap) / 2
            slow = other * mending / fast
            whole, at_slow, at_fast = (law.survival_transform(points, rate) for rate in (0.0, slow, fast))
            up = (at_slow * (mending - slow) + at_fast * (fast - mending)) * (1 / (fast - slow))
            third_down = (at_slow - at_fast) * (third / (fast - slow))
            left_over = (up * third - (points.s + mending) * third_down) * (points.s + mending).inverse()
            return up, whole - up + left_over, up * other - points.s * (whole - up - third_down)

        def transforms(points: Points) -> list[Complex]:
            up, down, handed_on = zip(
                *(during_repair(points, self.repair[n], self.failure[1 - n]) for n in (0, 1)), strict=True
            )
            starts = repair_starts(self.failure, handed_on)
            busy_up, busy_down = (starts[0] * each[0] + starts[1] * each[1] for each in (up, down))
            busy_down = busy_down + self.repair[2].survival_transform(points, 0.0) * third
            fails = (busy_up + 1.0) * third + starts[0] * up[0] * self.failure[1] + starts[1] * up[1] * self.failure[0]
            renewals = xp.total(self.failure) - points.s * (busy_up + busy_down)
            return [busy_up + 1.0, busy_down, fails, renewals, busy_up + busy_down + 1.0]

        return invert(transforms)

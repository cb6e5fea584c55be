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
    """Either of two units and also a third, with two repairers.

    >>> lk.ThreeUnits([0.01, 0.02, 0.001], [lk.Exponential(1)] * 3).unavailability(np.inf)
    """

    _words = "three units"
    repairers, states = (0, 0, 1), ((), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2))
    failure, repair, units = unit_fields(3)

    @staticmethod
    def is_up(failed: Collection[int]) -> bool:
        return 2 not in failed and len(failed) < 2

    def _first_failure(self) -> Lifetime:
        return AnyOf(Exponential()).with_values({("routes",): (self._both_down(), exponential(self._rates[2]))})

    def _moments(self) -> tuple[Numeric, Numeric]:
        """The third unit's failures discount the pair's survival, which is a Laplace transform."""
        origin = Origin(*self.parameter_values(), at=self._rates[2])
        pair = self._both_down().state_scheme().transforms(origin)
        survival = summed(pair.states) * pair.scale
        return origin.value(survival), -2 * origin.slope(survival) - origin.value(survival) ** 2

    def _fast_rate(self) -> Numeric:
        return super()._fast_rate() + self._rates[2]

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        third, mending = self._rates[2], 1 / self.repair[2].mean_and_variance()[0]

        def during_repair(points: Points, law: Lifetime, other: Numeric) -> list[Complex]:
            """From the start of one repair in the pair: time up; time with both, it and the third, and later the third
            alone down; and its ending with the other waiting."""
            # Meanwhile the rest is a chain, up ⇄ third down and up → other down, which decays at these two rates.
            gap = xp.sqrt((other + third - mending) ** 2 + 4 * third * mending + (1e-5 * mending) ** 2)
            fast = (other + third + mending + gap) / 2
            slow = other * mending / fast
            whole, at_slow, at_fast = (law.survival_transform(points, rate) for rate in (0.0, slow, fast))
            up = (at_slow * (mending - slow) + at_fast * (fast - mending)) * (1 / (fast - slow))
            third_down = (at_slow - at_fast) * (third / (fast - slow))
            left_over = (up * third - (points.s + mending) * third_down) * (points.s + mending).inverse()
            both = whole - up - third_down
            return [up, both, third_down, left_over, up * other - points.s * both]

        def transforms(points: Points) -> list[Complex]:
            up, both, with_third, left_over, handed_on = zip(
                *(during_repair(points, self.repair[n], self._rates[1 - n]) for n in (0, 1)), strict=True
            )
            starts = repair_starts(self._rates, handed_on)
            busy_up, pair, third_alone = (starts[0] * each[0] + starts[1] * each[1] for each in (up, both, left_over))
            third_alone = third_alone + self.repair[2].survival_transform(points, 0.0) * third
            busy = [
                starts[0] * up[0],
                starts[1] * up[1],
                third_alone,
                pair,
                *(starts[n] * with_third[n] for n in (0, 1)),
            ]
            fails = (busy_up + 1.0) * third + busy[0] * self._rates[1] + busy[1] * self._rates[0]
            renewals = xp.total(self._rates) - points.s * summed(busy)
            return [fails, renewals, Complex(1.0, 0.0), *busy, summed(busy) + 1.0]

        return invert(transforms)

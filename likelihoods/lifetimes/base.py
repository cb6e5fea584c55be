"""A lifetime: the time until something fails, is repaired, or becomes a cancer."""

from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from likelihoods import math as xp
from likelihoods.errors import InputError
from likelihoods.kernels.laplace import Complex, Origin, Points
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes import generic
from likelihoods.lifetimes._timed import Timed, times
from likelihoods.lifetimes.curves import Curves, log_difference
from likelihoods.math import Array, Numbers, Numeric, Tensor

if TYPE_CHECKING:
    from likelihoods.lifetimes.phases import Phases


class Lifetime(Timed):
    """Subclass this, declare each `Parameter`, and write `cumulative_hazard(t)`. The rest is derived.

    A time `t` is a number, a list or an array, in the unit of the rates, and the result has its shape.
    Methods return NumPy values for numbers, and a differentiable graph if a parameter or `t` is a PyTensor variable.

    >>> class Rayleigh(lk.Lifetime):
    ...     scale = lk.Parameter(lk.Prior("LogNormal", mu=0, sigma=2))
    ...
    ...     def cumulative_hazard(self, t):
    ...         return (t / self.scale) ** 2 / 2
    >>> Rayleigh(3).mean()
    """

    is_discrete: ClassVar[bool] = False  # `logpdf` is then the log of a probability

    def cumulative_hazard(self, t: Numbers) -> Array:
        """H(t), minus the log of the chance of lasting beyond t."""
        if self._curves == MethodType(Lifetime._curves, self):
            raise InputError(f"{type(self).__name__} must define cumulative_hazard(self, t).")
        return -self.logsf(t)

    def logpdf(self, t: Numbers) -> Array:
        """The log of the probability density at t."""
        return self._at(t, lambda curves: curves.log_pdf, -np.inf, -np.inf, from_zero=True)

    def logcdf(self, t: Numbers) -> Array:
        """The log of the chance of having failed by t."""
        return self._at(t, lambda curves: curves.log_cdf, -np.inf, xp.log1mexp)

    def logsf(self, t: Numbers) -> Array:
        """The log of the chance of lasting beyond t."""
        return self._at(t, lambda curves: curves.log_sf, 0.0, xp.array)

    def hazard(self, t: Numbers) -> Array:
        """The failure rate among those who have lasted until t."""
        return xp.exp(self._at(t, lambda curves: curves.log_hazard, -np.inf, np.nan, from_zero=True))

    def log_cumulative_hazard(self, t: Numbers) -> Array:
        """log H(t), which stays finite where H itself would underflow."""
        return self._at(t, lambda curves: curves.log_cumulative, -np.inf, lambda never: xp.log(-never))

    def mean(self) -> Numeric:
        """The expected lifetime."""
        self.parameter_values()
        return self._moments()[0]

    def variance(self) -> Numeric:
        """The variance of the lifetime."""
        self.parameter_values()
        return self._moments()[1]

    def rvs(
        self, size: int | tuple[int, ...] | None = None, rng: int | np.random.Generator | None = None
    ) -> np.ndarray:
        """Random lifetimes: one, or an array of shape `size`. `rng` is a seed or a NumPy Generator."""
        if xp.is_symbolic(*self.parameter_values()):
            raise InputError("rvs needs numbers for every parameter. In a PyMC model, use .distribution().")
        shape = () if size is None else (size,) if isinstance(size, int | np.integer) else tuple(size)
        return self.draw_times(shape, np.random.default_rng(rng))[()]

    def distribution(self, name: str, **options: Any) -> Tensor:
        """A random variable in the current PyMC model. Options are PyMC's: observed, shape, dims, …"""
        from likelihoods.lifetimes._distribution import random_variable  # PyMC is slow to import

        self.parameter_values()
        return random_variable(self, name, options)

    def dist(self, **options: Any) -> Tensor:
        """An unnamed PyMC distribution, for pm.Censored, pm.Truncated, pm.Mixture and pm.draw."""
        from likelihoods.lifetimes._distribution import random_variable  # PyMC is slow to import

        self.parameter_values()
        return random_variable(self, None, options)

    # What other models and the fitting code call. Nothing is checked or refined.

    def curves_at(self, t: Array) -> Curves:
        """The curves at finite t ≥ 0."""
        return self._curves(t)

    def log_hazard_between(self, start: Array, end: Array) -> Array:
        """log(H(end) - H(start)), for arrays of one shape."""
        at_ends = self.log_cumulative_hazard(xp.stack([end, start]))
        return log_difference(at_ends[0], at_ends[1])

    def log_never(self) -> Numeric:
        """The log of the chance of lasting for ever."""
        return -np.inf

    def mean_and_variance(self) -> tuple[Numeric, Numeric]:
        """Both at the cost of one."""
        return self._moments()

    def draw_times(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random lifetimes in an array of this shape, against which parameters that differ by row broadcast."""
        return np.asarray(self._draw(shape, rng))

    @property
    def has_jumps(self) -> bool:
        """Whether some single time has a chance of its own. As a rule, a jump in a part is a jump in the whole."""
        return self.is_discrete or any(part.has_jumps for *_, part in self.walk_entries() if isinstance(part, Lifetime))

    # What a model overrides when it knows better.

    def _curves(self, t: Array) -> Curves:
        """The curves at finite t ≥ 0."""
        cumulative, like = self.cumulative_hazard, self.parameter_values()
        return Curves(
            xp.log(generic.settled(cumulative(t), t, *like)),
            lambda: xp.log(generic.derived_hazard(cumulative, t, *like)),
        )

    def _moments(self) -> tuple[Numeric, Numeric]:
        return generic.moments(self._curves, *self.parameter_values())

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return generic.time_at(self, np.log(rng.standard_exponential(shape)))

    def as_phases(self) -> "Phases | None":
        """The same lifetime as a Markov chain, if it is one."""
        return None

    def density_onset(self) -> End:
        """How the density begins, for placing the nodes of a convolution."""
        return generic.hump_of(self._curves, *self.parameter_values())

    def survival_transform(self, points: Points, killing: Numeric) -> Complex:
        """The Laplace transform of S(x) e^(-killing × x)."""
        if isinstance(points, Origin) and all(isinstance(x, float) and x == 0 for x in (killing, points.s.re)):
            mean, variance = self._moments()
            return Complex(mean, -0.5 * (variance + mean**2) * points.s.im)
        return points.transform(
            lambda x: self._curves(x).log_sf - killing * x,
            lambda: generic.edges_of(self._curves, killing, *self.parameter_values()),
        )

    def density_transform(self, points: Points, killing: Numeric) -> Complex:
        """The Laplace transform of the density times e^(-killing × x)."""
        return points.transform(
            lambda x: self._curves(x).log_pdf - killing * x,
            lambda: generic.edges_of(self._curves, killing, *self.parameter_values()),
        )

    def _at(
        self,
        t: Numbers,
        pick: Callable[[Curves], Array],
        before: float,
        end: float | Callable[[Array], Array],
        from_zero: bool = False,
    ) -> Array:
        """`end` is the value at infinity, or how it follows from `log_never`."""
        self.parameter_values()
        last: Numeric = np.nan if callable(end) else end
        if callable(end) and (xp.is_symbolic(t := times(t)) or np.isinf(t).any()):
            last = end(xp.array(self.log_never()))
        return self._over_time(t, lambda t: pick(self._curves(t)), before, last, from_zero, floor=float(from_zero))

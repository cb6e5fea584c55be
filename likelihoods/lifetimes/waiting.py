"""Plain waiting times: for a repair, a detection, or a step of a larger model."""

import math

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, log_normal
from likelihoods._model import Path
from likelihoods._prior import Prior
from likelihoods.kernels.gamma_transform import gamma_transform
from likelihoods.kernels.kernel import Kernel
from likelihoods.kernels.laplace import Complex, Points
from likelihoods.kernels.tails import gamma_tails, normal_tail
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves, power_law
from likelihoods.lifetimes.phases import Phases
from likelihoods.math import Array, Numeric


def rate_parameter(about: str, domain: str = "positive") -> Parameter:
    """A rate whose default prior spans many decades around one event in the data's time scale."""
    return Parameter(lambda _, scale: log_normal(1 / scale, 2.5), unit="per time", about=about, domain=domain)


def _time_parameter(about: str) -> Parameter:
    return Parameter(lambda _, scale: log_normal(scale, 2.5), unit="time", about=about)


class Exponential(Lifetime):
    """A constant hazard.

    >>> lk.Exponential(0.5).mean()
    """

    _words = "exponential"
    rate = rate_parameter("the hazard")

    def _curves(self, t: Array) -> Curves:
        return power_law(xp.log(self.rate), 1.0, t)

    def _moments(self) -> tuple[Numeric, Numeric]:
        return 1 / self.rate, 1 / self.rate**2

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return rng.standard_exponential(shape) / self.rate

    def as_phases(self) -> Phases:
        return Phases.in_series([self.rate])

    def survival_transform(self, points: Points, killing: Numeric) -> Complex:
        z = points.s + killing + self.rate
        return Complex(xp.where(z.re > 0, z.re, np.nan), z.im).inverse()  # further left the integral diverges

    def density_transform(self, points: Points, killing: Numeric) -> Complex:
        return self.survival_transform(points, killing) * self.rate

    def _levels(self) -> list[list[Path]]:
        return [[("rate",)]]


class Gamma(Lifetime):
    """The gamma distribution. A whole shape is that many exponential steps with one rate.

    >>> lk.Gamma(2.5, 3).logsf(1)
    """

    _words = "gamma"
    shape = Parameter(log_normal(2, 1), about="shape")
    rate = rate_parameter("rate; the mean is shape / rate")

    def _curves(self, t: Array) -> Curves:
        x = self.rate * t
        log_pdf = xp.log(self.rate) + xp.log_power(x, self.shape - 1) - x - xp.gammaln(self.shape)
        return Curves.from_tails(log_pdf, *Kernel(gamma_tails, 4)([self.shape], x)[:2])

    def _moments(self) -> tuple[Numeric, Numeric]:
        return self.shape / self.rate, self.shape / self.rate**2

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return rng.gamma(self.shape, size=shape) / self.rate

    def as_phases(self) -> Phases | None:
        if isinstance(self.shape, float) and self.shape.is_integer() and self.shape <= 30:
            return Phases.in_series([self.rate] * int(self.shape))
        return None

    def survival_transform(self, points: Points, killing: Numeric) -> Complex:
        z = (points.s + killing) * (1 / self.rate)
        return Complex(*Kernel(gamma_transform, 6)([self.shape, z.re], z.im)[:2]) * (1 / self.rate)

    def density_transform(self, points: Points, killing: Numeric) -> Complex:
        z = (points.s + killing) * (1 / self.rate)
        re = xp.where(z.re > -1, z.re, np.nan)
        return (Complex(0.5 * xp.log1p(re * (2 + re) + z.im * z.im), xp.arctan2(z.im, 1 + re)) * -self.shape).exp()

    def _levels(self) -> list[list[Path]]:
        return [[("rate",)]]


class Weibull(Lifetime):
    """H(t) = (t / scale)^shape.

    >>> lk.Weibull(2, 10).cumulative_hazard([5, 10])
    """

    shape = Parameter(log_normal(1.5, 0.8), about="shape; above 1 the hazard rises")
    scale = _time_parameter("the time by which 63% have failed")

    def _curves(self, t: Array) -> Curves:
        return power_law(-self.shape * xp.log(self.scale), self.shape, t)

    def _moments(self) -> tuple[Numeric, Numeric]:
        first, second = (xp.gammaln(1 + n / self.shape) for n in (1, 2))
        mean = self.scale * xp.exp(first)
        return mean, mean**2 * xp.expm1(second - 2 * first)

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return self.scale * rng.weibull(self.shape, shape)

    def _levels(self) -> list[list[Path]]:
        return [[("scale",)]]


class LogNormal(Lifetime):
    """A time whose logarithm is normal.

    >>> lk.LogNormal(0.3, 0.8).rvs(3, rng=0)
    """

    _words = "log-normal"
    mu = Parameter(
        lambda _, scale: Prior("Normal", mu=round(math.log(scale), 2), sigma=2.5),
        domain="real",
        about="mean of the log time",
    )
    sigma = Parameter(log_normal(0.8, 0.8), about="standard deviation of the log time")

    def _curves(self, t: Array) -> Curves:
        log_t = xp.branch(t > 0, t, 1.0, xp.log, 0.0)
        z = (log_t - self.mu) / self.sigma
        log_pdf = -0.5 * z * z - log_t - xp.log(self.sigma) - 0.5 * math.log(2 * math.pi)
        log_cdf, log_sf = (Kernel(normal_tail, 1)([sign], z)[0] for sign in (1.0, -1.0))
        return Curves.from_tails(
            xp.where(t > 0, log_pdf, -np.inf), xp.where(t > 0, log_cdf, -np.inf), xp.where(t > 0, log_sf, 0.0)
        )

    def _moments(self) -> tuple[Numeric, Numeric]:
        mean = xp.exp(self.mu + self.sigma**2 / 2)
        return mean, mean**2 * xp.expm1(self.sigma**2)

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return rng.lognormal(self.mu, self.sigma, shape)


class Fixed(Lifetime):
    """Exactly this long. `logpdf` is the log probability of that one time.

    >>> lk.InOrder(lk.Exponential(0.1), lk.Fixed(5)).hazard([4, 6])
    """

    _words = "a fixed time"
    is_discrete = True
    time = _time_parameter("the duration")

    def _curves(self, t: Array) -> Curves:
        over = t >= self.time
        log_mass = xp.where(over & (t <= self.time), 0.0, -np.inf)
        return Curves.from_tails(log_mass, xp.where(over, 0.0, -np.inf), xp.where(over, -np.inf, 0.0), discrete=True)

    def _moments(self) -> tuple[Numeric, Numeric]:
        return self.time, 0.0 * self.time

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return np.zeros(shape) + self.time

    def survival_transform(self, points: Points, killing: Numeric) -> Complex:
        z = (points.s + killing) * self.time
        small = xp.absolute(z.re) + xp.absolute(z.im) < 0.01  # (1 - e^-z) / z cancels there; its series does not
        near, far = (Complex(xp.where(keep, z.re, 1.0), xp.where(keep, z.im, 0.0)) for keep in (small, ~small))
        series = Complex(1.0, 0.0)
        for n in range(8, 1, -1):
            series = 1 - near * series * (1 / n)
        direct = (1 - (-far).exp()) * far.inverse()
        return Complex(xp.where(small, series.re, direct.re), xp.where(small, series.im, direct.im)) * self.time

    def density_transform(self, points: Points, killing: Numeric) -> Complex:
        return ((points.s + killing) * -self.time).exp()


def exponential(rate: Numeric) -> Exponential:
    """An exponential wait whose rate may be zero, an array or a variable."""
    return Exponential().with_values({("rate",): rate})

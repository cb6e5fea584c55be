"""The part of a response that all tables of counts share."""

import numpy as np

from infer.responses.base import Declared, RowResponse, Values
from likelihoods import math as xp
from likelihoods.interface import Model, Parameter, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import counts


class CountResponse[M: Model](RowResponse[M]):
    def parameters(self) -> Declared:
        if self.noise != "negbin":
            return {}
        about = "relative scatter of the true rate around the curve: variance = mean + (dispersion × mean)²"
        return {"dispersion": (Parameter(log_normal(0.1, 1.5), about=about), None)}

    def statistics(self, model: M, own: Values) -> list[Numeric]:
        return [self.log_expected(model, own), own.single.get("dispersion", 0.0)]

    def log_probability(self, observed: Array, *statistics: Numeric) -> Array:
        high = xp.where(np.isnan(self.highest), observed, self.highest)
        return counts.log_probability(observed, high, *statistics)

    def information(self, *statistics: np.ndarray) -> np.ndarray:
        return np.asarray(1 / (np.exp(-statistics[0]) + statistics[1] ** 2))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        return counts.draw(np.broadcast_to(statistics[0], shape), statistics[1], rng)

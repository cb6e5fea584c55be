"""The part of a response that all tables of counts share."""

import numpy as np

from infer.responses.base import Declared, Response, Values
from likelihoods import math as xp
from likelihoods.interface import Parameter, log_normal
from likelihoods.math import Array
from likelihoods.observations import counts


class CountResponse(Response):
    def log_expected(self, model: object, own: Values) -> Array:
        raise NotImplementedError

    def parameters(self) -> Declared:
        if self.noise != "negbin":
            return {}
        about = "relative scatter of the true rate around the curve: variance = mean + (dispersion × mean)²"
        return {"dispersion": (Parameter(log_normal(0.1, 1.5), about=about), None)}

    def statistics(self, model: object, own: Values) -> list[Array]:
        return [self.log_expected(model, own), own.get("dispersion", 0.0)]

    def log_probability(self, observed: Array, *statistics: Array) -> Array:
        high = xp.where(np.isnan(self.highest), observed, self.highest)
        return counts.log_probability(observed, high, *statistics)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        return counts.draw(np.broadcast_to(statistics[0], shape), statistics[1], rng)

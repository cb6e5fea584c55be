"""Integrate and sample a density of few coordinates, which may have branches and several peaks.

This is adaptive importance sampling (Cappé and others 2008). Each round draws from a mixture of t distributions, and
weights the draws by the density over the mixture. The mixture is then fitted to the weighted draws. While it is still
far from the density the weights are tempered, so that it closes in gradually and loses no branch on the way (Aufort
and others 2022). It needs no gradients, and the mean of the last weights is the integral.

All the figures here are judgements. They affect how quickly the mixture adapts, and not what the weights estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

type LogDensity = Callable[[np.ndarray], np.ndarray]  # from a row for each point; NaN counts as no density

_DRAWS = 4000  # in each round
_TEMPERED_SHARE = 0.2  # of a round's draws that tempering leaves effective
_TEMPERING_STEPS = 12  # of bisection
_MOST_ROUNDS = 80
_FREEDOM = 10  # of the t distributions
_MOST_COMPONENTS = 24
_DRAWS_PER_COORDINATE = 3  # effective draws that a component needs for each coordinate, or else it is dropped
_BORROWED_DRAWS = 2  # A component's covariance gets so many draws' worth of the average one, which keeps it invertible.
_FITTING_STEPS = 2  # of expectation-maximisation in each round
_NEGLIGIBLE = 1e-5  # of the whole weight: a lighter component is dropped
_FLATTENING = 0.5  # Components are drawn from in proportion to this power of their weight, so that minor branches live on.


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions. Each array has a first axis for the components."""

    shares: np.ndarray
    centres: np.ndarray
    factors: np.ndarray  # the Cholesky factors of their scale matrices

    @classmethod
    def around(cls, points: np.ndarray) -> "Mixture":
        """Return one component, with the mean and the covariance of these points."""
        factor = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
        return cls(np.ones(1), points.mean(axis=0)[None], factor[None])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return a row for each of so many draws, in the order of their components."""
        blocks = []
        for size, centre, factor in zip(rng.multinomial(count, self.shares), self.centres, self.factors, strict=True):
            stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (size, 1)))
            blocks.append(centre + stretch * rng.standard_normal((size, len(centre))) @ factor.T)
        return np.concatenate(blocks)

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """Return the log of each component's share times its density, by component and point."""
        size = points.shape[1]
        inverses = np.linalg.inv(self.factors)
        standard = inverses @ points.T - inverses @ self.centres[..., None]
        distances = np.einsum("kdn,kdn->kn", standard, standard)
        log_scale = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2) - size / 2 * np.log(_FREEDOM * np.pi)
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        log_heights = np.log(self.shares) + log_scale - log_volumes
        return np.asarray(log_heights[:, None] - (_FREEDOM + size) / 2 * np.log(1 + distances / _FREEDOM))

    def fitted(self, points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> "Mixture":
        """Return a mixture that is closer to the weighted points. It has more components if there are points enough."""
        least = _DRAWS_PER_COORDINATE * points.shape[1]
        mixture = self
        for step in range(_FITTING_STEPS):
            log_terms = mixture.log_terms(points)
            members = np.exp(log_terms - _log_sum(log_terms)) * (weights / weights.sum())
            members = members[members.sum(axis=1) > _NEGLIGIBLE]
            sizes = effective_size(members)
            members = members[(sizes >= least) | (sizes == sizes.max())]
            if step == 0:
                members = _with_splits(members, points, least, rng)
            mixture = _from_members(members, points)
        return mixture


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Return the log of the sum along the first axis. SciPy's function takes several times as long."""
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))


def _with_splits(members: np.ndarray, points: np.ndarray, least: float, rng: np.random.Generator) -> np.ndarray:
    """Cut each large component in two, across a random coordinate. `members` holds weights by component and point."""
    rows = sorted(members, key=lambda row: -row.sum())
    halves = []
    for row in rows[: _MOST_COMPONENTS - len(rows)]:
        if effective_size(row) > 3 * least:  # Each half then has room to shrink.
            coordinate = points[:, rng.integers(points.shape[1])]
            upper_half = row * (coordinate > np.average(coordinate, weights=row))
            row -= upper_half
            halves.append(upper_half)
    return np.array([row for row in rows + halves if row.sum() > 0])


def _from_members(members: np.ndarray, points: np.ndarray) -> Mixture:
    """Return the mixture whose components have the means and covariances of their weighted members."""
    sizes = members.sum(axis=1)
    centres = members @ points / sizes[:, None]
    offsets = points.T - centres[..., None]
    scatters = (offsets * members[:, None]) @ offsets.transpose(0, 2, 1)
    average = scatters.sum(axis=0) / sizes.sum()
    borrowed = (_BORROWED_DRAWS / (effective_size(members) + _BORROWED_DRAWS))[:, None, None]
    covariances = (1 - borrowed) * scatters / sizes[:, None, None] + borrowed * average
    shares = sizes**_FLATTENING
    return Mixture(shares / shares.sum(), centres, np.linalg.cholesky(covariances))


def effective_size(weights: np.ndarray) -> np.ndarray:
    """Return how many equally weighted draws would be as informative as draws with these weights (Kish 1965)."""
    return np.asarray(weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1))


def _tempered(log_weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the weights raised to the highest power, up to 1, that leaves enough effective; and whether that is 1."""
    is_possible = log_weights > -np.inf
    relative = np.where(is_possible, log_weights - log_weights.max(), 0.0)
    enough = _TEMPERED_SHARE * is_possible.sum()
    if effective_size(np.exp(relative) * is_possible) >= enough:
        return np.exp(relative) * is_possible, True
    low, high = -30.0, 0.0  # in the log of the power
    for _ in range(_TEMPERING_STEPS):
        middle = (low + high) / 2
        if effective_size(np.exp(np.exp(middle) * relative) * is_possible) >= enough:
            low = middle
        else:
            high = middle
    return np.exp(np.exp(low) * relative) * is_possible, bool(np.exp(low) > 0.5)


@dataclass(frozen=True)
class Weighted:
    """Draws with the logs of their importance weights, and the last mixture that they came from."""

    points: np.ndarray
    log_weights: np.ndarray
    mixture: Mixture

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights, scaled to add up to 1."""
        return np.asarray(np.exp(self.log_weights - _log_sum(self.log_weights)))

    @property
    def effective_size(self) -> float:
        return float(effective_size(self.weights))

    @property
    def log_integral(self) -> tuple[float, float]:
        """The log of the density's integral, and its Monte Carlo error."""
        count = len(self.points)
        return float(_log_sum(self.log_weights) - np.log(count)), float(np.sqrt(1 / self.effective_size - 1 / count))

    def resampled(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return so many equally weighted draws, in random order."""
        positions = np.searchsorted(np.cumsum(self.weights), (rng.random() + np.arange(count)) / count)
        return np.asarray(self.points[rng.permutation(positions)])


def sample(log_density: LogDensity, start: Mixture, wanted: float, rng: np.random.Generator) -> Weighted | None:
    """Return weighted draws with an effective size of at least `wanted`, or None if the mixture cannot be adapted.

    The draws of the rounds since the mixture came close are kept together. A freak weight would spoil them all, so
    the earliest rounds are let go when the rest are worth more without them.
    """
    mixture = start
    rounds: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_MOST_ROUNDS):
        points = mixture.draw(_DRAWS, rng)
        values = log_density(points)
        log_weights = np.where(np.isfinite(values), values, -np.inf) - _log_sum(mixture.log_terms(points))
        if np.isfinite(log_weights).mean() < _TEMPERED_SHARE:
            return None
        weights, is_close = _tempered(log_weights)
        if is_close or rounds:
            rounds.append((points, log_weights))
            kept = Weighted(*map(np.concatenate, zip(*rounds[len(rounds) // 3 :], strict=True)), mixture)
            if len(rounds) > 2 and kept.effective_size >= wanted:
                return kept
        mixture = mixture.fitted(points, weights, rng)
    return None

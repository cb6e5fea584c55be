"""Integrate and sample a density of few coordinates, which may have branches and several peaks.

This is adaptive importance sampling (Cappé and others 2008). Each round draws from a mixture of t distributions, and
weights the draws by the density over the mixture. The mixture is then fitted to the weighted draws. While it is still
far from the density the weights are tempered, so that it closes in gradually and loses no branch on the way (Aufort
and others 2022). It needs no gradients, and the mean of the last weights is the integral.

All the figures here are judgements. They affect how quickly the mixture adapts, and not what the weights estimate.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.special import gammaln

type LogDensity = Callable[[np.ndarray], np.ndarray]  # from a row for each point; NaN counts as no density

_DRAWS_IN_ROUND = 500  # for each bent coordinate
_TEMPERED_SHARE = 0.2  # of a round's draws that tempering leaves effective
_TEMPERING_STEPS = 12  # of bisection
_FEWEST_ROUNDS = 3  # with a mixture that is close, which give it the chance to find a further branch
_MOST_ROUNDS = 40
_MOST_APPROACHING_ROUNDS = 20
_CLOSE_POWER = 0.5  # A mixture whose weights need no more tempering than this is close to the density.
_LEAST_FREEDOM = 10  # of the t distributions
_MOST_COMPONENTS = 24
_DRAWS_PER_COORDINATE = 3  # effective draws that a component needs for each coordinate, or else it is dropped
_BORROWED_DRAWS = (
    5  # A component keeps so many draws' worth of its old covariance, so that few draws do not collapse it.
)
_NEGLIGIBLE = 1e-5  # of the whole weight: a lighter component is dropped
_FLATTENING = (
    0.5  # Components are drawn from in proportion to this power of their weight, so that minor branches live on.
)


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions. Each array has a first axis for the components.

    Only the first `bent` coordinates may have a shape of their own in each component. Given those, the others are taken
    to be nearly normal, with the same slopes and spread everywhere. So they add little to the cost of adapting.
    """

    shares: np.ndarray
    centres: np.ndarray
    factors: np.ndarray  # the Cholesky factors of their scale matrices
    bent: int

    @classmethod
    def single(cls, centre: np.ndarray, covariance: np.ndarray, bent: int) -> "Mixture":
        """Return a mixture with one component."""
        return cls(np.ones(1), centre[None], np.linalg.cholesky(covariance)[None], bent)

    @classmethod
    def of_all(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """Return the mixture in which each of these has an equal share."""
        shares = np.concatenate([mixture.shares for mixture in mixtures]) / len(mixtures)
        centres = np.concatenate([mixture.centres for mixture in mixtures])
        return cls(shares, centres, np.concatenate([mixture.factors for mixture in mixtures]), mixtures[0].bent)

    @property
    def _freedom(self) -> int:
        """The degrees of freedom. With more coordinates, heavy tails waste more draws."""
        return max(_LEAST_FREEDOM, self.centres.shape[1])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return a row for each of so many draws, in the order of their components."""
        blocks = []
        for size, centre, factor in zip(rng.multinomial(count, self.shares), self.centres, self.factors, strict=True):
            stretch = np.sqrt(self._freedom / rng.chisquare(self._freedom, (size, 1)))
            blocks.append(centre + stretch * rng.standard_normal((size, len(centre))) @ factor.T)
        return np.concatenate(blocks)

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """Return the log of each component's share times its density, by component and point."""
        size = points.shape[1]
        freedom = self._freedom
        distances = np.empty((len(self.shares), len(points)))
        for row, centre, inverse in zip(distances, self.centres, np.linalg.inv(self.factors), strict=True):
            standard = points @ inverse.T - inverse @ centre
            row[:] = np.einsum("nd,nd->n", standard, standard)
        log_scale = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        log_heights = np.log(self.shares) + log_scale - log_volumes
        return np.asarray(log_heights[:, None] - (freedom + size) / 2 * np.log(1 + distances / freedom))

    def fitted(
        self, points: np.ndarray, log_terms: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> "Mixture":
        """Return a mixture that is closer to the weighted points, by one step of expectation-maximisation.

        `log_terms` are this mixture's at the points. Large components are split, and those with too few points dropped.
        """
        least = _DRAWS_PER_COORDINATE * self.bent
        members = np.exp(log_terms - _log_sum(log_terms)) * (weights / weights.sum())
        parents = np.flatnonzero(members.sum(axis=1) > _NEGLIGIBLE)
        sizes = effective_size(members[parents])
        parents = parents[(sizes >= least) | (sizes == sizes.max())]
        members, parents = _with_splits(members, parents, points[:, : self.bent], least, rng)
        old_factors = self.factors[parents, : self.bent, : self.bent]
        return _from_members(members, points, old_factors @ old_factors.transpose(0, 2, 1))


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Return the log of the sum along the first axis. SciPy's function takes several times as long."""
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))


def _with_splits(
    members: np.ndarray, parents: np.ndarray, points: np.ndarray, least: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Cut the heaviest of the `parents` in two, across a random coordinate. Return the members and parent of each part.

    `members` holds weights by component and point.
    """
    parts = []
    room = _MOST_COMPONENTS - len(parents)
    for parent in sorted(parents, key=lambda parent: -members[parent].sum()):
        row = members[parent]
        if room > 0 and effective_size(row) > 3 * least:  # Each half then has room to shrink.
            coordinate = points[:, rng.integers(points.shape[1])]
            is_above = coordinate > np.average(coordinate, weights=row)
            parts += [(row * is_above, parent), (row * ~is_above, parent)]
            room -= 1
        else:
            parts.append((row, parent))
    parts = [(row, parent) for row, parent in parts if row.sum() > 0]
    return np.array([row for row, _ in parts]), np.array([parent for _, parent in parts])


def _from_members(members: np.ndarray, points: np.ndarray, old: np.ndarray) -> Mixture:
    """Return the mixture whose components have the means and covariances of their weighted members.

    `old` holds the covariances of the bent coordinates that the components had before.
    """
    bent = old.shape[1]
    sizes = members.sum(axis=1)
    weights = members / sizes[:, None]
    origin = members.sum(axis=0) @ points / sizes.sum()  # Moments about this keep their digits.
    points = points - origin
    centres = weights @ points
    average = ((points.T * members.sum(axis=0)) @ points - (centres.T * sizes) @ centres) / sizes.sum()

    products = points[:, :bent, None] * points[:, None, :bent]
    own = np.tensordot(weights, products, axes=1) - centres[:, :bent, None] * centres[:, None, :bent]
    borrowed = (_BORROWED_DRAWS / (effective_size(members) + _BORROWED_DRAWS))[:, None, None]
    own_factors = np.linalg.cholesky((1 - borrowed) * own + borrowed * old)

    factors = np.tile(np.linalg.cholesky(average), (len(sizes), 1, 1))
    slopes = np.linalg.solve(average[:bent, :bent], average[:bent]).T  # of every coordinate on the bent ones
    factors[:, :, :bent] = slopes @ own_factors
    shares = sizes**_FLATTENING
    return Mixture(shares / shares.sum(), origin + centres, factors, bent)


def effective_size(weights: np.ndarray) -> np.ndarray:
    """Return how many equally weighted draws would be as informative as draws with these weights (Kish 1965)."""
    return np.asarray(weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1))


def _tempered(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weights raised to the highest power, up to 1, that leaves enough effective; and that power."""
    is_possible = log_weights > -np.inf
    relative = np.where(is_possible, log_weights - log_weights.max(), 0.0)
    enough = _TEMPERED_SHARE * is_possible.sum()
    if effective_size(np.exp(relative) * is_possible) >= enough:
        return np.exp(relative) * is_possible, 1.0
    low, high = -30.0, 0.0  # in the log of the power
    for _ in range(_TEMPERING_STEPS):
        middle = (low + high) / 2
        if effective_size(np.exp(np.exp(middle) * relative) * is_possible) >= enough:
            low = middle
        else:
            high = middle
    return np.exp(np.exp(low) * relative) * is_possible, float(np.exp(low))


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


def _rounds(log_density: LogDensity, mixture: Mixture, rng: np.random.Generator) -> Iterator[tuple[Weighted, bool]]:
    """Yield the draws of each round, and whether their mixture is close. It ends if hardly any draw is possible."""
    while True:
        points = mixture.draw(_DRAWS_IN_ROUND * mixture.bent, rng)
        values = log_density(points)
        if np.isfinite(values).mean() < _TEMPERED_SHARE:
            return
        log_terms = mixture.log_terms(points)
        log_weights = np.where(np.isfinite(values), values, -np.inf) - _log_sum(log_terms)
        weights, power = _tempered(log_weights)
        yield Weighted(points, log_weights, mixture), power > _CLOSE_POWER
        mixture = mixture.fitted(points, log_terms, weights, rng)


def approach(log_density: LogDensity, start: Mixture, rng: np.random.Generator) -> Mixture:
    """Return a mixture that has closed in on the density from this start, as far as a few rounds allow."""
    mixture = start
    for draws, is_close in islice(_rounds(log_density, start, rng), _MOST_APPROACHING_ROUNDS):
        mixture = draws.mixture
        if is_close:
            break
    return mixture


def sample(
    log_density: LogDensity,
    start: Mixture,
    wanted: float,
    rng: np.random.Generator,
    fewest_rounds: int = _FEWEST_ROUNDS,
) -> Weighted | None:
    """Return weighted draws with the `wanted` effective size if the rounds allow, or None if the mixture never came close.

    The draws of the rounds since the mixture came close are kept together, but for the first third, whose weights are
    the most uneven.
    """
    rounds: list[Weighted] = []
    together = None
    for draws, is_close in islice(_rounds(log_density, start, rng), _MOST_ROUNDS):
        if is_close or rounds or draws.effective_size >= wanted:
            rounds.append(draws)
        if len(rounds) < fewest_rounds:
            continue
        kept = rounds[len(rounds) // 3 :]
        points = np.concatenate([each.points for each in kept])
        together = Weighted(points, np.concatenate([each.log_weights for each in kept]), draws.mixture)
        if together.effective_size >= wanted:
            break
    return together

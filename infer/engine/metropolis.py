"""Independence Metropolis-Hastings (Tierney 1994), for a density whose z is close to standard normal.

A proposal comes from Student's t, wherever the chain is. It costs one value in place of several gradients, and crosses
a valley as easily as a plain. A poor approximation costs only acceptances: the draws are of the exact density.
"""

from dataclasses import dataclass

import numpy as np

from infer.engine.density import Density

_MOST_ERROR = 0.4  # the spread of the log weights at which about three proposals in four are accepted
_BURNED = 20


@dataclass(frozen=True)
class Metropolis:
    density: Density
    freedom: float  # of the proposal

    def _log_proposal(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(-(self.freedom + z.shape[-1]) / 2 * np.log1p((z**2).sum(axis=-1) / self.freedom))

    def _proposed(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=(*shape, self.density.size)) * np.sqrt(
            self.freedom / rng.chisquare(self.freedom, (*shape, 1))
        )

    def suffices(self, rng: np.random.Generator) -> bool:
        """Whether the approximation holds in the bulk, and hides no long tail: five units out is as unlikely as four."""
        size, z = self.density.size, self._proposed((100,), rng)
        far = 5 * np.vstack([np.eye(size), -np.eye(size), z[:20] / np.linalg.norm(z[:20], axis=1, keepdims=True)])
        values = self.density.values(np.vstack([np.zeros(size), z, far]))[0]
        if not np.isfinite(values).all():
            return False
        peak, near, beyond = np.split(values, [1, 1 + len(z)])
        return bool(np.std(near - self._log_proposal(z)) < _MOST_ERROR and np.all(peak - beyond > 4**2 / 2))

    def chains(self, chains: int, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Their x, and statistics under PyMC's names."""
        z = self._proposed(shape := (chains, _BURNED + draws), rng)
        values, x = self.density.values(z)
        weights, bars = values - self._log_proposal(z), -rng.standard_exponential(shape)
        held, each = np.zeros(shape, int), np.arange(chains)
        for n in range(1, shape[1]):
            held[:, n] = np.where(weights[:, n] - weights[each, held[:, n - 1]] > bars[:, n], n, held[:, n - 1])
        kept = each[:, None], held[:, _BURNED:]
        lost = np.isnan(values[:, _BURNED:])  # as in NUTS, a point that cannot be evaluated counts as a divergence
        return x[kept], {"lp": values[kept], "accepted": kept[1] == np.arange(_BURNED, shape[1]), "diverging": lost}

    def moved(self, z: np.ndarray, steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The log density and x, after so many steps from each z. Draws of the density stay so, and less alike."""
        values, x = self.density.values(z)
        weights = values - self._log_proposal(z)
        for _ in range(steps):
            tried = self._proposed(values.shape, rng)
            there, other = self.density.values(tried)
            weight = there - self._log_proposal(tried)
            taken = weight > weights - rng.standard_exponential(values.shape)
            values[taken], x[taken], weights[taken] = there[taken], other[taken], weight[taken]
        return values, x

"""Independence Metropolis-Hastings (Tierney 1994), for a density whose z is close to standard normal.

A proposal comes from Student's t, wherever the chain is. It costs one value in place of several gradients, and crosses
a valley as easily as a plain. A poor approximation costs only acceptances: the draws are of the exact density.

A point's *log weight* is its log density minus that of the proposal. A move is accepted if the change in log weight
exceeds the log of a uniform number, which is drawn as minus an exponential one.
"""

from dataclasses import dataclass

import numpy as np

from infer.engine.density import Density

_BURN_IN = 20  # steps that are discarded. Few are needed, as a chain forgets its start when it accepts a proposal

# These define the trial in `suffices`, and are judgements.
_TRIAL_POINTS = 100
_MOST_WEIGHT_SD = 0.4  # the spread of the log weights at which about three proposals in four are accepted
_RANDOM_DIRECTIONS = 20  # in which the tails are probed, besides both ways along every axis
_TAIL_DISTANCE = 5
_LEAST_TAIL_DROP = 4**2 / 2  # the fall in a standard normal log density at a distance of four


@dataclass(frozen=True)
class Metropolis:
    """A sampler of the density that proposes z from a standard multivariate t with `freedom` degrees of freedom."""

    density: Density
    freedom: float

    def _log_proposal(self, z: np.ndarray) -> np.ndarray:
        """Return the log density of the proposal at each z, up to a constant."""
        return np.asarray(-(self.freedom + z.shape[-1]) / 2 * np.log1p((z**2).sum(axis=-1) / self.freedom))

    def _propose(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw an array of proposals. The coordinates of each run along a further, last axis."""
        normal = rng.normal(size=(*shape, self.density.size))
        chi_squared = rng.chisquare(self.freedom, (*shape, 1))
        return normal * np.sqrt(self.freedom / chi_squared)

    def suffices(self, rng: np.random.Generator) -> bool:
        """Say whether the proposal is close enough to the density for this sampler to be used alone.

        In the bulk, the log weights must vary little. There must also be no sign of a long tail: five units from the
        origin, the density must have fallen further than a standard normal one has at four.
        """
        size = self.density.size
        bulk = self._propose((_TRIAL_POINTS,), rng)
        directions = bulk[:_RANDOM_DIRECTIONS] / np.linalg.norm(bulk[:_RANDOM_DIRECTIONS], axis=1, keepdims=True)
        tails = _TAIL_DISTANCE * np.vstack([np.eye(size), -np.eye(size), directions])
        values, _ = self.density.values(np.vstack([np.zeros(size), bulk, tails]))
        if not np.isfinite(values).all():
            return False
        at_origin, in_bulk, in_tails = np.split(values, [1, 1 + len(bulk)])
        bulk_matches = np.std(in_bulk - self._log_proposal(bulk)) < _MOST_WEIGHT_SD
        tails_are_short = np.all(at_origin - in_tails > _LEAST_TAIL_DROP)
        return bool(bulk_matches and tails_are_short)

    def chains(self, chains: int, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Run new chains. Return their x, shaped (chain, draw, coordinate), and statistics under PyMC's names.

        No proposal depends on the state of a chain, so all are drawn and evaluated at once.
        """
        steps = _BURN_IN + draws
        z = self._propose((chains, steps), rng)
        values, x = self.density.values(z)
        log_weights = values - self._log_proposal(z)
        log_uniforms = -rng.standard_exponential((chains, steps))

        every_chain = np.arange(chains)
        states = np.zeros((chains, steps), int)  # the index of the proposal at which each chain stands after each step
        for step in range(1, steps):
            current = states[:, step - 1]
            accepted = log_weights[:, step] - log_weights[every_chain, current] > log_uniforms[:, step]
            states[:, step] = np.where(accepted, step, current)

        kept = states[:, _BURN_IN:]
        statistics = {
            "lp": values[every_chain[:, None], kept],
            "accepted": kept == np.arange(_BURN_IN, steps),
            "diverging": np.isnan(values[:, _BURN_IN:]),  # as in NUTS, a point that cannot be evaluated counts as one
        }
        return x[every_chain[:, None], kept], statistics

    def moved(self, z: np.ndarray, steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Take this many steps from each z, independently. Return the log density and x where they end.

        If the z are draws from the density then so are the results, and they are less correlated with each other.
        """
        values, x = self.density.values(z)
        log_weights = values - self._log_proposal(z)
        for _ in range(steps):
            proposed_z = self._propose(values.shape, rng)
            proposed_values, proposed_x = self.density.values(proposed_z)
            proposed_log_weights = proposed_values - self._log_proposal(proposed_z)
            accepted = proposed_log_weights > log_weights - rng.standard_exponential(values.shape)
            values[accepted] = proposed_values[accepted]
            x[accepted] = proposed_x[accepted]
            log_weights[accepted] = proposed_log_weights[accepted]
        return values, x

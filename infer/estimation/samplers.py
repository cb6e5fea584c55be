"""The three samplers, behind one interface. sampling.py chooses among them and decides how long they run.

- `EngineSampler` is the usual one. It runs nutpie's NUTS in z, where the posterior is roughly standard normal. It learns
  from a run by choosing the anchor afresh, standardising by the draws, and fitting a warp that straightens what is still
  curved. Once there is a warp and the coordinates are few, independent Metropolis-Hastings steps follow NUTS.
- `IndependenceSampler` takes only such steps, from a t distribution at the mode. It needs no gradients.
- `PymcSampler` runs PyMC's NUTS on the PyMC model. It is slower, but runs models that the engine cannot.

All start around the modes that were found, and return draws of u. engine/density.py explains x, y, z and the anchor.
"""

import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt

from infer.engine import nuts
from infer.engine.density import Density
from infer.engine.metropolis import Metropolis
from infer.engine.optimise import maximise, spread
from infer.engine.warp import MOST_LAYERS, Warp, whitening
from infer.estimation.coordinates import Coordinates
from infer.estimation.diagnostics import mixing
from infer.estimation.settings import SamplerName
from infer.problem.pymc_model import KEEP, pymc_model

# nutpie's names for its statistics, where PyMC's differ.
_AS_IN_PYMC = {
    "logp": "lp",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}
_STATISTICS = ("diverging", "energy", "n_steps", "step_size", *_AS_IN_PYMC.values())
START_COUNT = 64  # starting points, which is the most chains that a fit may have

# The figures below are judgements. They affect how quickly the chains mix, and not what they converge to.
# A jump is an independent Metropolis-Hastings step. It is proposed from a t distribution, whose tails are the heavier
# the fewer its degrees of freedom.
_MOST_JUMPING = 16  # coordinates, beyond which a jump is seldom accepted
_JUMPS_AFTER_NUTS = 3  # from each draw
_FREEDOM_AFTER_NUTS = 8
_ENOUGH_TO_LEARN = 3000  # draws. If there are fewer, jumps make up the number.
_LEARNING_ROUNDS = 4
_LEARNING_JUMPS = 5  # from each draw, in each round
_LEARNING_FREEDOM = 3
# Where there are only jumps, the proposal must be close to normal, and closer the more coordinates there are.
_BASE_FREEDOM = 20
_FREEDOM_PER_COORDINATE = 10

_TOO_FEW_TO_WARP = 300  # distinct draws: a warp that was fitted to no more would follow their noise
_RECENTRING_TOLERANCE = 1e-2  # in log density: the mode only places the coordinates
_TINY_VARIANCE = 1e-12  # keeps a coordinate that never moved from dividing by zero
_MASS_MATRIX_WEIGHT = 50  # PyMC's first mass matrix counts for this many tuning draws


@dataclass(frozen=True)
class Effort:
    """What one run of a sampler is asked for. `tune` and `draws` are for each chain."""

    chains: int
    tune: int
    draws: int
    accept: float  # the target acceptance rate of NUTS
    seed: int
    progress: bool = False


@dataclass(frozen=True)
class Draws:
    """The result of one run of a sampler."""

    u: np.ndarray  # (chain, draw, coordinate)
    statistics: dict[str, np.ndarray]  # under PyMC's names
    algorithm: str | None = None  # if it was not NUTS alone


class Sampler(Protocol):
    """A way to draw from one posterior, as often as it is asked."""

    name: SamplerName

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        """Return the draws of new chains. `keep` gives each row's log-likelihood a weight, to leave rows out."""

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """Adapt later runs to these draws of x, which are shaped (chain, draw, coordinate)."""


class EngineSampler:
    """nutpie's NUTS on the engine's compiled density, in anchored and standardised coordinates."""

    name: SamplerName = "nutpie"

    def __init__(self, coordinates: Coordinates, density: Density, starts: np.ndarray) -> None:
        """`starts` are the chains' starting points in the density's z, a row each."""
        self._coordinates = coordinates
        self._density = density
        self._starts = starts

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        density, starts = (self._density, self._starts) if keep is None else self._reweighted(keep)
        run = nuts.sample(density, starts, **vars(effort))
        statistics = {_AS_IN_PYMC.get(name, name): statistic for name, statistic in run.statistics.items()}
        if not _can_jump(density):
            return Draws(self._coordinates.u_of(density.x_of(run.z), keep), statistics)
        # NUTS finds the tails and reports trouble, but is slow to cross what is left of a valley.
        jumps = Metropolis(density, _FREEDOM_AFTER_NUTS)
        log_densities, x = jumps.moved(run.z, _JUMPS_AFTER_NUTS, np.random.default_rng(effort.seed))
        statistics["lp"] = log_densities
        return Draws(self._coordinates.u_of(x, keep), statistics, "NUTS with Metropolis-Hastings steps")

    def _reweighted(self, keep: np.ndarray) -> tuple[Density, np.ndarray]:
        """Return the density with these weights on the rows, and the starting points in its z."""
        x = self._density.x_of(self._starts)
        density = self._coordinates.keeping(self._density, keep)
        if not self._coordinates.effects:
            # A parameter that only the missing rows informed is now far wider, so standardise again.
            mode = maximise(density, x[0], _RECENTRING_TOLERANCE)
            if mode:
                density = density.around(mode.x, spread(mode))
        return density, density.z_of(x)

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        self._adapt_to(x, rng)
        if x[..., 0].size >= _ENOUGH_TO_LEARN or not _can_jump(self._density):
            return
        # More draws, and less alike, come cheaply now. A heavy-tailed proposal also reaches what a short run missed.
        for _ in range(_LEARNING_ROUNDS):
            chain_count, draw_count = x.shape[:2]
            repeated = np.arange(_ENOUGH_TO_LEARN // chain_count) % draw_count
            z = self._density.z_of(x[:, repeated])
            log_densities, moved = Metropolis(self._density, _LEARNING_FREEDOM).moved(z, _LEARNING_JUMPS, rng)
            if np.isfinite(log_densities).all():
                x = moved
            self._adapt_to(x, rng)

    def _adapt_to(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """Anchor, standardise and straighten the density to suit the draws, and pick new starting points among them."""
        old_warp = self._density.warp
        density = self._coordinates.density_for(x)
        slot_count = len(density.matrix)
        y = density.y_of(x)[..., :slot_count]
        # A coordinate that has been straightened no longer looks troublesome, but would be again without its layer.
        troublesome = [layer.along for layer in old_warp.layers] if old_warp else _troublesome(y)

        flat_x = x.reshape(-1, x.shape[-1])
        flat_y = y.reshape(-1, y.shape[-1])
        is_slot = np.arange(density.size) < slot_count
        centre = np.where(is_slot, flat_x[_most_central(flat_y)], 0.0)  # the scores of pooled effects centre on zero
        density = density.around(centre, whitening(flat_y))
        if len(np.unique(flat_y[:, troublesome[0]])) > _TOO_FEW_TO_WARP:
            density = density.warped(Warp.fitted(flat_y, troublesome))
        self._density = density
        self._starts = density.z_of(flat_x[rng.integers(len(flat_x), size=START_COUNT)])


def _can_jump(density: Density) -> bool:
    """Return whether independent proposals are likely to be accepted."""
    has_pooled_effects = density.size != len(density.matrix)
    return density.warp is not None and not has_pooled_effects and density.size <= _MOST_JUMPING


def _most_central(points: np.ndarray) -> int:
    """Return the position of the row nearest the mean, measured in standard deviations."""
    squared_distances = (points - points.mean(axis=0)) ** 2 / (points.var(axis=0) + _TINY_VARIANCE)
    return int(np.argmin(squared_distances.sum(axis=1)))


def _troublesome(y: np.ndarray) -> list[int]:
    """Return the coordinates to straighten: all if a warp has layers enough, and otherwise those that mix worst."""
    if y.shape[-1] <= MOST_LAYERS:
        return list(range(y.shape[-1]))
    _, bulk_size, tail_size = mixing(y)
    effective_size = np.nan_to_num(np.minimum(bulk_size, tail_size))
    return list(np.argsort(effective_size)[:MOST_LAYERS].tolist())


class IndependenceSampler:
    """Independence Metropolis-Hastings, for a very large table: a gradient is dear, but the posterior is nearly normal."""

    name: SamplerName = "nutpie"

    def __init__(self, coordinates: Coordinates, density: Density) -> None:
        self._coordinates = coordinates
        self.steps = Metropolis(density, _BASE_FREEDOM + _FREEDOM_PER_COORDINATE * density.size)

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        assert keep is None, "without some rows the approximation has not been checked"
        x, statistics = self.steps.chains(effort.chains, effort.draws, np.random.default_rng(effort.seed))
        return Draws(self._coordinates.u_of(x), statistics, "Metropolis-Hastings")

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """Learn nothing, so that the proposal stays as it was checked."""


class PymcSampler:
    """`pm.sample` on the PyMC model, with a dense mass matrix that begins as the spread of the starting points."""

    name: SamplerName = "pymc"

    def __init__(self, coordinates: Coordinates, x: np.ndarray, weighted: bool = False) -> None:
        """`x` are many points that are spread roughly as the posterior is. Only a `weighted` sampler can take `keep`."""
        self._coordinates = coordinates
        self._model = pymc_model(coordinates.problem, weighted)
        by_name = {variable.name: variable for variable in coordinates.problem.variables}
        self._variables = [by_name[variable.name] for variable in self._model.free_RVs]  # in PyMC's order
        self._gradient = self._model.logp_dlogp_function(self._model.free_RVs, ravel_inputs=True)
        self._gradient.trust_input = True
        self.learn(x, np.random.default_rng(0))

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """Keep the points in a random order. All of them set the mass matrix, and the first few start the chains."""
        self._u = rng.permutation(self._coordinates.u_of(x.reshape(-1, self._coordinates.size)))

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        if keep is not None:
            self._model.set_data(KEEP, keep)
        names = [variable.name for variable in self._variables]
        mass_matrix = self._mass_matrix()
        starts = self._starting_values(effort.chains)
        in_notebook = "ipykernel" in sys.modules
        shows_progress = effort.progress and (in_notebook or sys.stderr.isatty())
        with self._model, redirect_stdout(sys.stdout if in_notebook else sys.stderr):  # PyMC's progress goes to stdout
            step = pm.NUTS(
                self._model.free_RVs, potential=mass_matrix, target_accept=effort.accept, logp_dlogp_func=self._gradient
            )
            trace = pm.sample(
                effort.draws,
                tune=effort.tune,
                chains=effort.chains,
                cores=1,  # further processes would need a guard in the user's script, and cannot start inside a worker
                step=step,
                initvals=starts,
                var_names=names,
                random_seed=effort.seed,
                quiet=not shows_progress,
                compute_convergence_checks=False,
            )
        if trace["posterior"][names[0]].shape[:2] != (effort.chains, effort.draws):
            raise KeyboardInterrupt  # PyMC answers an interruption with a short trace
        statistics = {name: trace["sample_stats"][name].to_numpy() for name in _STATISTICS}
        return Draws(self._u_of(trace, effort), statistics)

    def _mass_matrix(self) -> QuadPotentialFullAdapt:
        """Return an adaptive mass matrix that starts from the mean and covariance of the points, in PyMC's coordinates."""
        problem = self._coordinates.problem
        order = np.concatenate([variable.members for variable in self._variables])
        scales = problem.link_scales[order]  # PyMC leaves a parameter with no limits in its own units
        points = problem.coding.reported(self._u)[:, order]
        sds = points.std(axis=0)
        sds[sds == 0] = 1.0
        factor = (scales * sds)[:, None] * whitening(points / sds)
        mean = scales * points.mean(axis=0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            return QuadPotentialFullAdapt(len(order), mean, factor @ factor.T, _MASS_MATRIX_WEIGHT)

    def _starting_values(self, chain_count: int) -> list[dict[str, np.ndarray]]:
        """Return for each chain the first value of each variable, in its own units."""
        starts = []
        for theta in self._coordinates.problem.reported(self._u[:chain_count]):
            start = {}
            for variable in self._variables:
                is_scalar = variable.labels is None
                start[variable.name] = theta[variable.members[0] if is_scalar else variable.members]
            starts.append(start)
        return starts

    def _u_of(self, trace: xr.DataTree, effort: Effort) -> np.ndarray:
        """Return PyMC's draws, which are of the parameters as reported, as u with exchangeable parts sorted."""
        problem = self._coordinates.problem
        size = sum(len(variable.members) for variable in self._variables)
        reported = np.empty((effort.chains, effort.draws, size))
        for variable in self._variables:
            draws = trace["posterior"][variable.name].to_numpy()
            reported[..., variable.members] = draws.reshape(effort.chains, effort.draws, -1)
        return self._coordinates.symmetry.sort(problem.coding.fitted(problem.u_of(reported)))


def obstacle(coordinates: Coordinates) -> str | None:
    """Return why `EngineSampler` cannot be used, or None if it can."""
    return coordinates.obstacle or nuts.obstacle()


def resumed(coordinates: Coordinates, u: np.ndarray) -> Sampler:
    """Return a sampler that starts from a finished fit's draws, and can leave rows out."""
    coordinates = coordinates.with_effects()
    x = coordinates.x_of(u)
    if obstacle(coordinates):
        return PymcSampler(coordinates, x, weighted=True)
    density = coordinates.density_for(x)
    return EngineSampler(coordinates, density, density.z_of(x[:, -1]))

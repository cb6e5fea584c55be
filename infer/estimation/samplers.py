"""The samplers. They start around the modes that were found, and learn from a run that fails."""

import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pymc as pm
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

_AS_IN_PYMC = {
    "logp": "lp",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}
START_COUNT = 64  # starting points, which is the most chains that a fit may have
_ENOUGH = 3000  # draws, to learn from
_MOST_JUMPING = 16  # coordinates, beyond which an independent proposal is seldom accepted
_STATISTICS = ("diverging", "energy", "n_steps", "step_size", *_AS_IN_PYMC.values())


@dataclass(frozen=True)
class Effort:
    chains: int
    tune: int
    draws: int
    accept: float
    seed: int
    progress: bool = False


@dataclass(frozen=True)
class Draws:
    u: np.ndarray  # (chain, draw, coordinate)
    statistics: dict[str, np.ndarray]  # under PyMC's names
    algorithm: str | None = None  # if it was not NUTS alone


class Sampler(Protocol):
    name: SamplerName

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        """`keep` weights each row's log-likelihood, to leave rows out."""

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """Shape the next run to these draws."""


class EngineSampler:
    """nutpie on the engine's tape, in anchored coordinates."""

    name: SamplerName = "nutpie"

    def __init__(self, coordinates: Coordinates, density: Density, starts: np.ndarray) -> None:
        """`starts` are in the density's z."""
        self._coordinates, self._density, self._starts = coordinates, density, starts

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        density, starts = self._density, self._starts
        if keep is not None:  # a parameter that only the missing rows informed is now far wider
            x, density = density.x_of(starts), self._coordinates.keeping(density, keep)
            if not self._coordinates.effects and (mode := maximise(density, x[0], 1e-2)):
                density = density.around(mode.x, spread(mode))
            starts = density.z_of(x)
        run = nuts.sample(density, starts, **vars(effort))
        statistics = {_AS_IN_PYMC.get(name, name): values for name, values in run.statistics.items()}
        if not _can_jump(density):
            return Draws(self._coordinates.u_of(density.x_of(run.z), keep), statistics)
        # NUTS finds the tails and reports trouble, but is slow to cross what is left of a valley.
        statistics["lp"], x = Metropolis(density, 8).moved(run.z, 3, np.random.default_rng(effort.seed))
        return Draws(self._coordinates.u_of(x, keep), statistics, "NUTS with Metropolis-Hastings steps")

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        self._shape(x, rng)
        # More draws, and less alike, come cheaply now. A heavy-tailed proposal also reaches what a short run missed.
        for _ in range(4 if x[..., 0].size < _ENOUGH and _can_jump(self._density) else 0):
            z = self._density.z_of(x[:, np.arange(_ENOUGH // len(x)) % x.shape[1]])
            values, more = Metropolis(self._density, 3).moved(z, 5, rng)
            self._shape(x := more if np.isfinite(values).all() else x, rng)

    def _shape(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """Anchor, straighten and scale the density to suit the draws."""
        before, density = self._density.warp, self._coordinates.density_for(x)
        y = density.y_of(x)[..., : len(density.matrix)]
        # A coordinate that has been straightened no longer looks troublesome, but would be again without its layer.
        troublesome = [each.along for each in before.layers] if before else _troublesome(y)
        x, y = (each.reshape(-1, each.shape[-1]) for each in (x, y))
        central = np.argmin(np.sum((y - y.mean(axis=0)) ** 2 / (y.var(axis=0) + 1e-12), axis=1))
        density = density.around(np.where(np.arange(density.size) < y.shape[1], x[central], 0.0), whitening(y))
        if len(np.unique(y[:, troublesome[0]])) > 300:
            density = density.warped(Warp.fitted(y, troublesome))
        self._density, self._starts = density, density.z_of(x[rng.integers(len(x), size=START_COUNT)])


def _can_jump(density: Density) -> bool:
    return density.warp is not None and density.size == len(density.matrix) <= _MOST_JUMPING


def _troublesome(y: np.ndarray) -> list[int]:
    """The coordinates that mix worst."""
    if y.shape[-1] <= MOST_LAYERS:
        return list(range(y.shape[-1]))
    return list(np.argsort(np.nan_to_num(np.minimum(*mixing(y)[1:])))[:MOST_LAYERS].tolist())


class IndependenceSampler:
    """For a very large table, where a gradient is dear but the posterior is close to normal."""

    name: SamplerName = "nutpie"

    def __init__(self, coordinates: Coordinates, density: Density) -> None:
        self._coordinates, self.steps = coordinates, Metropolis(density, 20 + 10 * density.size)

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        assert keep is None, "without some rows the approximation has not been checked"
        x, statistics = self.steps.chains(effort.chains, effort.draws, np.random.default_rng(effort.seed))
        return Draws(self._coordinates.u_of(x), statistics, "Metropolis-Hastings")

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """The proposal stays as it was checked."""


class PymcSampler:
    """`pm.sample` on the PyMC model, with a dense mass matrix that begins as the spread of the starting points."""

    name: SamplerName = "pymc"

    def __init__(self, coordinates: Coordinates, x: np.ndarray, weighted: bool = False) -> None:
        """`x` are many points that are spread roughly as the posterior is."""
        self._coordinates = coordinates
        self._model = pymc_model(coordinates.problem, weighted)
        by_name = {variable.name: variable for variable in coordinates.problem.variables}
        self._variables = [by_name[variable.name] for variable in self._model.free_RVs]
        self._gradient = self._model.logp_dlogp_function(self._model.free_RVs, ravel_inputs=True)
        self._gradient.trust_input = True
        self.learn(x, np.random.default_rng(0))

    def learn(self, x: np.ndarray, rng: np.random.Generator) -> None:
        self._u = rng.permutation(self._coordinates.u_of(x.reshape(-1, self._coordinates.size)))

    def run(self, effort: Effort, keep: np.ndarray | None = None) -> Draws:
        problem, names = self._coordinates.problem, [each.name for each in self._variables]
        if keep is not None:
            self._model.set_data(KEEP, keep)
        order = np.concatenate([each.members for each in self._variables])
        scales = problem.link_scales[order]  # PyMC leaves a parameter with no limits in its own units
        unconstrained = problem.coding.reported(self._u)[:, order]
        sizes = unconstrained.std(axis=0) + (unconstrained.std(axis=0) == 0)
        factor = (scales * sizes)[:, None] * whitening(unconstrained / sizes)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            mass = QuadPotentialFullAdapt(len(order), scales * unconstrained.mean(axis=0), factor @ factor.T, 50)
        starts = [
            {each.name: theta[each.members[0] if each.labels is None else each.members] for each in self._variables}
            for theta in problem.reported(self._u[: effort.chains])
        ]
        in_notebook = "ipykernel" in sys.modules
        with self._model, redirect_stdout(sys.stdout if in_notebook else sys.stderr):  # PyMC's progress goes to stdout
            trace = pm.sample(
                effort.draws,
                tune=effort.tune,
                chains=effort.chains,
                cores=1,  # further processes would need a guard in the user's script, and cannot start inside a worker
                step=pm.NUTS(
                    self._model.free_RVs, potential=mass, target_accept=effort.accept, logp_dlogp_func=self._gradient
                ),
                initvals=starts,
                var_names=names,
                random_seed=effort.seed,
                quiet=not (effort.progress and (in_notebook or sys.stderr.isatty())),
                compute_convergence_checks=False,
            )
        if trace["posterior"][names[0]].shape[:2] != (effort.chains, effort.draws):
            raise KeyboardInterrupt  # PyMC answers it with a short trace
        u = np.empty((effort.chains, effort.draws, len(order)))
        for variable in self._variables:
            values = trace["posterior"][variable.name].to_numpy().reshape(*u.shape[:2], -1)
            u[..., variable.members] = values
        u = self._coordinates.symmetry.sort(problem.coding.fitted(problem.u_of(u)))
        return Draws(u, {name: trace["sample_stats"][name].to_numpy() for name in _STATISTICS})


def obstacle(coordinates: Coordinates) -> str | None:
    """Why `EngineSampler` cannot be used."""
    return coordinates.obstacle or nuts.obstacle()


def resumed(coordinates: Coordinates, u: np.ndarray) -> Sampler:
    """A sampler that goes on from a finished fit's draws, to leave rows out."""
    coordinates = coordinates.with_effects()
    x = coordinates.x_of(u)
    if obstacle(coordinates):
        return PymcSampler(coordinates, x, weighted=True)
    density = coordinates.density_for(x)
    return EngineSampler(coordinates, density, density.z_of(x[:, -1]))

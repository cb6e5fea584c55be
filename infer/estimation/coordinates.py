"""A problem's posterior, or its likelihood, as a density that can be searched and sampled.

    x  --(order exchangeable parameters; apply the model's charts)-->  u  --(each slot's link)-->  theta

u is each slot on the real line. x differs from it only where a better coordinate is known: parameters whose labels can
be swapped are written as a first value and positive gaps, and a model may supply a *chart* of combinations that the data
determine. Pooled effects follow the slots, in x as their scores (see `effect_scores.py`).
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from infer.engine.bridge import log_evidence
from infer.engine.density import Density
from infer.engine.program import Program, program_for
from infer.engine.tape import Tape
from infer.estimation.effects import Effects
from infer.estimation.symmetry import Group, Symmetry
from infer.problem.problem import Problem
from likelihoods import math as xp
from likelihoods.interface import Chart, Path
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Numeric

_BEYOND_FLOATS = 150  # in the log of a parameter, about 1e65: a few of them multiplied would overflow
_TIE_GAP = 1e-3  # by which tied parameters are moved apart on the real line
# A set of parameters can carry the anchor if it moves it at least this fast, here and a stride to each side.
_LEAST_ANCHOR_SLOPE = 0.3
_EVEN_ENOUGH = 0.8  # the anchor's least slope over its median slope, beyond which the model's first choice will do
_MOST_TRIED_DRAWS = 4000


@dataclass(frozen=True)
class _Programs:
    """What is compiled for one set of coordinates.

    The settings of `density` and `u` are a weight for each row, whether the prior counts, any quadratic of the pooled
    effects, and the problem's data. Those of `anchor` are the data alone.
    """

    density: Program
    u: Program
    anchor: Tape | None
    u_variable: TensorVariable
    log_priors: TensorVariable


class Coordinates:
    """The coordinates x of one problem, and its density in them."""

    def __init__(
        self, problem: Problem, bayesian: bool, effects: Effects | None = None, weights: np.ndarray | None = None
    ) -> None:
        """Without `bayesian` the density is the likelihood alone. `weights` multiply the rows' log-likelihoods.

        Pooled effects are integrated out by Laplace's approximation, unless `effects` is given; see `with_effects`.
        """
        self.problem = problem
        self.bayesian = bayesian
        self._slot_count = len(problem.slots)
        self.size = problem.size if effects else self._slot_count
        self._weights = np.ones(len(problem.frame)) if weights is None else weights
        self.effects = effects or (Effects(problem, self._weights) if problem.pools else None)
        self.symmetry = problem.compiled_once("symmetry", lambda: Symmetry(problem))
        kept_in_order = _lone_groups(self.symmetry.exchangeable) if bayesian else []
        self._ordered = [[unit[0] for unit in group] for group in kept_in_order]
        self.relabelled = [group for group in self.symmetry.exchangeable if group not in kept_in_order]
        self._charts = self._find_charts()
        self._programs = problem.compiled_once(("coordinates", bayesian, self.size), self._compile)
        self._anchor = self._programs.anchor and self._programs.anchor.with_settings(problem.data_vector)
        self._default_density = self._programs.density.with_settings(self._settings())

    def with_effects(self) -> "Coordinates":
        """Return the coordinates to sample in, in which the scores of any pooled effects follow the slots."""
        return Coordinates(self.problem, self.bayesian, self.effects, self._weights) if self.effects else self

    def in_order(self) -> "Coordinates":
        """Return coordinates in which each sorted parameter is a smooth function, as a profile needs.

        Those are the posterior's. A profile switches their prior off with `density(prior=False)`.
        """
        return self if self.bayesian or not self.symmetry.exchangeable else Coordinates(self.problem, bayesian=True)

    @property
    def obstacle(self) -> str | None:
        """Why the engine cannot run this density, if it cannot."""
        return self._programs.density.obstacle

    @property
    def transformed(self) -> set[int]:
        """The slots whose x is not their u."""
        return {index for group in self._ordered + [members for members, _ in self._charts] for index in group}

    # The graph

    def _find_charts(self) -> list[tuple[list[int], Chart]]:
        """Return each chart that a part of the model offers, with its slots."""
        slots = self.problem.slots
        ordered = {index for group in self._ordered for index in group}
        available = {index for index, slot in enumerate(slots) if len(slot.leaves) == 1 and slot.link.is_log} - ordered
        charts = []
        for prefix, node in self.problem.model.walk_nodes():
            fitted = {path: index for path, index in self.problem.fitted_in(prefix).items() if index in available}
            chart = node.fitting_hints.chart(fitted)
            if chart:
                charts.append(([fitted[path] for path in chart.paths], chart))
        return charts

    def _settings(self, keep: np.ndarray | None = None, prior: bool = True) -> np.ndarray:
        weights = self._weights if keep is None else keep
        quadratic = self.effects.quadratic(keep) if self.effects else np.empty(0)
        return np.concatenate([weights, [prior], quadratic, self.problem.data_vector])

    def _compile(self) -> _Programs:
        problem = self.problem
        row_count = len(problem.frame)
        x = pt.vector("x", shape=(self.size,))
        settings = pt.vector("settings", shape=self._settings().shape)
        data_start = len(self._settings()) - len(problem.data_vector)
        keep, counts_prior = settings[:row_count], settings[row_count]

        u, log_jacobian = self._u_graph(x[: self._slot_count])
        theta, log_priors = self._prior_graph(u)
        total = pt.switch(counts_prior > 0, log_priors.sum() + log_jacobian, 0.0) if self.bayesian else pt.zeros(())
        whole_u = u
        if self.effects:
            samples_effects = self.size > self._slot_count
            scores = x[self._slot_count :] if samples_effects else np.zeros(problem.size - self._slot_count)
            quadratic = self.effects.scores.unpacked(settings[row_count + 1 : data_start])
            effects, log_densities = self.effects.scores.effects_of(u, theta, scores, quadratic)
            theta.append(effects)
            total += xp.total([pt.sum(log_density) for log_density in log_densities.values()])
            whole_u = pt.concatenate([u, effects]) if samples_effects else u
        with at_level(problem.refinement):
            pointwise = problem.reading_data_from(settings[data_start:]).log_likelihood(theta)
        total += pt.switch(keep > 0, keep * pointwise, 0.0).sum()
        density = program_for(x, [total], settings)
        # Only the engine can search for an anchor.
        anchor = None if density.obstacle else self._compile_anchor(x, theta)
        u_program = program_for(x, [whole_u], settings if self.size > self._slot_count else None)
        return _Programs(density, u_program, anchor, u, log_priors)

    def _compile_anchor(self, x: TensorVariable, theta: list[Numeric]) -> Tape | None:
        data = pt.vector("data", shape=self.problem.data_vector.shape)
        anchor = self.problem.reading_data_from(data).likelihood.anchor()
        if anchor is None:
            return None
        with at_level(self.problem.refinement):
            value = anchor.value(*self.problem.bind_unvaried(theta))
        program = program_for(x, [xp.array(value)], data)
        return program if isinstance(program, Tape) else None

    def _u_graph(self, x: TensorVariable) -> tuple[TensorVariable, Numeric]:
        """Return the slots' u for their x, and the log Jacobian."""
        entries = [x[index] for index in range(self._slot_count)]
        log_jacobians = []
        for group in self._ordered:
            gaps = xp.softplus(x[group[1:]])
            for position in range(1, len(group)):
                entries[group[position]] = entries[group[position - 1]] + gaps[position - 1]
            log_orderings = math.lgamma(len(group) + 1)  # all of them fold onto this one
            log_jacobians.append(log_orderings + (x[group[1:]] - gaps).sum())
        for members, chart in self._charts:
            logs, log_jacobian = chart.to_logs([entries[index] for index in members])
            log_jacobians.append(log_jacobian)
            for index, value in zip(members, logs, strict=True):
                entries[index] = value
        u = pt.stack(entries) if self._ordered or self._charts else x
        return pt.specify_shape(u, self._slot_count), xp.total(log_jacobians)

    def _prior_graph(self, u: TensorVariable) -> tuple[list[Numeric], TensorVariable]:
        """Return theta, and the log prior density of each entry of u. Slots with the same prior share one expression."""
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for index, slot in enumerate(self.problem.slots):
            alike[slot.prior.key, slot.link].append(index)
        theta: list[Numeric] = [np.nan] * self._slot_count
        log_priors = []
        for members in alike.values():
            slot = self.problem.slots[members[0]]
            values = slot.link.value(u[members])
            log_priors.append(pm.logp(slot.prior.to_pymc(), values) + slot.link.log_slope(u[members]))
            for position, index in enumerate(members):
                theta[index] = values[position]
        return theta, pt.concatenate(log_priors)[np.argsort(np.concatenate(list(alike.values())))]

    # Between x and u

    def unsorted(self, x: np.ndarray, keep: np.ndarray | None = None) -> np.ndarray:
        """Return u before exchangeable parts are put in order. `keep` holds the row weights that x was sampled with."""
        if self.size == self._slot_count:
            return self._programs.u(x)[0]
        return self._programs.u.with_settings(self._settings(keep))(x)[0]

    def u_of(self, x: np.ndarray, keep: np.ndarray | None = None) -> np.ndarray:
        """Return u, with exchangeable parts in order."""
        return self.symmetry.sort(self.unsorted(x, keep))

    def x_of(self, u: np.ndarray) -> np.ndarray:
        """Return x for any u."""
        x = self.symmetry.sort(u)
        if self.effects and self.size > self._slot_count:
            x[..., self._slot_count :] = self.effects.scores_of(x)
        for members, chart in self._charts:
            x[..., members] = np.stack(chart.from_logs([x[..., index] for index in members]), axis=-1)
        for group in self._ordered:
            gaps = np.diff(x[..., group], axis=-1)
            x[..., group[1:]] = gaps + xp.log1mexp(-gaps)  # the inverse of softplus
        return x

    def apart(self, u: np.ndarray) -> np.ndarray:
        """Return u with no ties among the parameters that are kept in order, since a tie has no x."""
        u = self.symmetry.sort(u)
        for group in self._ordered:
            u[group] += _TIE_GAP * (np.arange(len(group)) - (len(group) - 1) / 2)
        return u

    def runaways(self, x: np.ndarray) -> list[str]:
        """Return the parameters that are on their way to zero or infinity, further than floats can follow."""
        reported = self.problem.coding.reported(self.u_of(x))
        pairs = zip(self.problem.slots, reported, strict=False)
        return [str(slot.name) for slot, value in pairs if slot.link.is_log and abs(value) > _BEYOND_FLOATS]

    # The prior

    def log_priors(self, u: np.ndarray) -> np.ndarray:
        """Return the log prior density of each slot's entry of u."""
        programs = self._programs
        program = self.problem.compiled_once(
            "log priors", lambda: program_for(programs.u_variable, [programs.log_priors])
        )
        return program(u[..., : self._slot_count])[0]

    def prior_sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws of the slots' u from the prior."""
        return self.symmetry.sort(np.stack([rng.choice(slot.prior_sample, count) for slot in self.problem.slots], -1))

    def starting_sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return values of the slots' u from which a search may start."""
        return self.symmetry.sort(
            np.stack([rng.choice(slot.starting_sample, count) for slot in self.problem.slots], -1)
        )

    # The density

    def density(self, near: np.ndarray | None = None, prior: bool = True) -> Density:
        """Return the density in x. Given a point, it is centred there and anchored if that works well there."""
        is_default = (prior or not self.bayesian) and not self.effects
        program = (
            self._default_density if is_default else self._programs.density.with_settings(self._settings(prior=prior))
        )
        plain = Density(program, np.zeros(self.size), np.eye(self._slot_count), jacobian=self.bayesian and prior)
        return plain if near is None else next(self._anchored(near, plain), plain)

    def density_for(self, x: np.ndarray) -> Density:
        """Return the density whose anchor moves most evenly over these draws. Where an anchor stalls there is a spike."""
        x = x.reshape(-1, self.size)
        candidates = list(self._anchored(np.median(x, axis=0), self.density()))
        if self._anchor is None or len(candidates) < 2:
            return candidates[0] if candidates else self.density()
        gradients = self._anchor.gradient(x[:: math.ceil(len(x) / _MOST_TRIED_DRAWS)])[1]

        def evenness(density: Density) -> float:
            slopes = np.abs(gradients @ density.direction)
            return min(slopes.min() / np.median(slopes), _EVEN_ENOUGH)

        return max(candidates, key=evenness)

    def keeping(self, density: Density, keep: np.ndarray) -> Density:
        """Return the same density with these weights on the rows' log-likelihoods."""
        return replace(density, tape=density.tape.with_settings(self._settings(keep)))

    @cached_property
    def _anchor_movers(self) -> list[list[int]]:
        """The sets of entries of x that could carry the anchor, in the model's order of preference."""
        anchor = self.problem.likelihood.anchor()
        candidates = [self._movers_of(paths) for paths in anchor.heights] if anchor and self._anchor else []
        return [movers for movers in candidates if movers]

    def _movers_of(self, paths: list[Path]) -> list[int]:
        """Return the entries of x that scale these parameters together and nothing else, if there are any."""
        problem = self.problem
        members = {problem.slot_of[path] for path in paths if path in problem.slot_of}
        is_tied_to_others = any(leaf.path not in paths for index in members for leaf in problem.slots[index].leaves)
        is_charted = any(index in members for charted, _ in self._charts for index in charted)
        if is_tied_to_others or is_charted or not all(problem.slots[index].link.is_log for index in members):
            return []
        gaps = {index for group in self._ordered for index in group[1:]}  # these move with the first of their group
        return sorted(members - gaps)

    def _anchored(self, near: np.ndarray, plain: Density) -> Iterator[Density]:
        """Yield the density with each set of parameters that moves the anchor well at this point."""
        for movers in self._anchor_movers:
            assert self._anchor is not None
            gradient = self._anchor.gradient(near)[1]
            direction = np.zeros(self.size)
            # A time falls as a rate rises.
            direction[movers] = np.where(gradient[movers] * gradient[movers[0]] < 0, -1.0, 1.0)
            # The last two points only show whether the anchor is linear: one far along the direction, and one beside it.
            points = np.vstack([near + np.outer([0, -1, 1, 8], direction), near + 0.1])
            gradients = self._anchor.gradient(points)[1]
            slopes = gradients @ direction
            if np.isfinite(gradients[:3]).all() and np.abs(slopes[:3]).min() > _LEAST_ANCHOR_SLOPE:
                is_linear = bool(np.allclose(slopes, slopes[0], rtol=1e-10))
                yield replace(plain, anchor=self._anchor, direction=direction, linear=is_linear).around(near)

    def log_evidence(
        self, u: np.ndarray, rng: np.random.Generator, keep: np.ndarray | None = None
    ) -> tuple[float, float]:
        """Return the log marginal likelihood and its Monte Carlo error, from posterior draws.

        The draws have one labelling of any exchangeable parts, and every other labelling has the same mass.
        """

        def has_this_labelling(x: np.ndarray) -> np.ndarray:
            return np.asarray(np.all(self.u_of(x) == self.unsorted(x), axis=-1))

        x = self.x_of(u)
        density = self.density_for(x)
        if keep is not None:
            density = self.keeping(density, keep)
        value, error = log_evidence(density, x, rng, has_this_labelling)
        return value + sum(math.lgamma(len(group) + 1) for group in self.relabelled), error


def _lone_groups(groups: list[Group]) -> list[Group]:
    """Return the groups whose units are single parameters that belong to no other group. These are kept in order in x.

    Larger units are sorted afterwards. The data may tell them apart by another member than the one that they are sorted
    by, and a constraint on that one would then split the posterior in two.
    """
    uses = Counter(index for group in groups for unit in group for index in unit)
    return [group for group in groups if all(len(unit) == 1 and uses[unit[0]] == 1 for unit in group)]

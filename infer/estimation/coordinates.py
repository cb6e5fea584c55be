"""A problem's posterior as a density on the real line.

x  --(sort exchangeable parameters; apply the model's charts)-->  u  --(each prior's link)-->  theta, in the user's units
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from infer.engine.bridge import log_evidence
from infer.engine.density import Density
from infer.engine.program import program_for
from infer.engine.tape import Tape
from infer.estimation.effects import Effects
from infer.estimation.symmetry import Symmetry
from infer.problem.problem import Problem
from infer.problem.slots import reference_draws
from likelihoods import math as xp
from likelihoods.interface import Chart
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Numeric


class Coordinates:
    def __init__(self, problem: Problem, bayesian: bool, effects: Effects | None = None) -> None:
        """Without `bayesian` the density is the likelihood alone.

        Pooled effects are integrated out, unless `effects` is given. Their scores then follow the slots in x.
        """
        self.problem, self.bayesian, self._slots = problem, bayesian, len(problem.slots)
        self.size = problem.size if effects else self._slots
        self.effects = effects or (Effects(problem, problem.pooling) if problem.pooling else None)
        self.symmetry = Symmetry(problem)
        # Lone parameters are kept in order. Larger units are sorted afterwards: the data may tell them apart by another
        # member than the sort key, and a constraint on the key would then split the posterior in two.
        uses = Counter(n for group in self.symmetry.exchangeable for unit in group for n in unit)
        lone = [
            group
            for group in self.symmetry.exchangeable
            if bayesian and all(len(unit) == uses[unit[0]] == 1 for unit in group)
        ]
        self._sorted = [[unit[0] for unit in group] for group in lone]
        self.relabelled = [group for group in self.symmetry.exchangeable if group not in lone]

        self._charts = self._find_charts()

        x = pt.vector("x", shape=(self.size,))
        self._rows = len(problem.response.observed)
        settings = pt.vector("settings", shape=self._settings().shape)
        keep, total = settings[: self._rows], pt.zeros(())
        u, theta, log_priors, log_jacobian = self._graph(x[: self._slots])
        self._prior_graph = u, log_priors
        if self.effects and problem.pooling:
            scores = problem.pooling.split([x[self._slots :]] if effects else [])
            quadratics = settings[self._rows + 1 :].reshape(self.effects.quadratics.shape)
            values, of_scores = self.effects.of_scores(u, theta, scores, quadratics)
            theta.append(pt.concatenate(values))
            u, total = pt.concatenate([u, theta[-1]]) if effects else u, pt.sum(of_scores)
        with at_level(problem.level):
            pointwise = problem.log_likelihood(theta)
            anchor = problem.response.anchor(*problem.bind(theta, varied=False))
        total += pt.switch(keep > 0, keep * pointwise, 0.0).sum()
        if bayesian:
            total += pt.switch(settings[self._rows] > 0, log_priors.sum() + log_jacobian, 0.0)
        self._tape = program_for(x, [total], settings=settings)
        self._u = program_for(x, [u], settings=settings)
        self._anchor = None
        if anchor is not None and not self.obstacle:  # only the engine can search for an anchor
            self._anchor = tape if isinstance(tape := program_for(x, [xp.array(anchor)]), Tape) else None

    @property
    def obstacle(self) -> str | None:
        """Why the engine cannot run this density."""
        return self._tape.obstacle

    def _settings(self, keep: np.ndarray | None = None, prior: bool = True) -> np.ndarray:
        """A weight for each row, whether the prior counts, and the quadratics of any pooled effects."""
        keep = np.ones(self._rows) if keep is None else keep
        return np.concatenate([keep, [prior], self.effects.without(keep).ravel() if self.effects else []])

    def with_effects(self) -> "Coordinates":
        """Those to sample in."""
        return Coordinates(self.problem, self.bayesian, self.effects) if self.effects else self

    def _graph(self, x: TensorVariable) -> tuple[TensorVariable, list[Numeric], TensorVariable, Numeric]:
        entries, terms = [x[n] for n in range(self._slots)], []
        for group in self._sorted:  # each is the one before plus a positive gap
            gaps = xp.softplus(x[group[1:]])
            for n in range(1, len(group)):
                entries[group[n]] = entries[group[n - 1]] + gaps[n - 1]
            terms.append(math.lgamma(len(group) + 1) + (x[group[1:]] - gaps).sum())
        for members, chart in self._charts:
            logs, log_jacobian = chart.to_logs([entries[n] for n in members])
            terms.append(log_jacobian)
            for n, value in zip(members, logs, strict=True):
                entries[n] = value
        u = pt.stack(entries) if self._sorted or self._charts else x
        u = pt.specify_shape(u, self._slots)
        theta: list[Numeric] = [np.nan] * self._slots
        groups, priors = prior_groups(self.problem), []
        for members in groups:
            slot = self.problem.slots[members[0]]
            values = slot.link.value(u[members])
            priors.append(pm.logp(slot.prior.to_pymc(), values) + slot.link.log_slope(u[members]))
            for position, n in enumerate(members):
                theta[n] = values[position]
        return u, theta, pt.concatenate(priors)[np.argsort(np.concatenate(groups))], xp.total(terms)

    def _find_charts(self) -> list[tuple[list[int], Chart]]:
        slots, found = self.problem.slots, []
        ordered = {n for group in self._sorted for n in group}
        free = {n for n, slot in enumerate(slots) if len(slot.leaves) == 1 and slot.link.is_log} - ordered
        for prefix, node in self.problem.model.walk_nodes():
            mine = {path: n for path, n in self.problem.fitted_in(prefix).items() if n in free}
            if chart := node.fitting_hints.chart(mine):
                found.append(([mine[path] for path in chart.paths], chart))
        return found

    def unsorted(self, x: np.ndarray, keep: np.ndarray | None = None) -> np.ndarray:
        return (self._u.with_settings(self._settings(keep)) if self.size > self._slots else self._u)(x)[0]

    def u_of(self, x: np.ndarray, keep: np.ndarray | None = None) -> np.ndarray:
        return self.symmetry.sort(self.unsorted(x, keep))

    def runaways(self, x: np.ndarray) -> list[str]:
        """The parameters that are beyond 1e±65, on their way to a limit that floats cannot follow."""
        slots = zip(self.problem.slots, self.u_of(x), strict=True)
        return [str(slot.name) for slot, u in slots if slot.link.is_log and abs(u) > 150]

    def log_priors(self, u: np.ndarray) -> np.ndarray:
        """The log prior density of each slot's entry of u."""
        inputs, log_priors = self._prior_graph
        return program_for(inputs, [log_priors])(u[..., : self._slots])[0]

    def x_of(self, u: np.ndarray) -> np.ndarray:
        x = self.symmetry.sort(u)
        if self.effects and self.size > self._slots:
            x[..., self._slots :] = self.effects.scores(x.reshape(-1, self.size)).reshape(*x.shape[:-1], -1)
        for members, chart in self._charts:
            x[..., members] = np.stack(chart.from_logs([x[..., n] for n in members]), axis=-1)
        for group in self._sorted:
            gaps = np.diff(x[..., group], axis=-1)
            x[..., group[1:]] = gaps + xp.log1mexp(-gaps)
        return x

    def keeping(self, density: Density, keep: np.ndarray) -> Density:
        """The same density with these weights on the rows' log-likelihoods."""
        return replace(density, tape=density.tape.with_settings(self._settings(keep)))

    def log_evidence(
        self, u: np.ndarray, rng: np.random.Generator, keep: np.ndarray | None = None
    ) -> tuple[float, float]:
        """With its error. The draws have one labelling of exchangeable units, and every other has the same mass."""

        def labelled(x: np.ndarray) -> np.ndarray:
            return np.asarray(np.all(self.u_of(x) == self.unsorted(x), axis=-1))

        density = self.density_for(x := self.x_of(u))
        value, error = log_evidence(density if keep is None else self.keeping(density, keep), x, rng, labelled)
        return value + sum(math.lgamma(len(group) + 1) for group in self.relabelled), error

    def prior_sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of u from the prior."""
        return self.symmetry.sort(
            np.stack([rng.choice(reference_draws(slot.prior), count) for slot in self.problem.slots], -1)
        )

    def density(self, near: np.ndarray | None = None, prior: bool = True) -> Density:
        """Anchored by the first of the model's levels that moves the anchor well at `near`; else plain."""
        as_built = (prior or not self.bayesian) and not self.effects
        tape = self._tape if as_built else self._tape.with_settings(self._settings(prior=prior))
        plain = Density(tape, np.zeros(self.size), np.eye(self._slots), jacobian=self.bayesian and prior)
        return plain if near is None else next(self._anchored(near, plain), plain)

    def in_order(self) -> "Coordinates":
        """Coordinates in which each sorted parameter is a smooth function."""
        return self if self.bayesian or not self.symmetry.exchangeable else Coordinates(self.problem, bayesian=True)

    def apart(self, u: np.ndarray) -> np.ndarray:
        """With no ties among the parameters that are kept in order, as a tie has no x."""
        u = self.symmetry.sort(u)
        for group in self._sorted:
            u[group] += 1e-3 * (np.arange(len(group)) - (len(group) - 1) / 2)
        return u

    def density_for(self, x: np.ndarray) -> Density:
        """By the level that moves the anchor most evenly over these draws: where one stalls, the density has a spike."""
        x = x.reshape(-1, self.size)
        if not (options := list(self._anchored(np.median(x, axis=0), self.density()))) or self._anchor is None:
            return self.density()
        if len(options) == 1:
            return options[0]
        slopes = self._anchor.gradient(x[:: 1 + len(x) // 4001])[1]

        def evenness(density: Density) -> float:
            along = np.abs(slopes @ density.direction)
            return min(along.min() / np.median(along), 0.8)  # beyond this, the first will do

        return max(options, key=evenness)

    def _anchored(self, near: np.ndarray, plain: Density) -> Iterator[Density]:
        if self._anchor is None:
            return
        followers = {n for group in self._sorted for n in group[1:]}
        for level in self.problem.response.levels(self.problem.model):
            members = {self.problem.slot_of[path] for path in level if path in self.problem.slot_of}
            tied_elsewhere = any(leaf.path not in level for n in members for leaf in self.problem.slots[n].leaves)
            if tied_elsewhere or not all(self.problem.slots[n].link.is_log for n in members) or not members - followers:
                continue
            if members & {n for charted, _ in self._charts for n in charted}:
                continue
            moved, pulls = sorted(members - followers), self._anchor.gradient(near)[1]
            direction = np.zeros(self.size)
            direction[moved] = np.where(pulls[moved] * pulls[moved[0]] < 0, -1.0, 1.0)  # a time falls as a rate rises
            slopes = self._anchor.gradient(near + np.outer([0, -1, 1, 8], direction))[1]
            along = slopes @ direction
            if np.isfinite(slopes[:3]).all() and np.min(np.abs(along[:3])) > 0.3:
                nudged = self._anchor.gradient(near + 0.1)[1] @ direction
                linear = bool(np.allclose([*along, nudged], along[0], rtol=1e-10))
                yield replace(plain, anchor=self._anchor, direction=direction, linear=linear).around(near)


def prior_groups(problem: Problem) -> list[list[int]]:
    """Slots that share a distribution, so that one vectorised expression serves them."""
    groups = defaultdict(list)
    for n, slot in enumerate(problem.slots):
        groups[slot.prior.key].append(n)
    return list(groups.values())

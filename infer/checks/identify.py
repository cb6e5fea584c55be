"""How much do the priors matter, and which products of parameters might be determined? All on unbounded scales."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from infer.problem.problem import Problem


@dataclass(frozen=True)
class Influence:
    """How much the prior matters to each quantity."""

    contraction: np.ndarray  # 1 - posterior variance / prior variance
    share: np.ndarray  # the part of the posterior variance that the priors supply
    sensitivity: np.ndarray  # to power-scaling the priors (Kallioinen et al. 2024)
    surprise: np.ndarray  # how far the data pull it, in standard deviations of what the prior expected

    @classmethod
    def of(
        cls, problem: Problem, mean: np.ndarray, covariance: np.ndarray, prior: np.ndarray, sensitivity: np.ndarray
    ) -> "Influence":
        """The quantities begin with the fitted parameters. `prior` holds draws of them."""
        variance = np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan)
        low, middle, high = np.nanquantile(
            prior, [0.1587, 0.5, 0.8413], axis=0, method="inverted_cdf"
        )  # some may be infinite
        with np.errstate(invalid="ignore"):  # a quantity that does not vary has none of these
            before = np.where(high > low, high - low, np.inf) ** 2 / 4
            surprise = np.abs(mean - middle) / np.sqrt(np.maximum(before - variance, 0.15 * before))
        share = covariance[:, : len(problem.slots)] ** 2 @ problem.prior_precision / variance
        return cls(1 - variance / before, share, sensitivity, surprise)

    @property
    def conflict(self) -> np.ndarray:
        return np.asarray((self.surprise > 4) | ((self.surprise > 3) & (self.sensitivity > 0.05)))


def power_scaling(values: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """ArviZ's prior sensitivity of draws shaped (chain, draw, quantity)."""
    from arviz_stats.base import array_stats

    alphas, found = (0.99, 1.01), np.full(values.shape[-1], np.nan)
    weights = [softmax((alpha - 1) * log_prior) for alpha in alphas]
    for n in np.flatnonzero(np.isfinite(values).all(axis=(0, 1)) & (values != values[0, 0]).any(axis=(0, 1))):
        found[n] = array_stats.power_scale_sense(values[..., n], *weights, *alphas)
    return found


def combinations(problem: Problem, covariance: np.ndarray, vague: np.ndarray) -> dict[str, np.ndarray]:
    """Simple products of undetermined parameters that seem far better known: each one's name and exponents.

    Simple is a product or ratio of up to three; or the cells times a rate to the power of the fixed number of stages.
    """
    members = [n for n, slot in enumerate(problem.slots) if vague[n] and slot.link.is_log]
    members.sort(key=lambda n: problem.slots[n].name.variable not in ("cells", "sites", "clonogens"))
    if len(members) < 2:
        return {}
    spread, inner = problem.prior_precision[members] ** -0.5, covariance[np.ix_(members, members)]
    remaining, axes = np.linalg.eigh(inner / np.outer(spread, spread))
    rows = (axes[:, remaining < 0.01] / spread[:, None]).T
    for n in range(len(rows)):  # Gauss-Jordan elimination, so that each combination has few members
        pivot = np.argmax(np.abs(rows[n]))
        rows[n] /= rows[n, pivot]
        rows[np.arange(len(rows)) != n] -= np.outer(np.delete(rows[:, pivot], n), rows[n])
    found, names = {}, [problem.slots[n].name for n in members]
    for row in rows:
        kept = np.abs(row) > 0.07 * np.abs(row).max()
        exponents = np.where(kept, row / row[kept][0], 0.0)
        of_stages = kept[0] and names[0].variable == "cells"
        allowed = np.array([-1.0, 0.0, 1.0, *([problem.model.fixed_count or 1.0] if of_stages else [])])
        simple = allowed[np.abs(exponents[:, None] - allowed).argmin(axis=1)]
        if np.all(np.abs(simple - exponents) < 0.15) and kept.sum() > 1 and (of_stages or kept.sum() <= 3):
            above = [
                f"{name}^{power:g}".removesuffix("^1") for name, power in zip(names, simple, strict=True) if power > 0
            ]
            below = [str(name) for name, power in zip(names, simple, strict=True) if power < 0]
            found[" / ".join([" × ".join(above), *below])] = np.bincount(members, simple, len(problem.slots))
    return found

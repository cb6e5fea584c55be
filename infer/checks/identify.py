"""Which quantities did the data determine, and which are mostly the prior? All on unbounded scales."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from infer.problem.problem import Problem


@dataclass(frozen=True)
class Influence:
    """How much the prior matters to each quantity. Each of the first three alone can mark it as not identified.

    Contraction misses a parameter that is confounded with another, and so owes its width to the other's prior:
    `share` sees that. It also misses one that the data bound on one side only: `sensitivity` sees that.
    """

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
        with np.errstate(invalid="ignore"):  # NaN marks a quantity as not identified
            before = np.where(high > low, high - low, np.inf) ** 2 / 4
            surprise = np.abs(mean - middle) / np.sqrt(np.maximum(before - variance, 0.15 * before))
        share = covariance[:, : len(problem.slots)] ** 2 @ problem.prior_precision / variance
        return cls(1 - variance / before, share, sensitivity, surprise)

    @property
    def identified(self) -> np.ndarray:
        return np.asarray((self.contraction > 0.75) & (self.share < 0.25) & ~(self.sensitivity > 0.15))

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
    """Products of powers of undetermined parameters that are themselves determined: each one's name and exponents."""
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
    found = {}
    for row in rows:
        kept = np.abs(row) > 0.07 * np.abs(row).max()
        exponents = np.where(kept, row / row[kept][0], 0.0)
        # A real power is meaningful only beside a count, as a fitted number of stages. Otherwise it is a local accident.
        counted = kept[0] and problem.slots[members[0]].name.variable == "cells"
        for rounded in (np.round(exponents), np.round(exponents, 1)):
            close = (np.all(np.abs(rounded - exponents) < 0.15) and not (rounded % 1).any()) or (
                counted and (rounded % 1).any()
            )
            if (
                close
                and np.count_nonzero(rounded) > 1
                and rounded @ inner @ rounded < 0.03 * np.sum((rounded * spread) ** 2)
            ):
                powers = [(problem.slots[n].name, power) for n, power in zip(members, rounded, strict=True) if power]
                name = " × ".join(f"{name}" + ("" if power == 1 else f"^{power:g}") for name, power in powers)
                found[name] = np.bincount(members, rounded, len(problem.slots))
                break
    return found

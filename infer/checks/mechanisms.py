"""Weigh stages without clonal growth against stages with it, and find how far the priors move the result.

Before the data, growth and none are equally probable, and so are the counts with growth. A mechanism's weight is that
probability times its evidence (marginal likelihood). Other priors need no further fits: weighting
a posterior's draws by the ratio of two priors gives both the other posterior and the change in the evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from infer.checks.loo import cross_validated
from infer.checks.stage_study import Growth, PriorShift, Supported
from infer.estimation.methods import estimated
from infer.estimation.posterior import Posterior
from infer.estimation.settings import Settings
from infer.problem.distortions import GROWTH_COUNTS
from infer.problem.problem import Problem
from infer.support.progress import track
from infer.support.spread import COVERAGE, Interval, Spread

LEAST_PROBABILITY = 1 - COVERAGE  # An answer that is less probable is set aside, as it would be by an interval.
_COMPARISON_CHAINS = 2  # the fewest that can be checked against each other
NEGLIGIBLE = 1e-3  # A mechanism with less probability would not change the answer if its evidence were ten times off.
_LEAST_SOUND_SHARE = 0.75  # of the probability must belong to candidates that fit. It is a judgement.
# The parameters whose priors are moved. The data settle the height and the scatter, whatever their priors.
_SHIFTED = ("stages", "net_growth", "sojourn_time", "lag", "drift", "cohort_share", "frailty", "background", "missed")


@dataclass(frozen=True, eq=False)
class Candidate:
    """The posterior of one of several rival models. With groups, its parameters are those of the reference group."""

    posterior: Posterior
    seed: int

    @cached_property
    def _reported(self) -> np.ndarray:
        u = self.posterior.u
        return self.posterior.problem.reported(u.reshape(-1, u.shape[-1]))

    def draws(self, name: str) -> np.ndarray | None:
        """Return the draws of a parameter, which are all the same if it is fixed; or None if the model lacks it."""
        problem = self.posterior.problem
        if name in problem.slot_names:
            return self._reported[:, problem.slot_names.index(name)]
        fixed = getattr(problem.model, name, None)
        return np.full(len(self._reported), fixed) if fixed else None

    def interval(self, name: str) -> Interval | None:
        """Return the estimate and interval of a parameter, or None if the model lacks it."""
        draws = self.draws(name)
        return None if draws is None else Spread.of(draws).interval()

    @property
    def count_draws(self) -> np.ndarray:
        """The draws of the number of stages."""
        draws = self.draws("stages")
        assert draws is not None
        return draws

    @property
    def count(self) -> Interval:
        """The number of stages."""
        return Spread.of(self.count_draws).interval()

    @property
    def ok(self) -> bool:
        """Whether the sampler passed its diagnostics."""
        return not self.posterior.computation.trouble

    @cached_property
    def elpd(self) -> float:
        """The leave-one-out score."""
        return float(cross_validated(self.posterior, self.posterior.effective_size, self.seed).elpd.elpd)

    @cached_property
    def log_evidence(self) -> tuple[float, float]:
        """The log marginal likelihood and its Monte Carlo error."""
        return self.posterior.log_evidence(np.random.default_rng(self.seed))

    def log_prior_ratios(self, name: str, shift: float) -> np.ndarray:
        """Return at each draw the log of a moved prior over the present one. `shift` is in its standard deviations."""
        problem = self.posterior.problem
        u = self.posterior.u.reshape(-1, self.posterior.u.shape[-1])
        if name not in problem.slot_names:
            return np.zeros(len(u))
        slot = problem.slot_names.index(name)
        moved_back = u.copy()
        moved_back[:, slot] -= shift * problem.prior_precision[slot] ** -0.5
        log_priors = self.posterior.coordinates.log_priors
        return np.asarray(log_priors(moved_back)[:, slot] - log_priors(u)[:, slot])


def fitted_candidates(problems: Sequence[Problem], settings: Settings, description: str) -> list[Candidate]:
    """Fit problems that are to be weighed against one another, or shown beside a main one."""
    brief = replace(settings, chains=_COMPARISON_CHAINS, progress=False)
    candidates = []
    for problem in track(problems, description, settings.progress, len(problems)):
        posterior = estimated(problem, brief, np.random.default_rng(settings.seed), by_importance=True)
        assert isinstance(posterior, Posterior)
        candidates.append(Candidate(posterior, settings.seed))
    return candidates


def whole_shares(draws: np.ndarray) -> dict[str, float]:
    """Return the share of the draws that round to each whole number. The keys are text, as JSON needs."""
    wholes, frequencies = np.unique(np.floor(draws + 0.5).astype(int), return_counts=True)
    return {str(whole): float(frequency / len(draws)) for whole, frequency in zip(wholes, frequencies, strict=True)}


class Weighing:
    """The probabilities of the mechanisms. `candidates` begin with the one that has no clonal growth."""

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self.candidates = candidates
        log_odds = np.full(len(candidates), -np.log(len(candidates) - 1))  # against no growth, before the data
        log_odds[0] = 0.0
        self._log_weights = log_odds + [candidate.log_evidence[0] for candidate in candidates]
        self.probabilities = softmax(self._log_weights)
        self.shares_of_growth = softmax(self._log_weights[1:])  # the probabilities if there is growth

    @property
    def best_with_growth(self) -> Candidate:
        """The most probable of the candidates that have growth."""
        return self.candidates[1 + int(self.shares_of_growth.argmax())]

    @property
    def growth(self) -> Growth:
        """The probability of growth, in all and by count."""
        probability = float(self.probabilities[1:].sum())
        counts = dict.fromkeys(map(str, GROWTH_COUNTS), 0.0)
        for candidate, share in zip(self.candidates[1:], self.shares_of_growth, strict=True):
            for count, within in whole_shares(candidate.count_draws).items():
                counts[count] = counts.get(count, 0.0) + float(probability * share * within)
        return Growth(probability, dict(sorted(counts.items(), key=lambda entry: int(entry[0]))))

    @property
    def plausible(self) -> list[bool]:
        """Whether each candidate is probable enough to be offered: both its mechanism, and its count given that."""
        has_growth = self.growth.probability >= LEAST_PROBABILITY
        with_growth = [bool(has_growth and share >= LEAST_PROBABILITY) for share in self.shares_of_growth]
        return [bool(self.probabilities[0] >= LEAST_PROBABILITY), *with_growth]

    def supported(self, is_sound: Sequence[bool]) -> Supported:
        """Return the answers that are left open. `is_sound` says of each candidate that it converged, and fits.

        Candidates that are about equally probable follow the data about equally well. If the test of fit divides them,
        then all of them fit only barely, and which ones pass is luck. No answer is then supported.
        """
        kept = np.logical_and(self.plausible, is_sound).tolist()
        if self.probabilities[kept].sum() < _LEAST_SOUND_SHARE * self.probabilities[self.plausible].sum():
            return Supported(False, [])
        counts = [
            int(count)
            for candidate, is_kept in zip(self.candidates[1:], kept[1:], strict=True)
            for count, share in whole_shares(candidate.count_draws).items()
            if is_kept and share >= LEAST_PROBABILITY
        ]
        return Supported(kept[0], counts)

    def prior_shifts(self) -> list[PriorShift]:
        """Return the results with each prior in turn moved down and up by one standard deviation."""
        fitted = {name for candidate in self.candidates for name in candidate.posterior.problem.slot_names}
        shifts = []
        for name in filter(fitted.__contains__, _SHIFTED):
            probabilities, counts, with_growth = zip(self._shifted(name, -1), self._shifted(name, 1), strict=True)
            shifts.append(PriorShift(name, list(probabilities), list(counts), list(with_growth)))
        return shifts

    def _shifted(self, name: str, shift: float) -> tuple[float, float, float]:
        """Return the probability of growth, the median count without it and the mean count with it, under a moved prior."""
        log_ratios = [candidate.log_prior_ratios(name, shift) for candidate in self.candidates]
        log_weights = self._log_weights + [logsumexp(ratios) - np.log(len(ratios)) for ratios in log_ratios]
        median = np.quantile(self.candidates[0].count_draws, 0.5, weights=softmax(log_ratios[0]), method="inverted_cdf")
        means = [
            softmax(ratios) @ candidate.count_draws
            for candidate, ratios in zip(self.candidates[1:], log_ratios[1:], strict=True)
        ]
        return float(softmax(log_weights)[1:].sum()), float(median), float(softmax(log_weights[1:]) @ means)

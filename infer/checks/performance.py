"""How well the method did over the runs of a simulation study (see `trials.py`), in numbers and in words.

Every rate here is a count of runs, so it has a binomial error. A rate is called off only if it is both worse than is
tolerable and worse than chance can explain. Chance is judged by exact binomial tests, with a Bonferroni correction for
the number of rates, so that a sound method is seldom blamed however many quantities the fit reports.

Estimates can have long tails, as α/β does when β is near zero, and then their mean says little. So bias is judged by
the median error, against the standard error that the intervals themselves imply.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import special

from infer.checks.record import Interval
from infer.checks.trials import SIGNIFICANCE, Trial
from infer.support.messages import listed, plural
from infer.support.spread import COVERAGE, CRITICAL

# The limits of what is tolerable are those to which the package's own calibration studies are held.
_LEAST_COVERAGE = 0.92
_MOST_FALSE_POSITIVES = 0.08
MOST_FALSE_MISFIT = 0.03
# The rest are judgements.
_FALSE_ALARM = 0.02  # the most chance that any rate of a sound method is called off
_NOTABLE_BIAS = 0.5  # standard errors, which alone would lower the coverage from 95% to 92%
_MOST_FAILED = 0.05  # of the refits; with more, the rest are no longer a fair sample
_USUALLY_FAILED = 0.01  # the share of refits that may fail at a sound design
_ENOUGH_RUNS = 50  # with fewer, even a coverage of 85% is more likely to be missed than found
_MOSTLY = 0.5  # the share of runs with a missing limit from which a quantity is called undetermined
GOOD_POWER = 0.8  # the conventional aim of a design


@dataclass(frozen=True)
class Rate:
    """In how many of some runs a thing happened."""

    count: int
    runs: int

    @property
    def share(self) -> float:
        """The share of the runs, or NaN if there were none."""
        return self.count / self.runs if self.runs else np.nan

    @property
    def limits(self) -> tuple[float, float]:
        """The exact 95% interval of the true rate (Clopper and Pearson's)."""
        tail = (1 - COVERAGE) / 2
        others = self.runs - self.count
        lower = special.betaincinv(self.count, others + 1, tail) if self.count else 0.0
        upper = special.betaincinv(self.count + 1, others, 1 - tail) if others else 1.0
        return float(lower), float(upper)

    def is_above(self, nominal: float, level: float) -> bool:
        """Return whether a count this high has less than the chance `level`, if the true rate is `nominal`."""
        return self.count > 0 and bool(special.bdtrc(self.count - 1, self.runs, nominal) < level)

    @property
    def opposite(self) -> "Rate":
        """The rate at which the thing did not happen."""
        return Rate(self.runs - self.count, self.runs)


@dataclass(frozen=True)
class Recovery:
    """How well one quantity was recovered. `bias` is the mean error; both it and `median_bias` are in its own units."""

    true: float
    covered: Rate
    missing_limit: Rate
    bias: float
    median_bias: float
    bias_in_se: float  # the median error over the median standard error; NaN if most intervals lack a limit
    on_biased_side: Rate  # of the estimates, those that err in the direction of the median


@dataclass(frozen=True)
class Detection:
    """How often a contrast found a difference where there was none, and where there was the fitted one."""

    false_positives: Rate
    power: Rate
    failed: int  # tests that could not be made, of two in each run


@dataclass(frozen=True)
class Performance:
    """The results of all the runs. `failures` counts the refits that failed, by their reason."""

    runs: int
    failures: Counter[str]
    quantities: dict[str, Recovery]
    false_misfit: Rate
    contrasts: dict[str, Detection]

    @property
    def failed(self) -> Rate:
        return Rate(self.failures.total(), self.runs)

    @property
    def level(self) -> float:
        """The significance level of each rate's test, which allows for their number."""
        return _FALSE_ALARM / (len(self.quantities) + 1 + len(self.contrasts))

    @property
    def undercovered(self) -> list[str]:
        """The quantities whose intervals miss the truth too often, the worst first."""
        names = [
            name
            for name, each in self.quantities.items()
            if each.covered.share < _LEAST_COVERAGE and each.covered.opposite.is_above(1 - COVERAGE, self.level)
        ]
        return sorted(names, key=lambda name: self.quantities[name].covered.share)

    @property
    def biased(self) -> list[str]:
        """The quantities whose estimates are notably biased, by a sign test."""
        return [
            name
            for name, each in self.quantities.items()
            if abs(each.bias_in_se) > _NOTABLE_BIAS and each.on_biased_side.is_above(0.5, self.level)
        ]

    @property
    def too_eager(self) -> list[str]:
        """The contrasts that too often find a difference where there is none."""
        rates = {name: each.false_positives for name, each in self.contrasts.items()}
        return [
            name
            for name, rate in rates.items()
            if rate.share > _MOST_FALSE_POSITIVES and rate.is_above(SIGNIFICANCE, self.level)
        ]

    @property
    def cries_misfit(self) -> bool:
        """Whether misfit is too often declared for a model that is right."""
        return self.false_misfit.is_above(MOST_FALSE_MISFIT, self.level)

    @property
    def often_fails(self) -> bool:
        """Whether so many refits failed that the rest are no fair sample."""
        return self.failed.share > _MOST_FAILED and self.failed.is_above(_USUALLY_FAILED, self.level)

    @property
    def faults(self) -> list[str]:
        """A clause for each way in which the method fails at this design."""
        faults = []
        if self.often_fails:
            faults.append("the fit often fails")
        if self.undercovered:
            faults.append("some intervals miss the truth too often")
        if self.too_eager:
            faults.append("a contrast finds false differences too often")
        if self.cries_misfit:
            faults.append("misfit is declared too often")
        return faults


def performance_of(trials: list[Trial], truth: dict[str, float]) -> Performance:
    """Count up the runs. Coverage, bias and false misfit are those of the runs whose refit succeeded."""
    fitted = [trial for trial in trials if trial.failure is None]
    unreported = Interval(np.nan, None, None)  # as for a product that one table does not determine
    return Performance(
        runs=len(trials),
        failures=Counter(trial.failure for trial in trials if trial.failure is not None),
        quantities={
            name: _recovery([trial.intervals.get(name, unreported) for trial in fitted], true)
            for name, true in truth.items()
        },
        false_misfit=Rate(sum(trial.misfit for trial in fitted), len(fitted)),
        contrasts={name: _detection([trial.p_values[name] for trial in trials]) for name in trials[0].p_values},
    )


def _rate(happened: np.ndarray) -> Rate:
    return Rate(int(happened.sum()), len(happened))


def _recovery(intervals: list[Interval], true: float) -> Recovery:
    """Compare one quantity's estimates and intervals with its true value. A missing limit excludes nothing."""
    estimates = np.array([interval.estimate for interval in intervals], float)
    lowers = np.array([-np.inf if interval.lower is None else interval.lower for interval in intervals], float)
    uppers = np.array([np.inf if interval.upper is None else interval.upper for interval in intervals], float)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):  # an estimate or a limit may be infinite
        errors = (estimates - true)[~np.isnan(estimates)]
        widths = uppers - lowers
        bias = errors.mean() if len(errors) else np.nan
        median_bias = np.median(errors) if len(errors) else np.nan
        standard_error = np.median(widths) / (2 * CRITICAL) if len(widths) else np.nan
        bias_in_se = median_bias / standard_error if 0 < standard_error < np.inf else np.nan
    return Recovery(
        true=true,
        covered=_rate((lowers <= true) & (true <= uppers)),
        missing_limit=_rate(~np.isfinite(widths)),
        bias=float(bias),
        median_bias=float(median_bias),
        bias_in_se=float(bias_in_se),
        on_biased_side=_rate(np.sign(errors) == np.sign(median_bias)),
    )


def _detection(p_values: list[tuple[float, float]]) -> Detection:
    """Count the significant results among the tests that could be made."""
    without_difference, with_difference = np.array(p_values).T
    return Detection(
        false_positives=_rate(without_difference[~np.isnan(without_difference)] <= SIGNIFICANCE),
        power=_rate(with_difference[~np.isnan(with_difference)] <= SIGNIFICANCE),
        failed=int(np.isnan(p_values).sum()),
    )


# In words


def verdict(performance: Performance, uses_priors: bool, has_inflated_noise: bool = False) -> str:
    """Return the answer, and then the evidence for it with what to do about anything that is off.

    `has_inflated_noise` says that the real data were a misfit, and that the size of the noise was fitted to them.
    """
    sentences = [_answer(performance), _about_failures(performance)]
    if performance.failed.count < performance.runs:
        sentences.append(_about_coverage(performance, uses_priors))
        sentences.append(_about_missing_limits(performance))
        sentences.append(_about_bias(performance))
        sentences.append(_about_misfit(performance, has_inflated_noise))
    sentences += [_about_contrast(performance, name) for name in performance.contrasts]
    return " ".join(filter(None, sentences))


def _answer(performance: Performance) -> str:
    data_sets = plural(performance.runs, "simulated data set")
    if performance.faults:
        return f"The method is not reliable at this design: in {data_sets}, {listed(performance.faults)}."
    if performance.runs < _ENOUGH_RUNS:
        return f"No fault was found, but {data_sets} are too few to show any but a gross one. Use 200 or more."
    return f"No fault was found in the method at this design, in {data_sets}."


def _about_failures(performance: Performance) -> str:
    failed = performance.failed
    if not failed.count:
        return ""
    reason = performance.failures.most_common(1)[0][0].rstrip(".")
    if failed.count == failed.runs:
        return f"Every refit failed, so there is no coverage or bias to report. The commonest reason was: “{reason}.”"
    return (
        f"{failed.count:,} of the {failed.runs:,} refits failed, so coverage, bias and misfit are those of the other "
        f"{failed.opposite.count:,}. The commonest reason was: “{reason}.”"
    )


def _about_coverage(performance: Performance, uses_priors: bool) -> str:
    shares = {name: each.covered.share for name, each in performance.quantities.items()}
    if performance.undercovered:
        named = listed(f"{name} in only {shares[name]:.0%}" for name in performance.undercovered)
        remedy = "use wider priors" if uses_priors else "try method nuts"
        return (
            f"The 95% intervals covered the true value of {named} of the runs. Do not quote those as 95% intervals: "
            f"collect more data, fit fewer parameters, or {remedy}."
        )
    lowest = min(shares, key=shares.__getitem__)
    ends = dict.fromkeys(f"{share:.0%}" for share in (shares[lowest], max(shares.values())))
    text = f"The 95% intervals covered the true values in {' to '.join(ends)} of the runs."
    if shares[lowest] < _LEAST_COVERAGE:
        text += f" The low figure, for {lowest}, may be chance; more runs would tell."
    return text


def _about_missing_limits(performance: Performance) -> str:
    names = [name for name, each in performance.quantities.items() if each.missing_limit.share > _MOSTLY]
    if not names:
        return ""
    return f"Most intervals for {listed(names)} lacked a limit, and a missing limit counts as covering."


def _about_bias(performance: Performance) -> str:
    clauses = []
    for name in performance.biased:
        size = performance.quantities[name].bias_in_se
        clauses.append(f"{name} too {'high' if size > 0 else 'low'} by {abs(size):.1f}")
    if not clauses:
        return ""
    return f"Some estimates were biased, with {listed(clauses)} standard errors, so do not quote them alone."


def _about_misfit(performance: Performance, has_inflated_noise: bool) -> str:
    rate = performance.false_misfit
    if not rate.count:
        return "Misfit was never falsely declared."
    text = f"Misfit was falsely declared in {rate.count:,} of {plural(rate.runs, 'run')}"
    if performance.cries_misfit and has_inflated_noise:
        return (
            f"{text}. That does not excuse the misfit of the real data: the fitted noise may have grown to absorb it, "
            "and the simulated data have that noise. Find a model that fits, and check that."
        )
    if performance.cries_misfit:
        return f"{text}, so a warning of misfit is weak evidence here: judge it by the plot of the fit."
    return f"{text}."


def _about_contrast(performance: Performance, name: str) -> str:
    detection = performance.contrasts[name]
    if not (detection.false_positives.runs and detection.power.runs):
        return f"The contrast by {name} could not be tested in the simulated data."
    text = (
        f"The contrast by {name} found a difference in {detection.false_positives.share:.0%} of the runs that had none "
        f"(5% is expected), and in {detection.power.share:.0%} of those with the fitted difference (its power)."
    )
    if detection.failed:
        text += f" Another {plural(detection.failed, 'test')} could not be made."
    if name in performance.too_eager:
        text += " Its p-values are too small, so do not rely on one that is near 0.05."
    elif detection.power.limits[1] < GOOD_POWER:
        text += " To find a difference of that size reliably would take more data."
    return text

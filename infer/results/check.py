"""The result of checking a fit's method on simulated data."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from infer.checks.performance import Performance, verdict
from infer.checks.record import Analysis
from infer.checks.trials import CHAINS, DRAWS
from infer.report.wording import Opening
from infer.support.messages import InputError
from infer.support.spread import COVERAGE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from infer.report.page import Section

_PRINTED_COLUMNS = ["true", "coverage", "bias", "median_bias", "bias_in_se", "unit"]


@dataclass(frozen=True, repr=False)
class Check:
    """How well a fit's method does on data that are simulated from the fit. Made by `infer.check`.

    `seed` repeats the result. `warnings` are those of the fit that also hold for its check.
    `analysis` is for the package's own use, and may change in any release.

    >>> result = infer.check(infer.fit(lk.Weibull(), "rats", method="mle"), runs=20)
    >>> result.verdict, result.parameters, result.false_misfit, result.plot("check.png")
    """

    seed: int
    warnings: list[str]
    analysis: Analysis
    _performance: Performance
    _has_experiments: bool  # whether a contrast rests on several experiments, whose differences are not in the model

    @property
    def runs(self) -> int:
        """The number of data sets that were simulated."""
        return self._performance.runs

    @property
    def failed(self) -> int:
        """The number of refits that failed. Coverage, bias and false misfit are those of the others."""
        return self._performance.failed.count

    @property
    def ok(self) -> bool:
        """Whether no fault was found in the method."""
        return not self._performance.faults

    @property
    def false_misfit(self) -> float:
        """The share of the runs in which misfit was declared, although the model was right."""
        return self._performance.false_misfit.share

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each quantity that the fit reports.

        `coverage` is the share of its intervals that held the `true` value, and `missing_limit` the share that lacked a
        limit. `bias` is the mean error of its estimates, and `median_bias` the median error, in its own `unit`.
        `bias_in_se` is the median error in standard errors.
        """
        rows = {
            name: {
                "true": recovery.true,
                "coverage": recovery.covered.share,
                "bias": recovery.bias,
                "median_bias": recovery.median_bias,
                "bias_in_se": recovery.bias_in_se,
                "missing_limit": recovery.missing_limit.share,
                "unit": self.analysis.record.parameters[name].unit,
            }
            for name, recovery in self._performance.quantities.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def contrasts(self) -> pd.DataFrame:
        """A row for each contrast, with its `false_positive` rate, its `power`, and the number of tests that `failed`."""
        detections = self._performance.contrasts
        rows = [[each.false_positives.share, each.power.share, each.failed] for each in detections.values()]
        return pd.DataFrame(rows, index=list(detections), columns=["false_positive", "power", "failed"])

    @property
    def verdict(self) -> str:
        """The answer in a few sentences, with what it does not show."""
        record = self.analysis.record
        estimate = self.analysis.estimate
        has_inflated_noise = record.misfit and bool(estimate.problem.slots_with("noise"))
        is_misfit_in_doubt = self._performance.cries_misfit and not has_inflated_noise
        sentences = [verdict(self._performance, estimate.uses_priors, has_inflated_noise)]
        if record.misfit and not is_misfit_in_doubt:
            sentences.insert(0, "The model does not fit the real data, so do not report its estimates.")
        if not record.diagnostics.ok:
            sentences.insert(0, "Do not use this check: the fit that it simulates from failed its diagnostics.")
        if self._has_experiments:
            sentences.append(
                "The simulated experiments all respond alike. Real ones differ, so the real power is likely to be lower, "
                "and a test that takes dishes as independent will find more false differences."
            )
        sentences.append("This tests the method and not the model: every data set was simulated from the fitted model.")
        return " ".join(sentences)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the coverage and bias of each quantity, and the rates of the tests.

        Returns the matplotlib Figure, and saves it to `path` if that is given.
        """
        from infer.plots import performance, style

        return style.finish(performance.plot_performance(self._performance), path)

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it. `Fit.report` can include the check instead."""
        from infer.report import page

        problem = self.analysis.estimate.problem
        opening = opening_of(self, f"A check by simulation of {problem.title}, fitted to {problem.table.source}")
        return page.brief(opening, self.plot(), self._methods(), path, caption="Coverage, bias and error rates")

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit check --json` prints them."""
        return {
            "runs": self.runs,
            "parameters": _plain_rows(self.parameters),
            "false_misfit": self.false_misfit if self.failed < self.runs else None,
            "verdict": self.verdict,
            "ok": self.ok,
            "failed": self.failed,
            "failures": dict(self._performance.failures),
            "contrasts": _plain_rows(self.contrasts),
            "method": self.analysis.record.settings.method,
            "seed": self.seed,
            "warnings": self.warnings,
        }

    def _methods(self) -> str:
        """Return a paragraph on how the check was made, for a paper."""
        if self.analysis.estimate.uses_priors:
            truth = "a central point of the posterior"
            refit = f"with the same priors, by {CHAINS} chains of {DRAWS} draws"
        else:
            truth = "the maximum-likelihood estimate"
            refit = "by maximum likelihood, starting from the true values, with profile-likelihood intervals"
        text = (
            f"With {truth} as the truth, {self.runs:,} data sets were simulated at the design of the data (seed {self.seed}), "
            f"and hidden or censored as the data were. Each was fitted {refit}. Coverage and error rates were compared "
            "with their nominal values by exact binomial tests, with a Bonferroni correction."
        )
        if self._performance.contrasts:
            text += " False positives were counted in as many further data sets, from the best fit with no difference."
        return text

    def __repr__(self) -> str:
        opening = opening_of(self)
        table = pd.DataFrame(opening.table).to_string(float_format="{:.4g}".format, na_rep="-")
        return f"{opening.verdict}\n\n{table}\n\n{opening.note}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(opening_of(self))


def opening_of(check: Check, title: str = "A check of the method by simulation") -> Opening:
    """Return the title, verdict and table that the printed form, a notebook and the reports share."""
    table = check.parameters[_PRINTED_COLUMNS]
    table = table.assign(
        coverage=table.coverage.map("{:.1%}".format, na_action="ignore"), bias_in_se=table.bias_in_se.round(2) + 0.0
    )
    note = "The bias is the mean error, in the quantity's own unit; bias_in_se is the median error in standard errors."
    refits = check.runs - check.failed
    if refits:
        error = np.sqrt(COVERAGE * (1 - COVERAGE) / refits)
        note += f" A coverage near 95% has a Monte Carlo standard error of {100 * error:.1f} percentage points."
    if check.analysis.estimate.uses_priors:
        note += f" To save time, each refit had {CHAINS} chains of {DRAWS} draws."
    record = check.analysis.record
    is_sound = check.ok and record.diagnostics.ok and not record.misfit
    return Opening(title, check.verdict, is_sound, check.warnings, table, "Each quantity", note)


def section_of(check: Check, fit: Analysis) -> "Section":
    """Return the check as a section of the report of a fit, which must be the one that was checked."""
    if not isinstance(check, Check):
        raise InputError("check must be a result of infer.check, as in fit.report(path, check=infer.check(fit)).")
    checked = check.analysis.estimate.u
    if checked.shape != fit.estimate.u.shape or not np.allclose(checked, fit.estimate.u):  # saving rounds the draws
        raise InputError("That check is of another fit. Run infer.check on this one.")
    return opening_of(check), check.plot()


def _plain_rows(table: pd.DataFrame) -> dict[Any, Any]:
    """Return a table as a dictionary of its rows, with None for any number that JSON does not have."""
    has_value = table.notna() & ~table.isin([np.inf, -np.inf])
    return table.astype(object).where(has_value, None).to_dict("index")

"""The result of a fit."""

from collections.abc import Hashable
from dataclasses import asdict, astuple
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from infer.checks.calibration import loo_pit
from infer.checks.cautions import flagged
from infer.checks.groups import group_values, grouping_named
from infer.checks.record import Analysis, Interval
from infer.estimation.estimate import MOST_CELLS
from infer.problem.conditions import grid_for
from infer.problem.pymc_model import pymc_model
from infer.report.wording import Opening, fit_verdict, goodness_text, headline, parameter_table
from infer.results.contrast import Contrast, contrast_of, opening_of
from infer.results.storage import to_bytes
from infer.support.files import write_bytes
from infer.support.messages import InputError, announce
from infer.tables.base import Table
from likelihoods import SemiMarkov
from likelihoods.interface import Model

if TYPE_CHECKING:  # matplotlib is loaded only to draw
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ["estimate", "sd", "lower", "upper", "ess", "r_hat"]


class DiagnosticsDict(TypedDict):
    ok: bool
    divergences: int


class Fit:
    """Made by `infer.fit` and `infer.load`. Estimates are posterior medians or maxima; intervals are 95%.

    `idata` holds the draws for ArviZ. `analysis` is for the package's own use, and may change in any release.

    >>> fit = infer.fit(lk.Weibull(), "rats")
    >>> fit.summary(), fit.predict(times=[80, 100]), fit.residuals(), fit.loo_pit(), fit.log_evidence()
    >>> fit.posterior_predictive(), fit.prior_predictive(), fit.to_dict()
    >>> fit.plot("curve.png"), fit.plot_checks("checks.png"), fit.report("rats.html"), fit.save("rats.nc")
    """

    def __init__(self, analysis: Analysis, idata: xr.DataTree) -> None:
        self.analysis, self.idata = analysis, idata
        self._estimate, self._record = analysis.estimate, analysis.record

    def __reduce__(self) -> tuple[type["Fit"], tuple[Analysis, xr.DataTree]]:
        return type(self), (self.analysis, self.idata)

    @property
    def model(self) -> Model:
        """The model as it was given, with its priors."""
        return self._estimate.problem.model

    @property
    def data(self) -> Table:
        """The table that was fitted."""
        return self._estimate.problem.table

    @property
    def method(self) -> str:
        """Either "nuts" or "mle"."""
        return self._record.settings.method

    @property
    def seed(self) -> int:
        """The one that repeats this result."""
        return self._record.settings.seed

    @property
    def diagnostics(self) -> DiagnosticsDict:
        """`ok`, and the number of `divergences`. When not ok, `warnings` says what to do."""
        return {"ok": self._record.diagnostics.ok, "divergences": self._record.diagnostics.divergences}

    @property
    def warnings(self) -> list[str]:
        """Reasons for care, the most serious first."""
        return [each.text for each in self._record.cautions]

    @property
    def notices(self) -> list[str]:
        """Choices that were made for you."""
        return list(self._record.notices)

    @property
    def log_likelihood(self) -> float | None:
        """The maximum, for a maximum-likelihood fit."""
        return self._record.log_likelihood

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The priors and likelihood as an ordinary PyMC model, whose variables are those of `idata`."""
        return pymc_model(self._estimate.problem)

    def summary(self) -> pd.DataFrame:
        """One row for each fitted or derived quantity. A limit that the likelihood does not set is NaN.

        `bounded` says on which sides the likelihood limits it: both (it is then `identified`), above, below or neither.
        """
        table = pd.DataFrame.from_dict({name: asdict(row) for name, row in self._record.parameters.items()}, "index")
        return table[[*_COLUMNS, "identified", "unit", "bounded"]].astype(dict.fromkeys(_COLUMNS, float))

    def predict(self, at: ArrayLike | None = None, /, **conditions: ArrayLike | None) -> pd.DataFrame:
        """The fitted curves with their intervals, as in `predict(ages=[50, 60])`; by default across the data.

        If any row lies beyond the data there is a warning, and a column `extrapolated` says which.
        A pooled column takes a group's name, "typical", or "new" for one that has not been seen. If a real group has
        one of those names, write "(typical)" or "(new)".
        """
        table, cautions = flagged(
            self._estimate.problem, self._estimate.predict(grid_for(self._estimate.problem, at, conditions))
        )
        announce([], cautions)
        return table

    def groups(self, by: str | None = None) -> pd.DataFrame:
        """Each pooled group's parameters and slopes, with their 95% intervals.

        by: which grouping, such as "lab" or "lab:day", when the fit has several. By default it is the first.

        >>> fit = infer.fit(lk.Weibull(), "rats", vary={"scale": "rx + (1 | litter)"})
        >>> table = fit.groups()
        """
        grouping = grouping_named(self._estimate.problem, by)
        groups = self._record.groups if by is None and self._record.groups else group_values(self._estimate, grouping)
        rows = [
            {
                name + end: value
                for name, each in group.items()
                if isinstance(each, Interval)
                for end, value in zip(("", "_lower", "_upper"), astuple(each), strict=True)
            }
            for group in groups
        ]
        return pd.DataFrame(rows, pd.Index([group["level"] for group in groups], name=grouping.name))

    def plot_groups(self, path: str | Path | None = None, *, by: str | None = None) -> "Figure":
        """A caterpillar plot of `groups`. Returns the matplotlib Figure; saves it to `path` if given."""
        from infer.plots import groups, style

        return style.finish(groups.plot_groups(self.groups(by), self._record.parameters), path)

    def contrast(self, by: str, reference: Hashable | None = None, *, survival: float | None = None) -> Contrast:
        """Test whether the groups of a column differ, and give each one's ratios against the `reference`, by default the first.

        survival: at which doses are compared, by default 0.1; or times, by default 0.5.

        >>> fit = infer.fit(lk.Weibull(), "rats", vary={"scale": "rx"}, method="mle")
        >>> bool(fit.contrast("rx").p < 0.05)
        True
        """
        found = contrast_of(self.analysis, by, reference, survival)
        announce([], found.warnings)
        return found

    def posterior_predictive(self, draws: int = 1000, seed: int | None = None) -> xr.Dataset:
        """Simulated outcomes, by draw and row of the data. After maximum likelihood, at the estimate."""
        return self._estimate.simulated(draws, self.seed if seed is None else seed)

    def prior_predictive(self, draws: int = 1000, seed: int | None = None) -> xr.Dataset:
        """Outcomes simulated from the priors alone."""
        return self._estimate.simulated(draws, self.seed if seed is None else seed, from_prior=True)

    def residuals(self) -> pd.DataFrame:
        """Observed against expected for each row, or for event times each class of time."""
        problem = self._estimate.problem
        rng = np.random.default_rng(self.seed)
        return problem.likelihood.residuals(problem, self._estimate.all_draws, lambda: self._replicates, rng)

    def loo_pit(self) -> np.ndarray:
        """Each row's quantile in its prediction from the other rows. They are uniform if the model is right."""
        return loo_pit(self._estimate, lambda: self._replicates, np.random.default_rng(self.seed))

    @cached_property
    def _replicates(self) -> dict[str, np.ndarray]:
        """Simulated outcomes, shaped (chain, draw, row)."""
        if self.method == "mle":
            count = max(20, min(1000, MOST_CELLS // len(self.data)))
            return {str(name): values.to_numpy()[None] for name, values in self.posterior_predictive(count).items()}
        return {
            str(name): values.to_numpy() for name, values in self.idata["posterior_predictive"].to_dataset().items()
        }

    def log_evidence(self) -> tuple[float, float]:
        """The log marginal likelihood, by bridge sampling, and its Monte Carlo error. It depends on the priors."""
        if self.method != "nuts":
            raise InputError("The evidence needs posterior draws. Fit with method nuts.")
        if self._estimate.problem.pools:
            raise InputError("The evidence of a pooled fit cannot be estimated reliably. Compare by elpd.")
        return self._estimate.coordinates.log_evidence(self._estimate.u, np.random.default_rng(self.seed))

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None, at: ArrayLike | None = None) -> "Axes":
        """The data against the fitted curve and its bands. Returns the matplotlib Axes; saves it to `path` if given.

        `at` extends the curve to these ages, times or doses. What lies beyond the data is shaded.
        """
        from infer.plots import curves, style

        ax = curves.plot_fit(self._estimate, self.seed, ax, at=at)
        style.finish(style.figure_of(ax), path)
        return ax

    def plot_checks(self, path: str | Path | None = None) -> "Figure":
        """Prior and posterior predictive checks, residuals and LOO-PIT. Returns the matplotlib Figure."""
        from infer.plots import checks, style

        return style.finish(checks.plot_checks(self._estimate, self.seed, self.residuals(), self.loo_pit()), path)

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.plots.diagram import plot_diagram
        from infer.plots.style import figure_of
        from infer.report import page

        opening = self._opening(f"{self._estimate.problem.title}, fitted to {self.data.source}", None)
        problem = self._estimate.problem
        varied = dict.fromkeys(name for each in problem.variations for name in each.columns)
        few = [name for name in varied if problem.frame[name].nunique() <= 8 and name not in problem.predictions.design]
        sections: list[page.Section] = [
            (opening_of(contrast_of(self.analysis, name, None, None)), None) for name in few
        ]
        for name in (pool.grouping.name for pool in problem.pools):
            note = "Each group's values borrow strength from the others."
            sections.append((Opening(f"Each {name}", note, True, [], self.groups(name)), self.plot_groups(by=name)))
        for node in (node for _, node in self.model.walk_nodes() if isinstance(node, SemiMarkov)):
            sections.append(
                (
                    Opening("States", f"It starts in {node.first}, and ends in a grey state.", True, [], None),
                    plot_diagram(node),
                )
            )
        return page.write(opening, [self.analysis], figure_of(self.plot()), self.plot_checks(), path, sections)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, which `infer.load` and ArviZ can open."""
        write_bytes(path, to_bytes(self.analysis, self.idata))

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `multihit fit --json` prints them."""
        noise, details = self._estimate.problem.likelihood.noise, self._estimate.problem.display.details()
        reading = self.data.notices if self._record.goodness else []  # a format-1 fit gives what it gave then
        return {
            "model": repr(self.model),
            "title": self._estimate.problem.title,
            "verdict": fit_verdict(self._record),
            "noise": noise,
            "rows": len(self.data),
            **self._record.to_dict(),
            "notices": reading + self.notices,
        } | (
            {} if details is None else {"doses": details.astype(object).where(details.notna(), None).to_dict("records")}
        )

    def __repr__(self) -> str:
        formats = dict.fromkeys(_COLUMNS, "{:.5g}".format) | {"ess": "{:.0f}".format, "r_hat": "{:.3f}".format}
        table, goodness = parameter_table(self._record).to_string(formatters=formats, na_rep="-"), self._record.goodness
        checks = f"Diagnostics {'passed' if self.diagnostics['ok'] else 'FAILED'}. {goodness_text(goodness) if goodness else ''}"
        if (details := self._estimate.problem.display.details()) is not None and len(details) <= 40:
            table += "\n\n" + details.to_string(index=False, float_format="{:.6g}".format, na_rep="-")
        return f"{headline(self.analysis)}\n\n{table}\n\n{checks.strip()}\n{fit_verdict(self._record)}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(self._opening(headline(self.analysis), parameter_table(self._record)))

    def _opening(self, title: str, table: pd.DataFrame | None) -> Opening:
        return Opening(
            title, fit_verdict(self._record), self.diagnostics["ok"] and not self._record.misfit, self.warnings, table
        )

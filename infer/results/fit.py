"""The result of a fit."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict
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
from infer.checks.record import Analysis, Interval, Record
from infer.checks.standardised import standardised_rates
from infer.estimation.estimate import MOST_CELLS
from infer.problem.conditions import grid_for
from infer.problem.pymc_model import pymc_model
from infer.reading.reader import Source
from infer.reading.standards import StandardSource, standard_named
from infer.report.wording import Opening, fit_verdict, goodness_text, headline, parameter_table
from infer.results.check import Check, section_of
from infer.results.contrast import Contrast, contrast_of
from infer.results.ratio import Ratio, ratio_of
from infer.results.risk import Risk, risk_of
from infer.results.sections import contrast_sections, diagram_sections
from infer.results.storage import to_bytes
from infer.results.trends import Trends
from infer.support.files import write_bytes
from infer.support.messages import InputError, announce
from infer.tables.base import Table
from likelihoods.interface import Model

if TYPE_CHECKING:  # matplotlib is loaded only to draw
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from infer.report.page import Section

_NUMERIC_COLUMNS = ["estimate", "sd", "lower", "upper", "ess", "r_hat"]  # of the summary

# These limits are all judgements.
_FEWEST_REPLICATES = 20  # tables simulated to check a maximum-likelihood fit, however large the table
_MOST_REPLICATES = 1000  # and however small
_MOST_PRINTED_DETAILS = 40  # rows; a longer table of details is not printed with the fit


class DiagnosticsDict(TypedDict):
    """What `Fit.diagnostics` returns."""

    ok: bool
    divergences: int


class Fit:
    """A model fitted to a table, with its checks. Made by `infer.fit` and `infer.load`.

    Estimates are posterior medians or maximum-likelihood estimates. Intervals are 95%.
    `idata` holds the draws for ArviZ. `analysis` is for the package's own use, and may change in any release.

    >>> fit = infer.fit(lk.Weibull(), "rats")
    >>> fit.summary(), fit.predict(times=[80, 100]), fit.residuals(), fit.loo_pit(), fit.log_evidence()
    >>> fit.posterior_predictive(), fit.prior_predictive(), fit.to_dict()
    >>> fit.plot("curve.png"), fit.plot_checks("checks.png"), fit.report("rats.html"), fit.save("rats.nc")
    """

    def __init__(self, analysis: Analysis, idata: xr.DataTree) -> None:
        self.analysis = analysis
        self.idata = idata
        self._estimate = analysis.estimate
        self._record = analysis.record
        self._trends = Trends(analysis.estimate)

    def __reduce__(self) -> tuple[type["Fit"], tuple[Analysis, xr.DataTree]]:
        """Pickle a fit without its cached properties, which are computed again when they are needed."""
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
        """The method of estimation, either "nuts" or "mle"."""
        return self._record.settings.method

    @property
    def seed(self) -> int:
        """The random seed that repeats this result."""
        return self._record.settings.seed

    @property
    def diagnostics(self) -> DiagnosticsDict:
        """Whether the diagnostics passed (`ok`), and the number of `divergences`. If not, `warnings` says what to do."""
        return {"ok": self._record.diagnostics.ok, "divergences": self._record.diagnostics.divergences}

    @property
    def warnings(self) -> list[str]:
        """The reasons to treat this fit with care, the most serious first."""
        return [caution.text for caution in self._record.cautions]

    @property
    def notices(self) -> list[str]:
        """The choices that the package made for you."""
        return list(self._record.notices)

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood at its maximum, or None if the fit is not by maximum likelihood."""
        return self._record.log_likelihood

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The priors and likelihood as an ordinary PyMC model, whose variables are those of `idata`."""
        return pymc_model(self._estimate.problem)

    def summary(self) -> pd.DataFrame:
        """Return a table with a row for each fitted or derived quantity. A limit that the likelihood does not set is NaN.

        `bounded` says on which sides the likelihood limits it: both (it is then `identified`), above, below or neither.
        """
        rows = {name: asdict(row) for name, row in self._record.parameters.items()}
        table = pd.DataFrame.from_dict(rows, orient="index")[[*_NUMERIC_COLUMNS, "identified", "unit", "bounded"]]
        return table.astype(dict.fromkeys(_NUMERIC_COLUMNS, float))

    def predict(self, at: ArrayLike | None = None, /, **conditions: ArrayLike | None) -> pd.DataFrame:
        """Return the fitted curves with their intervals, as in `predict(ages=[50, 60])`. By default they span the data.

        If any row lies beyond the data there is a warning, and a column `extrapolated` says which.
        A pooled column takes a group's name, "typical", or "new" for one that has not been seen. If a real group has
        one of those names, write "(typical)" or "(new)".

        For incidence with effects of calendar time, `period=1990` gives the curve of the period that starts in that
        year, and `cohort=1920` that of the people born in that year. The default is the table's period if it has only
        one, and otherwise the model's reference curve. A notice and the column `curve_of` say which it is.
        """
        problem = self._estimate.problem
        grid = grid_for(problem, at, conditions)
        table, cautions = flagged(problem, self._estimate.predict(grid))
        announce(problem.predictions.notices(grid), cautions)
        return table

    def risk(self, start: float, end: float, mortality: Source | None = None, **at: Hashable) -> Risk:
        """Return the chance of the event from age `start` up to `end`, for someone alive and free of it at `start`.

        mortality: a life table of deaths from other causes, which is read as incidence is. Without one they are ignored.
        Further keywords give covariates, the life table's group, and a `period` (by default the latest) or a `cohort`.
        """
        risk, cautions = risk_of(self.analysis, start, end, mortality, at)
        announce([], cautions)
        return risk

    def ratio(self, at: Mapping[str, Any], against: Mapping[str, Any], **where: ArrayLike | None) -> Ratio:
        """Return the ratios and differences of rates and risks between two scenarios, with conditions as in `predict`.

        A condition that only one gives holds in both. The keyword `ages`, `times` or `doses` says where to compare.
        """
        ratio, cautions = ratio_of(self.analysis, at, against, where)
        announce([], cautions)
        return ratio

    def standardised(self, standard: StandardSource = "segi", **at: ArrayLike) -> pd.DataFrame:
        """Return the observed and fitted age-standardised rates per 100,000, for each period and stratum of the table.

        standard: "segi", "who2000", "europe2013", "us2000", or weights by age in a mapping, a DataFrame or a CSV file.
        Further keywords select rows, as in period=1993. If the table lacks some ages, the rates are truncated ones.
        """
        table, notices, cautions = standardised_rates(self._estimate, standard_named(standard), at)
        announce(notices, cautions)
        return table

    def calendar_effects(self) -> pd.DataFrame:
        """Return the plotted `rate_ratio` of every period and cohort, with its `scale`, `year`, `lower` and `upper`.

        The year is a period's first year or a cohort's year of birth. The effects include their part of the drift.
        """
        return self._trends.calendar_effects()

    def drifts(self) -> pd.DataFrame:
        """Return the net drift and then each age band's local drift, as `percent_per_year` with `lower` and `upper`."""
        return self._trends.drifts()

    def groups(self, by: str | None = None) -> pd.DataFrame:
        """Return each pooled group's parameters and slopes, with their 95% intervals.

        by: which grouping, such as "lab" or "lab:day", when the fit has several. By default it is the first.

        Any covariates count at their mean over the group's own rows.

        >>> fit = infer.fit(lk.Weibull(), "rats", vary={"scale": "rx + (1 | litter)"})
        >>> table = fit.groups()
        """
        grouping = grouping_named(self._estimate.problem, by)
        if by is None and self._record.groups:  # the record keeps those of the first grouping
            groups = self._record.groups
        else:
            groups = group_values(self._estimate, grouping)
        levels = pd.Index([group["level"] for group in groups], name=grouping.name)
        return pd.DataFrame([_interval_columns(group) for group in groups], index=levels)

    def plot_groups(self, path: str | Path | None = None, *, by: str | None = None) -> "Figure":
        """Draw a caterpillar plot of `groups`. Returns the matplotlib Figure, and saves it to `path` if that is given."""
        from infer.plots import groups, style

        # A group's value includes its covariates, so it cannot be set beside a typical one at the reference level.
        problem = self._estimate.problem
        with_covariates = {
            str(problem.names[leaf.path]) for each in problem.variations if each.fixed for leaf in each.leaves
        }
        typical = {name: row for name, row in self._record.parameters.items() if name not in with_covariates}
        return style.finish(groups.plot_groups(self.groups(by), typical), path)

    def contrast(
        self,
        by: str,
        reference: Hashable | None = None,
        *,
        survival: float | None = None,
        test: str = "experiments",
        **at: Hashable,
    ) -> Contrast:
        """Test whether the groups of a column differ, and give each one's ratios against the `reference`, by default the first.

        by: a column that parameters vary by; or "A:B" to test whether the effect of A depends on B.
        survival: the survival at which the groups' doses are compared, by default 0.1; or their times, by default 0.5.
        test: "experiments" allows for the response varying between experiments, if the table has several. "dishes" takes
            every row as independent, as CFAssay does.
        Further keywords hold other covariates at a value, as in sex="f".

        >>> fit = infer.fit(lk.Weibull(), "rats", vary={"scale": "rx"}, method="mle")
        >>> bool(fit.contrast("rx").p < 0.05)
        True
        """
        contrast = contrast_of(self.analysis, by, reference, survival, test, at)
        announce([], contrast.warnings)
        return contrast

    def posterior_predictive(self, draws: int = 1000, seed: int | None = None) -> xr.Dataset:
        """Return simulated outcomes, by draw and row of the data. A maximum-likelihood fit simulates at its estimate."""
        return self._estimate.simulated(draws, self.seed if seed is None else seed)

    def prior_predictive(self, draws: int = 1000, seed: int | None = None) -> xr.Dataset:
        """Return outcomes simulated from the priors alone."""
        return self._estimate.simulated(draws, self.seed if seed is None else seed, from_prior=True)

    def residuals(self) -> pd.DataFrame:
        """Return the observed and expected outcome of each row. Event times are grouped into classes of time."""
        problem = self._estimate.problem
        rng = np.random.default_rng(self.seed)
        return problem.likelihood.residuals(problem, self._estimate.all_draws, lambda: self._replicates, rng)

    def loo_pit(self) -> np.ndarray:
        """Return each row's quantile in its prediction from the other rows. These are uniform if the model is right."""
        return loo_pit(self._estimate, lambda: self._replicates, np.random.default_rng(self.seed))

    @cached_property
    def _replicates(self) -> dict[str, np.ndarray]:
        """The simulated outcomes that the checks compare the data with, each shaped (chain, draw, row)."""
        if self.method == "mle":
            count = max(_FEWEST_REPLICATES, min(_MOST_REPLICATES, MOST_CELLS // len(self.data)))
            simulated = self.posterior_predictive(count)
            return {str(name): outcomes.to_numpy()[None] for name, outcomes in simulated.items()}
        simulated = self.idata["posterior_predictive"].to_dataset()
        return {str(name): outcomes.to_numpy() for name, outcomes in simulated.items()}

    def log_evidence(self) -> tuple[float, float]:
        """Return the log marginal likelihood, by bridge sampling, and its Monte Carlo error. It depends on the priors."""
        if self.method != "nuts":
            raise InputError("The evidence needs posterior draws. Fit with method nuts.")
        if self._estimate.problem.pools:
            raise InputError("The evidence of a pooled fit cannot be estimated reliably. Compare by elpd.")
        return self._estimate.coordinates.log_evidence(self._estimate.u, np.random.default_rng(self.seed))

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None, at: ArrayLike | None = None) -> "Axes":
        """Draw the data against the fitted curve and its bands.

        Returns the matplotlib Axes, and saves the figure to `path` if that is given.
        `at` extends the curve to these ages, times or doses. What lies beyond the data is shaded.
        """
        from infer.plots import curves, style

        ax = curves.plot_fit(self._estimate, self.seed, ax, at=at)
        style.finish(style.figure_of(ax), path)
        return ax

    def plot_checks(self, path: str | Path | None = None) -> "Figure":
        """Draw the prior and posterior predictive checks, residuals and LOO-PIT. Returns the matplotlib Figure."""
        from infer.plots import checks, style

        figure = checks.plot_checks(self._estimate, self.seed, self.residuals(), self.loo_pit())
        return style.finish(figure, path)

    def report(self, path: str | Path | None = None, *, check: Check | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it.

        check: the result of `infer.check` for this fit, to include it.
        """
        from infer.plots.style import figure_of
        from infer.report import page

        opening = self._opening(f"{self._estimate.problem.title}, fitted to {self.data.source}", None)
        sections = self._further_sections()
        if check is not None:
            sections.append(section_of(check, self.analysis))
        return page.write(opening, [self.analysis], figure_of(self.plot()), self.plot_checks(), path, sections)

    def _further_sections(self) -> list["Section"]:
        """Return the parts of the report that only some fits have."""
        trends = [(section, None) for section in self._trends.sections().values()]
        return [*trends, *contrast_sections(self.analysis), *self._group_sections(), *diagram_sections(self.model)]

    def _group_sections(self) -> list["Section"]:
        """Return a section of the report for each pooled grouping, with its table and its plot."""
        note = "Each group's values borrow strength from the others, and include any covariates at their mean in the group."
        sections: list[Section] = []
        for pool in self._estimate.problem.pools:
            name = pool.grouping.name
            opening = Opening(f"Each {name}", note, ok=True, warnings=[], table=self.groups(name))
            sections.append((opening, self.plot_groups(by=name)))
        return sections

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, which `infer.load` and ArviZ can open."""
        write_bytes(path, to_bytes(self.analysis, self.idata))

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit fit --json` prints them."""
        problem = self._estimate.problem
        # A fit saved in format 1 has no test of fit. Its notices stay as they were then, without those from reading.
        reading_notices = self.data.notices if self._record.goodness else []
        plain = {
            "model": repr(self.model),
            "title": problem.title,
            "verdict": fit_verdict(self._record),
            "noise": problem.likelihood.noise,
            "rows": len(self.data),
            **self._record.to_dict(),
            "notices": reading_notices + self.notices,
            **self._trends.to_dict(),
        }
        details = problem.display.details()
        if details is not None:
            plain["doses"] = details.astype(object).where(details.notna(), None).to_dict("records")
        return plain

    def __repr__(self) -> str:
        formats = dict.fromkeys(_NUMERIC_COLUMNS, "{:.5g}".format) | {"ess": "{:.0f}".format, "r_hat": "{:.3f}".format}
        table = parameter_table(self._record).to_string(formatters=formats, na_rep="-")
        details = self._estimate.problem.display.details()
        if details is not None and len(details) <= _MOST_PRINTED_DETAILS:
            table += "\n\n" + details.to_string(index=False, float_format="{:.6g}".format, na_rep="-")
        table += self._trends.text()
        checks = checks_text(self._record).strip()
        return f"{headline(self.analysis)}\n\n{table}\n\n{checks}\n{fit_verdict(self._record)}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(self._opening(headline(self.analysis), parameter_table(self._record)))

    def _opening(self, title: str, table: pd.DataFrame | None) -> Opening:
        """Return the title, verdict and table with which the report and a notebook's display begin."""
        is_sound = self.diagnostics["ok"] and not self._record.misfit
        return Opening(title, fit_verdict(self._record), is_sound, self.warnings, table)


def checks_text(record: Record) -> str:
    """Return the printed line that says whether the diagnostics passed, and how well the model fits."""
    outcome = "passed" if record.diagnostics.ok else "FAILED"
    goodness = goodness_text(record.goodness) if record.goodness else ""
    return f"Diagnostics {outcome}. {goodness}"


def _interval_columns(group: dict[str, str | Interval]) -> dict[str, float | None]:
    """Return a group's row of the table of groups, with three columns for each interval."""
    row: dict[str, float | None] = {}
    for name, interval in group.items():
        if isinstance(interval, Interval):  # the group's level is the one entry that is not
            row[name] = interval.estimate
            row[f"{name}_lower"] = interval.lower
            row[f"{name}_upper"] = interval.upper
    return row

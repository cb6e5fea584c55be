"""The result of a fit."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from infer.checks.residuals import loo_pit, residuals
from infer.estimation.coordinates import Coordinates
from infer.estimation.uncertainty import Uncertainty, theta_of, with_intervals
from infer.results.idata import MOST_CELLS, replicate
from infer.support.files import write_bytes
from infer.support.messages import InputError, plural
from infer.tables.base import Table

_COLUMNS = ["estimate", "sd", "lower", "upper", "ess", "r_hat"]


class Fit:
    """Made by `infer.fit` and `infer.load`. Estimates are posterior medians or maxima; intervals are 95%."""

    def __init__(self, known: Uncertainty, record: dict[str, Any], idata: xr.DataTree) -> None:
        self._known, self._problem, self._record = known, known.problem, record
        self.idata = idata

    @property
    def model(self) -> Any:
        return self._problem.model

    @property
    def data(self) -> Table:
        return self._problem.table

    @property
    def method(self) -> str:
        return str(self._record["method"])

    @property
    def seed(self) -> int:
        return int(self._record["settings"]["seed"])

    @property
    def diagnostics(self) -> dict[str, Any]:
        """`ok`, and the number of `divergences`. When not ok, `warnings` says what to do."""
        return dict(self._record["diagnostics"])

    @property
    def warnings(self) -> list[str]:
        return list(self._record["warnings"])

    @property
    def notices(self) -> list[str]:
        """Choices that were made for you."""
        return list(self._record["notices"])

    @property
    def log_likelihood(self) -> float | None:
        """The maximum, for a maximum-likelihood fit."""
        return self._record.get("log_likelihood")

    @cached_property
    def pymc_model(self) -> Any:
        """The priors and likelihood as an ordinary PyMC model."""
        return self._problem.pymc_model()

    def summary(self) -> pd.DataFrame:
        """One row for each fitted or derived quantity."""
        table = pd.DataFrame.from_dict(self._record["parameters"], orient="index")
        return table[[*_COLUMNS, "identified", "unit"]].astype(dict.fromkeys(_COLUMNS, float))

    def predict(self, at: Any = None, /, **conditions: Any) -> pd.DataFrame:
        """The fitted curves with their intervals, as in `predict(ages=[50, 60])`; by default across the data."""
        return self._predict(self._problem.grid(at, conditions))

    def _curves(self, grid: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
        """A function from draws to each curve on its unbounded scale, and by name the way back."""
        problem, backs = self._problem, {}

        def curves(theta: list[Any]) -> list[Any]:
            predicted = problem.response.predict(*problem.bind(theta, grid), grid)
            backs.update({name: back for name, (_, back) in predicted.items()})
            return [value + np.zeros(len(grid)) for value, _ in predicted.values()]

        return problem.evaluator(curves), backs

    def _predict(self, grid: pd.DataFrame) -> pd.DataFrame:
        evaluate, backs = self._curves(grid)
        return with_intervals(grid, dict(zip(backs, self._known.spreads_of(evaluate, backs.values()), strict=True)))

    def posterior_predictive(self, draws: int = 1000, seed: int | None = None) -> xr.Dataset:
        """Simulated outcomes, by draw and row of the data. After maximum likelihood, at the estimate."""
        return self._simulated(self._known.theta.reshape(-1, len(self._problem.slots)), draws, seed)

    def prior_predictive(self, draws: int = 1000, seed: int | None = None) -> xr.Dataset:
        """Outcomes simulated from the priors alone."""
        prior = self._coordinates.prior_sample(draws, np.random.default_rng(self.seed if seed is None else seed))
        return self._simulated(theta_of(self._problem, prior), draws, seed)

    def _simulated(self, theta: np.ndarray, draws: int, seed: int | None) -> xr.Dataset:
        rng = np.random.default_rng(self.seed if seed is None else seed)
        outcomes = replicate(self._problem, rng.choice(theta, draws, replace=draws > len(theta)), rng)
        return xr.Dataset({name: (("draw", "row"), values) for name, values in outcomes.items()})

    def residuals(self) -> pd.DataFrame:
        """Observed against expected for each row, or for event times each class of time."""
        return residuals(self._known, self._replicates, np.random.default_rng(self.seed))

    def loo_pit(self) -> np.ndarray:
        """Each row's quantile in its prediction from the other rows. They are uniform if the model is right."""
        return loo_pit(self._known, self._replicates, np.random.default_rng(self.seed))

    @cached_property
    def _replicates(self) -> dict[str, np.ndarray]:
        """Simulated outcomes, shaped (chain, draw, row)."""
        if self._problem.response.has_records:  # its checks use the hazard itself
            return {}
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
        density = self._coordinates.resume(self._known.u)[0]
        return self._coordinates.log_evidence(density, self._known.u, np.random.default_rng(self.seed))

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self._problem, bayesian=True)

    def plot_checks(self, path: str | Path | None = None) -> Any:
        """Prior and posterior predictive checks, residuals and LOO-PIT. Returns the matplotlib Figure."""
        from infer.plots.checks import plot_checks

        return plot_checks(self, path)

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.report.page import write

        page = write(self, None, path)
        return page if path is None else None

    def _repr_html_(self) -> str:
        from infer.report.page import fragment

        return fragment(self)

    def plot(self, path: str | Path | None = None, *, ax: Any = None) -> Any:
        """The data against the fitted curve and its bands. Returns the matplotlib Axes; saves it to `path` if given."""
        from infer.plots.curves import plot_fit

        return plot_fit(self, path, ax)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, which `infer.load` and ArviZ can open."""
        from infer.results.storage import to_bytes

        write_bytes(path, to_bytes(self))

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `multihit fit --json` prints them."""
        return {
            "model": repr(self.model),
            "noise": self._problem.response.noise,
            "rows": len(self.data),
            **self._record,
        }

    def _headline(self) -> str:
        how = "NUTS" if self.method == "nuts" else f"maximum likelihood, log-likelihood {self.log_likelihood:.3f}"
        adjusted = f", {adjust} effects" if (adjust := self._problem.response.adjust) else ""
        data = f"{self.data.source} ({plural(len(self.data), 'row')})"
        return f"{self.model} fitted to {data}: {self._problem.response.noise} noise{adjusted}, {how}"

    def __repr__(self) -> str:
        table = self.summary().dropna(axis=1, how="all")
        formats = dict.fromkeys(_COLUMNS, "{:.5g}".format) | {
            "ess": "{:.0f}".format,
            "r_hat": "{:.3f}".format,
        }
        state = "passed" if self.diagnostics["ok"] else "FAILED"
        return f"{self._headline()}\n\n{table.to_string(formatters=formats, na_rep='-')}\n\nDiagnostics {state}."

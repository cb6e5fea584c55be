"""The result of a comparison."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infer.estimation.uncertainty import Spread, with_intervals
from infer.results.fit import Fit
from infer.support.messages import InputError, unknown


@dataclass(frozen=True, repr=False)
class Comparison:
    """`ranking` has a row for each model, best first; `fits` holds their fits under the same labels."""

    ranking: pd.DataFrame
    verdict: str
    warnings: list[str]
    fits: dict[str, Fit]

    @property
    def best(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def ok(self) -> bool:
        """Whether every fit passed its diagnostics."""
        return all(fit.diagnostics["ok"] for fit in self.fits.values())

    def predict(self, at: Any = None, /, *, weights: str = "weight", **conditions: Any) -> pd.DataFrame:
        """Curves averaged over the models, by the stacking "weight" or the posterior "probability"."""
        if weights not in ("weight", "probability"):
            raise unknown("weights", weights, ("weight", "probability"))
        if self.best.method != "nuts":
            raise InputError("Averaging needs posterior draws. Compare with method nuts.")
        grid, rng = self.best._problem.grid(at, conditions), np.random.default_rng(self.best.seed)
        pooled: dict[str, list[np.ndarray]] = {}
        for label, fit in self.fits.items():
            if count := round(4000 * self.ranking.loc[label, weights]):
                evaluate, backs = fit._curves(grid)
                theta = fit._known.theta.reshape(-1, fit._known.u.shape[-1])
                for (name, back), values in zip(
                    backs.items(), evaluate(rng.choice(theta, count, replace=count > len(theta))), strict=True
                ):
                    pooled.setdefault(name, []).append(back(values))
        return with_intervals(grid, {name: Spread.of(np.concatenate(draws)) for name, draws in pooled.items()})

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.report.page import write

        page = write(self.best, self, path)
        return page if path is None else None

    def plot(self, path: str | Path | None = None) -> Any:
        """The ranking beside the best fit. Returns the matplotlib Figure; saves it to `path` if given."""
        from infer.plots.curves import plot_comparison

        return plot_comparison(self, path)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `multihit compare --json` prints them."""
        table = self.ranking.reset_index().astype(object)
        return {
            "ranking": table.where(table.notna(), None).to_dict("records"),
            "verdict": self.verdict,
            "warnings": self.warnings,
        }

    def _shown(self) -> pd.DataFrame:
        hidden = ["model", "stages", "log_evidence", "log_evidence_error"]
        shown = self.ranking.drop(columns=hidden, errors="ignore").dropna(axis=1, how="all").rename_axis(None)
        return shown.round({name: 3 if "prob" in name else 2 for name in shown})

    def __repr__(self) -> str:
        return f"{self._shown().rename(columns={'probability_error': '±'}).to_string()}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        from infer.report.page import fragment

        return fragment(self.best, self)

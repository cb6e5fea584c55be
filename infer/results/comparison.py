"""The result of a comparison."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.checks.cautions import flagged
from infer.problem.conditions import grid_for
from infer.report.wording import Opening, headline
from infer.results.fit import Fit
from infer.support.messages import InputError, announce, unknown
from infer.support.spread import Spread, with_intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Comparison:
    """`ranking` has a row for each model, best first; `fits` holds their fits under the same labels.

    >>> result = infer.compare([lk.Weibull(), lk.LogNormal()], "rats")
    >>> result.verdict, result.best.model, result.predict(times=[80]), result.plot("ranking.png")
    """

    ranking: pd.DataFrame
    verdict: str
    warnings: list[str]
    fits: dict[str, Fit]

    @property
    def best(self) -> Fit:
        """The `Fit` that ranks first."""
        return next(iter(self.fits.values()))

    @property
    def ok(self) -> bool:
        """Whether every fit passed its diagnostics."""
        return all(fit.diagnostics["ok"] for fit in self.fits.values())

    def predict(
        self, at: ArrayLike | None = None, /, *, weights: str = "weight", **conditions: ArrayLike | None
    ) -> pd.DataFrame:
        """Curves averaged over the models, by the stacking "weight" or the posterior "probability"."""
        if weights not in ("weight", "probability"):
            raise unknown("weights", weights, ("weight", "probability"))
        if self.best.method != "nuts":
            raise InputError("Averaging needs posterior draws. Compare with method nuts.")
        grid, rng = grid_for(self.best.analysis.estimate.problem, at, conditions), np.random.default_rng(self.best.seed)
        pooled: dict[str, list[np.ndarray]] = {}
        for label, fit in self.fits.items():
            if count := round(4000 * self.ranking.loc[label, weights]):
                evaluate, backs = fit.analysis.estimate.curves(grid)
                theta = fit.analysis.estimate.all_draws
                for (name, back), values in zip(
                    backs.items(), evaluate(rng.choice(theta, count, replace=count > len(theta))), strict=True
                ):
                    pooled.setdefault(name, []).append(np.asarray(back(values)))
        spreads = {name: Spread.of(np.concatenate(draws)) for name, draws in pooled.items()}
        table, cautions = flagged(self.best.analysis.estimate.problem, with_intervals(grid, spreads))
        announce([], cautions)
        return table

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.report import page

        fits = [fit.analysis for fit in self.fits.values()]
        return page.write(self._opening(), fits, self.plot(), self.best.plot_checks(), path)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The ranking beside the best fit. Returns the matplotlib Figure; saves it to `path` if given."""
        from infer.plots import curves, style

        return style.finish(curves.plot_comparison(self.ranking, self.best.analysis.estimate, self.best.seed), path)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `multihit compare --json` prints them."""
        table = self.ranking.reset_index().astype(object)
        return {
            "ranking": table.where(table.notna(), None).to_dict("records"),
            "verdict": self.verdict,
            "warnings": self.warnings,
            "notices": self.best.to_dict()["notices"],
        }

    def _shown(self) -> pd.DataFrame:
        hidden = ["model", "stages", "log_evidence", "log_evidence_error"]
        shown = (
            self.ranking.set_index("title")
            .drop(columns=hidden, errors="ignore")
            .dropna(axis=1, how="all")
            .rename_axis(None)
        )
        return shown.round({name: 3 if "prob" in name else 2 for name in shown})

    def _opening(self) -> Opening:
        by_odds = ", and at least a twentieth as probable. The probabilities depend on the priors" * (
            self.best.method == "nuts"
        )
        return Opening(
            f"Models compared on {self.best.data.source}",
            self.verdict,
            self.ok and not self.best.analysis.record.misfit,
            self.warnings,
            self._shown(),
            "Ranking",
            "A higher elpd predicts unseen rows better. A model cannot be told from the best if it is within 4, or within "
            f"two standard errors, of it{by_odds}. The rest of this page is about the best of our fits: "
            f"{headline(self.best.analysis)}.",
        )

    def __repr__(self) -> str:
        return f"{self._shown().rename(columns={'probability_error': '±'}).to_string()}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(self._opening())

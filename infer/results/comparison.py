"""The result of comparing models on the same data."""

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

_AVERAGED_DRAWS = 4000  # shared among the models in proportion to their weights; as many as a fit has by default
_HIDDEN_COLUMNS = ["model", "stages", "log_evidence", "log_evidence_error"]  # of the ranking, when it is printed


@dataclass(frozen=True, repr=False)
class Comparison:
    """Models ranked by how well they predict data that they have not seen. Made by `infer.compare`.

    `ranking` has a row for each model, best first. `fits` holds their fits under the same labels, in the same order.
    `verdict` gives the conclusion in words.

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
        """Return curves averaged over the models, with their intervals. The conditions are those of `Fit.predict`.

        weights: the column of the ranking to average by, either the stacking "weight" or the posterior "probability".
        """
        if weights not in ("weight", "probability"):
            raise unknown("weights", weights, ("weight", "probability"))
        if self.best.method != "nuts":
            raise InputError("Averaging needs posterior draws. Compare with method nuts.")
        problem = self.best.analysis.estimate.problem
        grid = grid_for(problem, at, conditions)
        spreads = self._averaged_curves(grid, weights)
        table, cautions = flagged(problem, with_intervals(grid, spreads))
        announce(problem.predictions.notices(grid), cautions)
        return table

    def _averaged_curves(self, grid: pd.DataFrame, weights: str) -> dict[str, Spread]:
        """Return the spread of each curve in a mixture of the posteriors, to which each model gives its share of draws."""
        rng = np.random.default_rng(self.best.seed)
        draws_by_curve: dict[str, list[np.ndarray]] = {}
        for label, fit in self.fits.items():
            count = round(_AVERAGED_DRAWS * self.ranking.loc[label, weights])
            if count == 0:
                continue
            evaluate, backs = fit.analysis.estimate.curves(grid)
            all_draws = fit.analysis.estimate.all_draws
            theta = rng.choice(all_draws, count, replace=count > len(all_draws))
            for (name, back), unbounded in zip(backs.items(), evaluate(theta), strict=True):
                draws_by_curve.setdefault(name, []).append(np.asarray(back(unbounded)))
        return {name: Spread.of(np.concatenate(draws)) for name, draws in draws_by_curve.items()}

    def report(self, path: str | Path | None = None) -> str | None:
        """Write one self-contained HTML page; without a path, return it."""
        from infer.report import page

        analyses = [fit.analysis for fit in self.fits.values()]
        return page.write(self._opening(), analyses, self.plot(), self.best.plot_checks(), path)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the ranking beside the best fit. Returns the matplotlib Figure, and saves it to `path` if that is given."""
        from infer.plots import curves, style

        figure = curves.plot_comparison(self.ranking, self.best.analysis.estimate, self.best.seed)
        return style.finish(figure, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit compare --json` prints them."""
        table = self.ranking.reset_index().astype(object)
        return {
            "ranking": table.where(table.notna(), None).to_dict("records"),
            "verdict": self.verdict,
            "warnings": self.warnings,
            "notices": self.best.to_dict()["notices"],
        }

    def _shown(self) -> pd.DataFrame:
        """Return the ranking as it is printed: indexed by title, rounded, and with no empty column."""
        shown = self.ranking.set_index("title").rename_axis(None)
        shown = shown.drop(columns=_HIDDEN_COLUMNS, errors="ignore").dropna(axis=1, how="all")
        decimals = {name: 3 if "prob" in name else 2 for name in shown}
        return shown.round(decimals)

    def _opening(self) -> Opening:
        """Return the title, verdict and ranking with which the report and a notebook's display begin."""
        by_odds = ""
        if self.best.method == "nuts":
            by_odds = ", and at least a twentieth as probable. The probabilities depend on the priors"
        note = (
            "A higher elpd predicts unseen rows better. A model cannot be told from the best if it is within 4, or within "
            f"two standard errors, of it{by_odds}. The rest of this page is about the best of our fits: "
            f"{headline(self.best.analysis)}."
        )
        return Opening(
            title=f"Models compared on {self.best.data.source}",
            verdict=self.verdict,
            ok=self.ok and not self.best.analysis.record.misfit,
            warnings=self.warnings,
            table=self._shown(),
            heading="Ranking",
            note=note,
        )

    def __repr__(self) -> str:
        table = self._shown().rename(columns={"probability_error": "±"})
        return f"{table.to_string()}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        from infer.report import page

        return page.fragment(self._opening())

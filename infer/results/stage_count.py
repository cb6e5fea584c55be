"""The result of counting stages."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from infer.checks.record import StageStudy
from infer.report.wording import Opening, goodness_text, headline
from infer.results.fit import Fit
from infer.terms.calendar import has_periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class StageCount(Fit):
    """Made by `infer.count_stages`: the fit of the model with every distortion, and what each does to the count."""

    @property
    def _study(self) -> StageStudy:
        assert self._record.study is not None
        return self._record.study

    @property
    def verdict(self) -> str:
        """The answer in two or three sentences."""
        return self._study.verdict

    @property
    def probabilities(self) -> dict[int, float]:
        """The posterior chance that each whole count is the nearest one."""
        return {int(count): chance for count, chance in self._study.probabilities.items()}

    @property
    def assumptions(self) -> pd.DataFrame:
        """The count and its 95% interval under each assumption. A higher `elpd` predicts unseen rows better."""
        study = self._study
        rows = {each.name: each for each in study.assumptions}
        rows |= {f"plain power law, {each.name}": each for each in study.by_age}
        columns = {name: [*asdict(each.stages).values(), each.elpd] for name, each in rows.items()}
        return pd.DataFrame.from_dict(columns, "index", float, ["stages", "lower", "upper", "elpd"])

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None, at: ArrayLike | None = None) -> "Axes":
        """The data against the fit, beside the count under each assumption. With `ax` or `at`, as `Fit.plot`."""
        from infer.plots import stages, style

        if ax is not None or at is not None:
            return super().plot(path, ax=ax, at=at)
        return style.finish(stages.plot_stages(self._estimate, self.seed, self.assumptions, self._study), path).axes[0]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `multihit stages --json` prints them."""
        plain, dispersion = super().to_dict(), self._record.parameters.get("dispersion")
        study = plain.pop("study")
        return {
            "stages": study["assumptions"][-1]["stages"],
            "power_law": study["assumptions"][0]["stages"],
            "dispersion": asdict(dispersion.interval)
            if dispersion
            else {"estimate": 0.0, "lower": None, "upper": None},
            **study,
            **plain,
        }

    def _chances(self) -> str:
        likely = [f"{count}: {chance:.0%}" for count, chance in self.probabilities.items() if chance >= 0.005]
        return f"The probability of each whole count is {', '.join(likely)}." if self._study.finding else ""

    def _note(self) -> str:
        calendar = " The rows after those for drift assign it to cohorts, but for the one with all together."
        shared = has_periods(self.data) and "cohort_share" in self._record.parameters
        return f"A higher elpd predicts unseen rows better; a gap under 4 means little.{calendar * shared} {self._chances()}".strip()

    def _opening(self, title: str, table: pd.DataFrame | None) -> Opening:
        heading = (
            "The count under each assumption" if self._study.finding else "Slopes under each assumption: not findings"
        )
        title = f"The number of stages in {self.data.source}"
        return Opening(
            title, self.verdict, self._study.finding, self.warnings, self.assumptions.round(2), heading, self._note()
        )

    def __repr__(self) -> str:
        opening, goodness = self._opening("", None), self._record.goodness
        table = self.assumptions.to_string(float_format="{:.1f}".format, na_rep="-")
        checks = f"Diagnostics {'passed' if self.diagnostics['ok'] else 'FAILED'}. {goodness_text(goodness) if goodness else ''}"
        return f"{headline(self.analysis)}\n\n{opening.heading}:\n{table}\n\n{opening.note}\n{checks}\n\n{self.verdict}"

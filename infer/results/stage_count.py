"""The result of counting stages."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from infer.checks.record import Interval, StageStudy
from infer.report.wording import Opening, headline
from infer.results.fit import Fit, checks_text
from infer.terms.calendar import has_periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_PROBABILITY_SHOWN = 0.005  # a smaller one would be printed as 0%


class StageCount(Fit):
    """An estimate of the number of stages. Made by `infer.count_stages`.

    It is the `Fit` of the model that allows for every distortion of the age curve, such as frailty or a lag. It also
    shows what the count would be with each distortion alone.
    """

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
        """The posterior probability of each whole count, with the number of stages rounded to the nearest one."""
        return {int(count): probability for count, probability in self._study.probabilities.items()}

    @property
    def assumptions(self) -> pd.DataFrame:
        """The count and its 95% interval under each assumption. A higher `elpd` predicts unseen rows better."""
        by_name = {assumption.name: assumption for assumption in self._study.assumptions}
        by_name |= {f"plain power law, {half.name}": half for half in self._study.by_age}
        rows = {}
        for name, assumption in by_name.items():
            stages = assumption.stages
            rows[name] = [stages.estimate, stages.lower, stages.upper, assumption.elpd]
        return pd.DataFrame.from_dict(rows, orient="index", dtype=float, columns=["stages", "lower", "upper", "elpd"])

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None, at: ArrayLike | None = None) -> "Axes":
        """Draw the data against the fit, beside the count under each assumption.

        Given `ax` or `at`, it draws only the fit, as `Fit.plot` does.
        """
        from infer.plots import stages, style

        if ax is not None or at is not None:
            return super().plot(path, ax=ax, at=at)
        figure = stages.plot_stages(self._estimate, self.seed, self.assumptions, self._study)
        return style.finish(figure, path).axes[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit stages --json` prints them."""
        plain = super().to_dict()
        study = plain.pop("study")
        power_law = study["assumptions"][0]
        all_distortions = study["assumptions"][-1]
        dispersion = self._record.parameters.get("dispersion")
        no_dispersion = Interval(estimate=0.0, lower=None, upper=None)
        return {
            "stages": all_distortions["stages"],
            "power_law": power_law["stages"],
            "dispersion": asdict(dispersion.interval if dispersion else no_dispersion),
            **study,
            **plain,
        }

    def _note(self) -> str:
        """Return the text under the table of assumptions."""
        sentences = ["A higher elpd predicts unseen rows better; a gap under 4 means little."]
        if has_periods(self.data) and "cohort_share" in self._record.parameters:
            sentences.append("The rows after those for drift assign it to cohorts, but for the one with all together.")
        if self._study.finding:
            likely_counts = [
                f"{count}: {probability:.0%}"
                for count, probability in self.probabilities.items()
                if probability >= _LEAST_PROBABILITY_SHOWN
            ]
            sentences.append(f"The probability of each whole count is {', '.join(likely_counts)}.")
        return " ".join(sentences)

    def _opening(self, title: str, table: pd.DataFrame | None) -> Opening:
        """Return the opening of a count of stages. Its title and its table of assumptions replace those given."""
        if self._study.finding:
            heading = "The count under each assumption"
        else:
            heading = "Slopes under each assumption: not findings"
        return Opening(
            title=f"The number of stages in {self.data.source}",
            verdict=self.verdict,
            ok=self._study.finding,
            warnings=self.warnings,
            table=self.assumptions.round(2),
            heading=heading,
            note=self._note(),
        )

    def __repr__(self) -> str:
        opening = self._opening("", None)
        table = self.assumptions.to_string(float_format="{:.1f}".format, na_rep="-")
        checks = checks_text(self._record)
        return f"{headline(self.analysis)}\n\n{opening.heading}:\n{table}\n\n{opening.note}\n{checks}\n\n{self.verdict}"

"""The result of counting stages."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from infer.checks.record import Interval, StageStudy
from infer.report import stage_tables
from infer.report.wording import Opening, headline
from infer.results.fit import Fit, checks_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from infer.report.page import Section


class StageCount(Fit):
    """An estimate of the number of stages, with clonal growth and without. Made by `infer.count_stages`.

    As a `Fit`, it is that of the mechanism without growth, allowing for every distortion of the age curve, such as
    frailty or a lag. Its tables are empty if it was saved by a release that did not find them.
    """

    @property
    def _study(self) -> StageStudy:
        assert self._record.study is not None
        return self._record.study

    @property
    def verdict(self) -> str:
        """The answer in words."""
        return self._study.verdict

    @property
    def probabilities(self) -> dict[int, float]:
        """The probability of each whole count if there is no clonal growth, with the stages rounded to the nearest."""
        return {int(count): probability for count, probability in self._study.probabilities.items()}

    @property
    def assumptions(self) -> pd.DataFrame:
        """The count without growth and its 95% interval under each assumption. A higher `elpd` predicts unseen rows better."""
        return stage_tables.assumptions(self._study)

    @property
    def mechanisms(self) -> pd.DataFrame:
        """Each mechanism's count, probability and leave-one-out score, with the clone's net growth and sojourn time."""
        return stage_tables.mechanisms(self._study)

    @property
    def by_lag(self) -> pd.DataFrame:
        """The count with the lag fixed at 0, 10 and 20 years. That with clonal growth is given if it alone is supported."""
        return stage_tables.by_lag(self._study)

    @property
    def differences(self) -> pd.DataFrame:
        """Each compared group's stages less those of the reference group, without clonal growth and with it."""
        return stage_tables.differences(self._study)

    @property
    def rate_ratios(self) -> pd.DataFrame:
        """Each compared group's fitted rate over that of the reference group, by age, without clonal growth and with it."""
        return stage_tables.rate_ratios(self._study)

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None, at: ArrayLike | None = None) -> "Axes":
        """Draw the data against the fit, beside the counts that are supported.

        Given `ax` or `at`, it draws only the fit, as `Fit.plot` does.
        """
        from infer.plots import stages, style

        if ax is not None or at is not None:
            return super().plot(path, ax=ax, at=at)
        figure = stages.plot_stages(self._estimate, self.seed, self._study)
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

    def _opening(self, title: str, table: pd.DataFrame | None) -> Opening:
        """Return the opening of a count of stages. Its title and its first table replace those given."""
        first = stage_tables.sections(self._study)[0]
        return Opening(
            title=f"The number of stages in {self.data.source}",
            verdict=self.verdict,
            ok=self._study.has_answer and self.diagnostics["ok"],
            warnings=self.warnings,
            table=first.table,
            heading=first.title,
            note=first.note,
        )

    def _further_sections(self) -> list["Section"]:
        return [(section, None) for section in stage_tables.sections(self._study)[1:]]

    def __repr__(self) -> str:
        parts = [self.verdict, *(section.as_text() for section in stage_tables.sections(self._study))]
        parts.append(f"{headline(self.analysis)}\n{checks_text(self._record)}")
        return "\n\n".join(parts)

"""The result of locating an exposure."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from infer.checks.action_study import ActionStudy
from infer.report.action_words import actions_section
from infer.report.wording import Opening, headline
from infer.results.fit import Fit, checks_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from infer.report.page import Section


class ExposureAction(Fit):
    """Where an exposure acts. Made by `infer.locate_exposure`.

    As a `Fit`, it is that of the most probable action, so `ratio` gives relative risks under it. If the data show no
    effect, it is the fit of a linear excess relative risk.
    """

    @property
    def _study(self) -> ActionStudy:
        assert self._record.action_study is not None
        return self._record.action_study

    @property
    def verdict(self) -> str:
        """The answer in words."""
        return self._study.verdict

    @property
    def actions(self) -> pd.DataFrame:
        """Each action's probability and leave-one-out score, the most probable first."""
        return pd.DataFrame(map(asdict, self._study.actions)).set_index("name")

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None, at: ArrayLike | None = None) -> "Axes":
        """Draw the relative risk against the time since starting and since stopping, as observed and under each action.

        Given `ax` or `at`, it draws the fitted rates instead, as `Fit.plot` does.
        """
        from infer.plots import exposure, style

        if ax is not None or at is not None:
            return super().plot(path, ax=ax, at=at)
        return style.finish(exposure.plot_courses(self._study, self.data.source), path).axes[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit exposure --json` prints them."""
        plain = super().to_dict()
        return {**plain.pop("action_study"), **plain}

    def _opening(self, title: str, table: pd.DataFrame | None) -> Opening:
        """Return the opening of the result. Its title and its table replace those given."""
        section = actions_section(self._study)
        is_sound = self.diagnostics["ok"] and not self._record.misfit
        title = f"The exposure in {self.data.source}"
        return Opening(title, self.verdict, is_sound, self.warnings, section.table, section.title, section.note)

    def _further_sections(self) -> list["Section"]:
        return []

    def __repr__(self) -> str:
        fit = f"{headline(self.analysis)}\n{checks_text(self._record)}"
        return "\n\n".join([self.verdict, actions_section(self._study).as_text(), fit])

"""The result of a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from infer.checks.outlook import Outlook
from infer.report import forecast_words
from infer.report.wording import Opening, headline
from infer.results.fit import Fit, checks_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from infer.report.page import Section


class Forecast(Fit):
    """Future rates and numbers of cases. Made by `infer.forecast`.

    As a `Fit`, it is that of the age curve and the trends to the observed years. Rates are per 100,000 person-years.
    Intervals are 95%, and those of cases include counting error.
    """

    @property
    def _outlook(self) -> Outlook:
        assert self._record.outlook is not None
        return self._record.outlook

    @property
    def verdict(self) -> str:
        """The answer in words."""
        if not self.diagnostics["ok"]:
            return "Do not use this forecast: the fit failed its diagnostics."
        return forecast_words.verdict(self._outlook)

    @property
    def periods(self) -> pd.DataFrame:
        """Each future period's cases and standardised rate, and the parts of the change since the latest years."""
        rows = [
            {"period": each.period}
            | each.cases.columns("cases")
            | each.standardised_rate.columns("standardised_rate")
            | {"from_population_size": each.change.population_size, "from_ageing": each.change.ageing}
            | each.change.risk.columns("from_risk")
            for each in self._outlook.periods
        ]
        return pd.DataFrame(rows)

    @property
    def by_age(self) -> pd.DataFrame:
        """The cases and the rate in each age band of each future period."""
        return pd.DataFrame(
            {"period": each.period, "age_from": band.age_from, "age_to": band.age_to}
            | band.cases.columns("cases")
            | band.rate.columns("rate")
            for each in self._outlook.periods
            for band in each.by_age
        )

    @property
    def backtest(self) -> pd.DataFrame:
        """The cases in each period that was held back, beside their forecast and what unchanged rates would give."""
        backtest = self._outlook.backtest
        return pd.DataFrame(
            {"period": each.first, "observed": each.observed}
            | each.forecast.columns("forecast")
            | {"unchanged": each.unchanged}
            for each in (backtest.periods if backtest else [])
        )

    def plot(self, path: str | Path | None = None, *, ax: "Axes | None" = None, at: ArrayLike | None = None) -> "Axes":
        """Draw fan charts of the cases and of the standardised rate.

        Given `ax` or `at`, it draws the fitted age curve instead, as `Fit.plot` does.
        """
        from infer.plots import fan, style

        if ax is not None or at is not None:
            return super().plot(path, ax=ax, at=at)
        return style.finish(fan.plot_fans(self._outlook, self.data.source), path).axes[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, as `multihit forecast --json` prints them."""
        plain = super().to_dict()
        outlook = plain.pop("outlook")
        return {**outlook, **plain, "verdict": self.verdict}

    def _opening(self, title: str, table: pd.DataFrame | None) -> Opening:
        """Return the opening of a forecast. Its title and its table replace those given."""
        first = forecast_words.periods_section(self._outlook)
        title = f"A forecast from {self.data.source}"
        return Opening(title, self.verdict, self.diagnostics["ok"], self.warnings, first.table, first.title, first.note)

    def _further_sections(self) -> list["Section"]:
        sections = [*forecast_words.backtest_sections(self._outlook), forecast_words.ages_section(self._outlook)]
        return [(section, None) for section in sections]

    def __repr__(self) -> str:
        sections = [forecast_words.periods_section(self._outlook), *forecast_words.backtest_sections(self._outlook)]
        fit = f"{headline(self.analysis)}\n{checks_text(self._record)}"
        return "\n\n".join([self.verdict, *(section.as_text() for section in sections), fit])

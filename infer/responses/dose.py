"""What the tables of radiation experiments share: the exposure of each row, and curves against dose."""

import re

import numpy as np
import pandas as pd

from infer.responses.display import Picture, RowDisplay
from infer.responses.likelihood import Anchor
from infer.responses.predictions import Asked, Measure, Predictions, from_log_log, log_crossing, numeric_grid, renamed
from infer.responses.rows import RowLikelihood
from infer.support.messages import listed
from infer.tables.radiation import SCHEDULE
from infer.terms.base import Values, is_numeric
from likelihoods import Exposure, Irradiated, Prior
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, Path
from likelihoods.math import Array, Numeric
from likelihoods.radiation.cell import Cell
from likelihoods.radiation.dose_response import DoseResponse

_DOSES = np.geomspace(0.02, 2000, 145)  # Gy: interpolating between them in logs is good to about 1e-4
_TYPICAL_DOSE = 5.0  # Gy, which is also a typical repair time in hours
_NO_SURVIVORS = 1e-6  # the area under a survival curve is finite if it falls below this by the last of the doses
_PROPOSED_GAPS = [0.25, 0.5, 1, 2, 4, 8, 24]  # hours
_PROPOSED_DOSE_RATES = [0.1, 0.3, 1, 3, 10, 30]  # Gy an hour
_MOST_LINES = 10  # in one picture
_NAMES_A_REPLICATE = re.compile(
    r"\b(rep\w*|dish|well|plate|flask|date|day|operator|run|id|column|row\w*|donor|sample)\b"
)
_NAMES_A_TREATMENT = re.compile("treat|drug|conc|line|group")


def exposure_of(frame: pd.DataFrame) -> Exposure:
    """Return the dose and the schedule of each row."""
    return Exposure(**{name: frame[name].to_numpy() for name in ("dose", *SCHEDULE) if name in frame})


def log_survival(model: DoseResponse, frame: pd.DataFrame) -> Array:
    """Return the log of a cell's chance of surviving each row's exposure."""
    return model.log_survival_at(exposure_of(frame))


def dose_where(model: DoseResponse, fractions: float, wanted: Numeric) -> Derived:
    """Return the total dose at which log(-log survival) reaches `wanted`."""
    heights = xp.log(-model.log_survival_at(Exposure(_DOSES, fractions=fractions))) - wanted
    return Derived(log_crossing(heights, _DOSES), xp.exp, "Gy")


def spans_of_exposure(frame: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Return the range of the doses, from zero, and of each part of the schedule."""
    exposure = exposure_of(frame)
    schedule = {name: (getattr(exposure, name).min(), getattr(exposure, name).max()) for name in SCHEDULE}
    return {"dose": (0.0, exposure.dose.max())} | schedule


class DoseLikelihood(RowLikelihood[DoseResponse]):
    """The part of a likelihood that all fits of a dose response share. A model of a cell is wrapped in `Irradiated`."""

    def _suited(self, model: Model) -> DoseResponse:
        if isinstance(model, Cell):
            model = Irradiated(model, sites=Prior(), direct=Prior())
        if not isinstance(model, DoseResponse):
            raise self._unsuited(model, "LinearQuadratic or TwoCompartment")
        self.warnings += model.caveats(exposure_of(self.frame))
        return model

    @property
    def design(self) -> list[str]:
        return [name for name in ("dose", *SCHEDULE) if name in self.table]

    def unused(self) -> set[Path]:
        return set(self.model.unused_parameters(exposure_of(self.frame)))

    def scale_for(self, path: Path) -> float:
        return _TYPICAL_DOSE

    def anchor(self) -> Anchor | None:
        """The effect of the dose at the upper quartile."""
        row = self.upper_quartile("dose")
        heights = self.model.fitting_hints.levels()
        if not heights or row.dose.iloc[0] <= 0:
            return None

        def effect(model: Model, values: Values) -> Numeric:
            assert isinstance(model, DoseResponse)
            return model.anchor_at(exposure_of(row))[0]

        return Anchor(effect, heights)


class DosePredictions(Predictions[DoseResponse]):
    """Survival against dose, and its usual summaries."""

    along = "dose"

    def __init__(self, likelihood: DoseLikelihood) -> None:
        self._likelihood = likelihood
        self._frame = likelihood.frame

    @property
    def design(self) -> list[str]:
        return self._likelihood.design

    def spans(self) -> dict[str, tuple[float, float]]:
        return spans_of_exposure(self._frame)

    def grid(self, asked: Asked) -> pd.DataFrame:
        return numeric_grid(
            renamed(asked, "dose", "doses"), ["dose", *SCHEDULE], {"dose": np.unique(self._frame["dose"])}
        )

    def curves(self, model: DoseResponse, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        model.parameter_values(model.unused_parameters(exposure_of(grid)))  # refuses a schedule that needs more
        return {"survival": Derived(-xp.log(-log_survival(model, grid)), from_log_log)}

    def derived(self, model: DoseResponse, values: Values) -> dict[str, Derived]:
        if not model.has_dose_scale:
            return {}
        # The area under the curve: the trapezoid rule in log dose, with the terms below the grid summed at survival 1.
        step = np.log(_DOSES[1] / _DOSES[0])
        survival = xp.exp(model.log_survival_at(Exposure(_DOSES, fractions=1)))
        area = step * ((_DOSES * survival).sum() + _DOSES[0] / np.expm1(step))
        return {
            "SF2": Derived(-xp.log(-model.log_survival_at(Exposure(2.0))), from_log_log),
            "D10": dose_where(model, 1, np.log(np.log(10))),
            "mean_inactivation_dose": Derived(
                xp.where(survival[-1] < _NO_SURVIVORS, xp.log(area), np.inf), xp.exp, "Gy"
            ),
        }

    def contrasted(self, model: DoseResponse, values: Values, survival: float | None) -> list[Measure]:
        """The dose ratio is the reference's dose over the other's, so it is above 1 for a more sensitive group."""
        if not model.has_dose_scale:
            return []
        survival = survival or 0.1
        return [
            Measure("dose_ratio", -dose_where(model, 1, np.log(-np.log(survival))).value, f"survival {survival:g}"),
            Measure("SF2_ratio", model.log_survival_at(Exposure(2.0)), "2 Gy"),
        ]

    def proposals(self) -> dict[str, pd.DataFrame]:
        doses = pd.DataFrame({"dose": np.linspace(0, self._frame["dose"].max(), 9)})
        measured = exposure_of(self._frame)
        used = {"single acute doses": doses}
        unused = {
            "split doses": doses[1:].merge(pd.DataFrame({"fractions": 2, "gap": _PROPOSED_GAPS}), how="cross"),
            "protracted doses": doses[1:].merge(pd.DataFrame({"dose_rate": _PROPOSED_DOSE_RATES}), how="cross"),
        }
        if (measured.fractions > 1).any():
            used["split doses"] = unused.pop("split doses")
        if (measured.hours_per_fraction > 0).any():
            used["protracted doses"] = unused.pop("protracted doses")
        return {listed(used): pd.concat(used.values())} | unused


class DoseDisplay(RowDisplay):
    """Pictures against dose, and units in grays and hours."""

    is_an_experiment = True

    @property
    def time_unit(self) -> str:
        return "hours"

    def unit(self, unit: str) -> str:
        if unit == "per exposure":
            return "per Gy"
        return super().unit("per time" if unit == "per h" else unit)

    def sets_apart(self, name: str) -> bool:
        frame = self.table.frame
        words = name.lower().replace("_", " ")
        if _NAMES_A_REPLICATE.search(words):
            return False
        is_label = not is_numeric(frame[name]) or bool(_NAMES_A_TREATMENT.search(words))
        return is_label and frame.groupby("dose")[name].nunique().max() > 1

    def _pictures(self, y_label: str, per: np.ndarray, curve: str = "survival") -> list[Picture]:
        """Return a picture against dose, and one against the gap where a split dose was given with several gaps."""
        frame = self.table.frame
        is_split = self._in_a_series_of_gaps()

        def picture(along: str, x_label: str, rows: np.ndarray) -> Picture:
            grid = self._lines(along, rows)
            return Picture(self.table[along], x_label, y_label, per, self.likelihood.highest, curve, grid, rows=rows)

        pictures = []
        if (frame.dose[~is_split] > 0).any() or not is_split.any():
            pictures.append(picture("dose", "dose (Gy)", ~is_split))
        if is_split.any():
            pictures.append(picture("gap", "gap between fractions (h)", is_split))
        return pictures[::-1] if is_split.mean() > 0.5 else pictures

    def _in_a_series_of_gaps(self) -> np.ndarray:
        """Return whether each row is one of at least three that differ only in the gap between their fractions."""
        frame = self.table.frame
        if "gap" not in frame or "fractions" not in frame:
            return np.zeros(len(frame), bool)
        is_split = (frame.fractions > 1) & np.isfinite(frame.gap) & (frame.dose > 0)
        others = [frame[name] for name in self.likelihood.design if name != "gap"]
        gaps_tried = frame.gap.where(is_split).groupby(others).transform("nunique")
        return np.asarray(is_split & (gaps_tried > 2))

    def _lines(self, along: str, rows: np.ndarray) -> pd.DataFrame:
        """Return a grid with a line for each schedule when there are few, and otherwise for a typical one."""
        frame = self.table.frame[rows]
        others = [name for name in self.likelihood.design if name != along]
        grid = pd.DataFrame({along: np.linspace(self._first_shown(along), frame[along].max(), 60)})
        schedules = frame.loc[frame.dose > 0, others].drop_duplicates()
        if not others or not len(schedules):
            return grid
        if len(schedules) > _MOST_LINES:
            schedules = schedules.quantile([0.5], interpolation="lower")
        return grid.merge(schedules.sort_values(others), how="cross")

    def _first_shown(self, along: str) -> float:
        return spans_of_exposure(self.table.frame)[along][0]

"""What the responses of radiation tables share: the exposure of each row, and survival curves."""

import re

import numpy as np
import pandas as pd

from infer.responses.base import (
    Conditions,
    Measure,
    Picture,
    Predicted,
    RowResponse,
    Values,
    conditions,
    from_log_log,
    log_crossing,
)
from infer.support.messages import listed
from infer.tables.radiation import SCHEDULE
from likelihoods import Exposure, Irradiated, Prior
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, Path
from likelihoods.math import Array, Numeric
from likelihoods.radiation.cell import Cell
from likelihoods.radiation.dose_response import DoseResponse

_DOSES = np.geomspace(0.02, 2000, 145)


def exposure_of(frame: pd.DataFrame) -> Exposure:
    return Exposure(**{name: frame[name].to_numpy() for name in ("dose", *SCHEDULE) if name in frame})


def log_survival(model: DoseResponse, frame: pd.DataFrame) -> Array:
    return model.log_survival_at(exposure_of(frame))


def dose_where(model: DoseResponse, fractions: float, wanted: Numeric) -> Derived:
    """The total dose at which log(-log survival) reaches `wanted`, by interpolation in logs, good to about 1e-4."""
    heights = xp.log(-model.log_survival_at(Exposure(_DOSES, fractions=fractions))) - wanted
    return Derived(log_crossing(heights, _DOSES), xp.exp, "Gy")


class ByDose(RowResponse[DoseResponse]):
    along = "dose"

    @property
    def scale(self) -> float:
        return 5.0  # both a typical dose in Gy and a typical repair time in hours

    def wrap(self, model: Model) -> Model:
        return Irradiated(model, sites=Prior(), direct=Prior()) if isinstance(model, Cell) else model

    def prepare(self, model: Model) -> DoseResponse:
        if not isinstance(model := self.wrap(model), DoseResponse):
            raise self._unsuited(model, "LinearQuadratic or TwoCompartment")
        self.warnings += model.caveats(exposure_of(self.table.frame))
        return model

    def unused(self, model: DoseResponse) -> set[Path]:
        return set(model.unused_parameters(exposure_of(self.table.frame)))

    @property
    def time_unit(self) -> str:
        return "hours"

    def unit(self, unit: str) -> str:
        return "per Gy" if unit == "per exposure" else super().unit("per time" if unit == "per h" else unit)

    def spans(self) -> dict[str, tuple[float, float]]:
        exposure = exposure_of(self.table.frame)
        schedule = {name: getattr(exposure, name) for name in SCHEDULE}
        return {"dose": (0.0, exposure.dose.max())} | {
            name: (each.min(), each.max()) for name, each in schedule.items()
        }

    def anchor(self, model: DoseResponse, own: Values) -> Numeric | None:
        row = self._upper_quartile("dose")
        return model.anchor_at(exposure_of(row))[0] if model.fitting_hints.levels() and row.dose.iloc[0] > 0 else None

    def derived(self, model: DoseResponse, own: Values) -> dict[str, Derived]:
        if not model.has_dose_scale:
            return {}
        at_two = xp.log(-model.log_survival_at(Exposure(2.0)))
        # The area under the curve: the trapezoid rule in log dose, with the terms below the grid summed at survival 1.
        step, survival = np.log(_DOSES[1] / _DOSES[0]), xp.exp(model.log_survival_at(Exposure(_DOSES, fractions=1)))
        area = step * ((_DOSES * survival).sum() + _DOSES[0] / np.expm1(step))
        return {
            "SF2": Derived(-at_two, from_log_log),
            "D10": dose_where(model, 1, np.log(np.log(10))),
            "mean_inactivation_dose": Derived(xp.where(survival[-1] < 1e-6, xp.log(area), np.inf), xp.exp, "Gy"),
        }

    def proposals(self) -> dict[str, pd.DataFrame]:
        doses, now = pd.DataFrame({"dose": np.linspace(0, self.table["dose"].max(), 9)}), exposure_of(self.table.frame)
        plain = {"single acute doses": doses}
        others = {
            "split doses": doses[1:].merge(
                pd.DataFrame({"fractions": 2, "gap": [0.25, 0.5, 1, 2, 4, 8, 24]}), how="cross"
            ),
            "protracted doses": doses[1:].merge(pd.DataFrame({"dose_rate": [0.1, 0.3, 1, 3, 10, 30]}), how="cross"),
        }
        for kind, used in (("split doses", now.fractions > 1), ("protracted doses", now.hours_per_fraction > 0)):
            if used.any():
                plain[kind] = others.pop(kind)
        return {listed(plain): pd.concat(plain.values())} | others

    def sets_apart(self, name: str) -> bool:
        words = name.lower().replace("_", " ")
        if re.search(r"\b(rep\w*|dish|well|plate|flask|date|day|operator|run|id|column|row\w*|donor|sample)\b", words):
            return False
        named = self.frame[name].dtype.kind not in "if" or re.search("treat|drug|conc|line|group", words)
        return bool(named) and self.frame.groupby("dose")[name].nunique().max() > 1

    def contrasted(self, model: DoseResponse, own: Values, survival: float | None) -> list[Measure]:
        """The dose ratio is the reference's dose over the other's, so it is above 1 for a more sensitive group."""
        if not model.has_dose_scale:
            return []
        survival = survival or 0.1
        return [
            Measure("dose_ratio", -dose_where(model, 1, np.log(-np.log(survival))).value, f"survival {survival:g}"),
            Measure("SF2_ratio", model.log_survival_at(Exposure(2.0)), "2 Gy"),
        ]

    @property
    def design(self) -> list[str]:
        return [name for name in ("dose", *SCHEDULE) if name in self.table]

    def grid(self, at: Conditions) -> pd.DataFrame:
        return conditions(
            {"dose" if name == "doses" else name: value for name, value in at.items()},
            ["dose", *SCHEDULE],
            {"dose": np.unique(self.table["dose"])},
        )

    def predict(self, model: DoseResponse, own: Values, grid: pd.DataFrame) -> Predicted:
        model.parameter_values(model.unused_parameters(exposure_of(grid)))
        effect = -log_survival(model, grid)
        return {"survival": Derived(-xp.log(effect), from_log_log)}

    def _pictures(self, y_label: str, per: np.ndarray, curve: str = "survival") -> list[Picture]:
        """Against dose; and against the gap, where one split dose was given with several."""
        frame = self.table.frame
        split = np.zeros(len(frame), bool)
        if "gap" in frame and "fractions" in frame:
            others = [name for name in self.design if name != "gap"]
            split = (frame.fractions > 1) & np.isfinite(frame.gap) & (frame.dose > 0)
            split = (
                split & (frame.gap.where(split).groupby([frame[name] for name in others]).transform("nunique") > 2)
            ).to_numpy()
        views = []
        if (frame.dose[~split] > 0).any() or not split.any():
            views.append(
                Picture(self.table["dose"], "dose (Gy)", y_label, per, curve, self._lines("dose", ~split), rows=~split)
            )
        if split.any():
            label = "gap between fractions (h)"
            views.append(Picture(self.table["gap"], label, y_label, per, curve, self._lines("gap", split), rows=split))
        return views[::-1] if split.mean() > 0.5 else views

    def _lines(self, along: str, rows: np.ndarray) -> pd.DataFrame:
        """A line for each schedule when there are few, and otherwise for a typical one."""
        frame, others = self.table.frame[rows], [name for name in self.design if name != along]
        grid = pd.DataFrame({along: np.linspace(self.spans()[along][0], frame[along].max(), 60)})
        schedules = frame.loc[frame.dose > 0, others].drop_duplicates()
        if len(schedules) > 10:
            schedules = schedules.quantile([0.5], interpolation="lower")
        return grid.merge(schedules.sort_values(others), how="cross") if others and len(schedules) else grid

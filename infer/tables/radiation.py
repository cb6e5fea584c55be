"""Tables of radiation experiments. Doses are totals in Gy, dose rates are in Gy/h and gaps in hours."""

from typing import ClassVar

import numpy as np

from infer.support.messages import InputError, listed
from infer.tables.base import Table

ACUTE = {"dose_rate": np.inf, "fractions": 1.0, "gap": np.inf}  # the schedule of a single acute dose
SCHEDULE = tuple(ACUTE)
_ACUTE_MEANING = {"dose_rate": "acute", "fractions": "a single dose", "gap": "complete repair"}

# These limits are judgements. They leave room for scatter, and catch swapped columns and wrong units.
_MOST_COLONIES_PER_CELL = 2  # The number of cells seeded is only an estimate, so colonies can exceed it.
_SPARE_COLONIES = 10  # allowed on top of that, for dishes with few cells
_HIGHEST_FRACTION = 2  # A surviving fraction above this is probably a percentage.
_MOST_FRACTIONS_A_DAY = 3

INDEX_DECIMALS = 12  # A dispersion index and its u are rounded to this, to remove floating-point noise.


def check_exposure(table: Table) -> None:
    """Check the dose and its schedule (dose rate, fractions and gap), and fill in the blanks that cannot matter."""
    frame = table.frame
    table.need("dose")
    for name in SCHEDULE:
        if name in frame and "dose" in frame:
            _check_schedule_column(table, name)
    table.need("fractions", whole=True)
    if "gap" in frame and "fractions" not in frame:
        table.refuse(
            np.isfinite(frame.gap) & (frame.gap > 0),
            "a gap has no effect on a single dose. Add the number of fractions",
        )


def _check_schedule_column(table: Table, name: str) -> None:
    """Check one column of the schedule. It may be blank in a row where it has no effect, such as a control."""
    frame = table.frame
    default = ACUTE[name]
    has_no_effect = frame.dose == 0
    if name == "gap":
        has_no_effect |= frame.get("fractions", 1) == 1
    elif name == "dose_rate" or has_no_effect.any():
        # A control is often written with a dose rate of zero, or with zero fractions.
        frame.loc[has_no_effect & ~(frame[name] > 0), name] = default
    table.refuse(
        frame[name].isna() & ~has_no_effect, f"{name} is missing. Fill it in ({default:g} means {_ACUTE_MEANING[name]})"
    )
    frame[name] = frame[name].fillna(default)
    too_low = frame[name] < 0 if name == "gap" else frame[name] <= 0
    table.refuse(too_low, f"{name} is {{{name}:g}}, and must be positive. Correct it")


class Colonies(Table):
    """A clonogenic assay: `dose`, `cells` seeded and `colonies` counted. Each `experiment` has its own plating efficiency.

    Where `colonies_max` is given the count is a range; infinite for a dish with too many to count.
    `dose` is the total in Gy. Optionally `dose_rate` (Gy/h), `fractions` and the `gap` between them (hours).

    >>> table = infer.Colonies({"dose": [0, 2, 6], "cells": [100, 200, 2000], "colonies": [62, 71, 58]})
    """

    kind = "colonies"
    blank: ClassVar[dict[str, float]] = {"colonies": 0}
    required = ("dose", "cells", "colonies")
    optional = ("experiment", *SCHEDULE, "colonies_max")
    labels = ("experiment",)

    def _check(self) -> None:
        check_exposure(self)
        self.need("cells", positive=True)
        self.need("colonies", whole=True)
        frame = self.frame
        if "colonies_max" in self:
            self.refuse(frame.colonies_max < frame.colonies, "colonies_max is below colonies. Swap them")
        self.refuse(
            frame.colonies > _MOST_COLONIES_PER_CELL * frame.cells + _SPARE_COLONIES,
            "{colonies:g} colonies grew from {cells:g} cells. Check that the columns are not swapped",
        )
        if "experiment" in self:
            self.refuse(frame.experiment.isna(), "experiment is missing. Fill it in")
            frame["experiment"] = frame.experiment.astype(str)


class SurvivingFraction(Table):
    """A surviving `fraction` against `dose`, `time` or both, and optionally its standard deviation `sd`.

    `dose` is the total in Gy. Optionally `dose_rate` (Gy/h), `fractions` and the `gap` between them (hours).
    The fraction is above zero, and not a percentage. A control that is exactly 1 is left out.

    >>> table = infer.SurvivingFraction({"dose": [2, 4, 6], "fraction": [0.57, 0.21, 0.047]})
    """

    kind = "surviving-fraction"
    blank: ClassVar[dict[str, float]] = {"fraction": 0.5}
    required = ("fraction",)
    optional = ("dose", "time", "sd", *SCHEDULE)

    def _check(self) -> None:
        if "dose" not in self and "time" not in self:
            raise InputError(
                f"{self.source} has surviving fractions but no dose or time. Name one with --column dose=HEADER."
            )
        check_exposure(self)
        self.need("fraction", "time", "sd")
        frame = self.frame
        self.refuse(
            frame.fraction == 0,
            "a fraction of zero has no logarithm. Give the colony counts instead, or remove the row",
        )
        self.refuse(
            frame.fraction > _HIGHEST_FRACTION,
            "the fraction is {fraction:g}. Is it a percentage? If so, give --unit fraction=percent",
        )
        is_control = frame.time == 0 if "time" in self else frame.dose == 0
        self._leave_out(
            is_control & (frame.fraction == 1), "a control that is 1 by definition says nothing about the scatter"
        )


class Aberrations(Table):
    """Chromosome damage: `dose`, `cells` scored and the `aberrations` found in them.

    `dose` is the total in Gy. Optionally `dose_rate` (Gy/h), `fractions` and the `gap` between them (hours).
    A `dispersion_index`, the variance between cells over their mean, adds Papworth's `u`: above 1.96 is overdispersed.

    >>> table = infer.Aberrations({"dose": [0, 1, 3], "cells": [1000, 500, 200], "aberrations": [1, 44, 127]})
    """

    kind = "aberrations"
    blank: ClassVar[dict[str, float]] = {"aberrations": 0}
    required = ("dose", "cells", "aberrations")
    optional = (*SCHEDULE, "dispersion_index", "u")

    def _outcome(self) -> list[str]:
        return [name for name in super()._outcome() if name not in ("dispersion_index", "u")]

    def _check(self) -> None:
        check_exposure(self)
        self.need("cells", positive=True)
        self.need("aberrations", whole=True)
        self.need("dispersion_index", blank=True)
        if "dispersion_index" in self:
            frame = self.frame
            # Papworth's u = (index - 1) × sqrt((cells - 1) / (2 × (1 - 1 / aberrations))). It needs two of each.
            aberrations = frame.aberrations.where(frame.aberrations > 1)
            precision = (frame.cells - 1) / (2 * (1 - 1 / aberrations))
            u = (frame.dispersion_index - 1) * np.sqrt(precision.where(precision > 0))
            frame["u"] = u.round(INDEX_DECIMALS)


class TumourControl(Table):
    """Tumour control: the total `dose` in `fractions`, and how many of the row's `tumours` (one, if left out) were `controlled`.

    `dose` is in Gy. Optionally `dose_rate` (Gy/h) and the `gap` between fractions (hours).

    >>> table = infer.TumourControl({"dose": [50, 70], "fractions": [25, 35], "controlled": [3, 16], "tumours": [20, 20]})
    """

    kind = "tumour-control"
    blank: ClassVar[dict[str, float]] = {"controlled": 0}
    required = ("dose", "fractions", "controlled")
    optional = ("tumours", "dose_rate", "gap")

    def _check(self) -> None:
        check_exposure(self)
        self.need("controlled", whole=True)
        self.need("tumours", whole=True, positive=True)
        frame = self.frame
        self.refuse(
            frame.controlled > frame.get("tumours", 1),
            "{controlled:g} tumours are controlled, more than there were. Add or correct `tumours`",
        )
        self.refuse(
            (frame.dose == 0) & (frame.controlled > 0),
            "a tumour is controlled with no dose, which no model here allows. Remove the row",
        )
        if "days" in self and frame.days.dtype.kind in "if":
            self._note_rushed_schedules()

    def _note_rushed_schedules(self) -> None:
        """Add a notice if a covariate `days`, the length of treatment, leaves too little time for the fractions."""
        frame = self.frame
        rushed = frame.fractions > _MOST_FRACTIONS_A_DAY * (frame.days + 1)
        if rushed.any():
            where = f"{frame.index.name or 'row'} {listed(frame.index[rushed])}"
            self.notices.append(f"Kept, but check: more than three fractions a day at {where}.")

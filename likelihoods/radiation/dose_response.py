"""A dose response: the chance that a cell survives an exposure, and what follows for a tumour or a tissue."""

import math
from typing import ClassVar

import numpy as np

from likelihoods import math as xp
from likelihoods._model import Derived, Model, Path
from likelihoods.errors import InputError
from likelihoods.kernels.refinement import refine
from likelihoods.math import Array, Numbers, Numeric
from likelihoods.radiation import planning
from likelihoods.radiation.exposure import Exposure


class DoseResponse(Model):
    """A model of the chance that a cell survives an exposure to radiation.

    To write your own, subclass this, declare each `Parameter`, and define `log_survival_at(exposure)`. The rest is derived.

    In the other methods, an `exposure` is an `Exposure` or an acute dose in Gy, and `schedule` stands for the keywords of
    `Exposure`. The planning methods need a number for every parameter. They are for research, not for treating patients.

    >>> class SingleHit(lk.DoseResponse):
    ...     d0 = lk.Parameter(lk.Prior("LogNormal", mu=0, sigma=1), unit="Gy")
    ...
    ...     def log_survival_at(self, exposure):
    ...         return -exposure.dose / self.d0
    >>> float(SingleHit(2).log_survival(6))
    -3.0
    """

    has_dose_scale: ClassVar[bool] = True

    def log_survival(self, exposure: Exposure | Numbers) -> Array:
        """The log of the chance that a cell survives an `Exposure`, or a single acute dose in Gy."""
        exposure = exposure if isinstance(exposure, Exposure) else Exposure(exposure)
        if xp.is_symbolic(*self.parameter_values(self.unused_parameters(exposure))):
            return self.log_survival_at(exposure)
        return refine(
            lambda _: np.asarray(self.log_survival_at(exposure))[None], np.zeros(1), self.finest_level, 0.0, self
        )[0]

    def control_probability(self, exposure: Exposure | Numbers, cells: Numbers, tolerance: Numbers = 0.0) -> np.ndarray:
        """The chance that none of `cells` survives (CP), or at most the fraction `tolerance` of them (CP*)."""
        return planning.control(self._numeric(exposure), cells, tolerance)

    def complication_probability(
        self, exposure: Exposure | Numbers, units: int, reserve: float = 0.0, cells: Numbers = 1
    ) -> np.ndarray:
        """The chance that more than the fraction `reserve` of a tissue's functional units is lost.

        A unit is lost when all of its `cells` die. Serial tissue has no reserve; parallel tissue has some.
        """
        return planning.complication(self._numeric(exposure), units, reserve, cells)

    def dose_for_control(
        self, control: float, cells: Numbers, tolerance: float = 0.0, **schedule: Numbers | None
    ) -> np.ndarray:
        """The total dose in Gy at which `control_probability` reaches `control`; infinite if it never does."""
        wanted = planning.log_survival_needed(control, cells, tolerance)
        return planning.solve(lambda dose: self._numeric(Exposure(dose, **schedule)), wanted, 1e-6, 1e5)

    def fractions_for_control(
        self,
        control: float,
        cells: Numbers,
        dose_per_fraction: float,
        tolerance: float = 0.0,
        **schedule: Numbers | None,
    ) -> np.ndarray:
        """The fewest fractions of this size that give at least this control probability."""
        return np.ceil(self.fractions_needed(control, cells, dose_per_fraction, tolerance, **schedule))[()]

    def fractions_needed(
        self, control: float, cells: Numbers, dose_per_fraction: float, tolerance: float, **schedule: Numbers | None
    ) -> np.ndarray:
        """`fractions_for_control`, interpolated between whole numbers so that it varies smoothly with the parameters."""

        def log_survival(count: np.ndarray) -> np.ndarray:
            whole = np.floor(count)
            below, above = (
                self._numeric(Exposure(n * dose_per_fraction, fractions=np.maximum(n, 1), **schedule))
                for n in (whole, whole + 1)
            )
            return np.asarray(below + (count - whole) * (above - below))

        return planning.solve(log_survival, planning.log_survival_needed(control, cells, tolerance), 1e-6, 1e5)

    def _numeric(self, exposure: Exposure | Numbers) -> np.ndarray:
        if xp.is_symbolic(value := self.log_survival(exposure)):
            raise InputError("Planning needs numbers for every parameter. For intervals from a fit, use infer.plan.")
        return np.asarray(value)

    def log_survival_at(self, exposure: Exposure) -> Array:
        """The model's formula for the log of the chance that a cell survives. Each subclass defines it.

        The result is zero at no dose and negative otherwise. The exposure holds NumPy arrays. Each parameter is a number,
        an array that broadcasts with those, or a PyTensor variable, so write the formula with arithmetic and `lk.math`.
        To evaluate a model call `log_survival`, which first checks that every parameter has a value.
        """
        raise InputError(f"{type(self).__name__} must define log_survival_at(self, exposure).")

    def unused_parameters(self, exposure: Exposure) -> set[Path]:
        """Parameters that may be left without a value for these exposures."""
        return set()

    def caveats(self, exposure: Exposure) -> list[str]:
        """Warnings to add to a fit of data with these exposures, such as a dose rate that the model ignores."""
        return []

    def anchor_at(self, exposure: Exposure) -> Array:
        """The quantity that the model's levels move: as a rule, log(-log survival)."""
        return xp.log(-self.log_survival_at(exposure))


def half_time(rate: Numeric) -> Derived:
    return Derived(math.log(math.log(2)) - xp.log(rate), xp.exp, "time")


def alpha_over_beta(alpha: Numeric, beta: Numeric) -> dict[str, Derived]:
    if any(isinstance(each, float) and each == 0 for each in (alpha, beta)):
        return {}
    return {"alpha_over_beta": Derived(xp.log(alpha) - xp.log(beta), xp.exp, "Gy")}

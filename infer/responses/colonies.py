"""Colonies = plating efficiency × cells seeded × survival; with cooperation, a power of the cells that survive."""

from collections.abc import Sized
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from infer.responses.display import Picture
from infer.responses.dose import DoseDisplay, DoseLikelihood, DosePredictions, log_survival
from infer.responses.likelihood import DECLARED, Counting, Data
from infer.responses.options import Options
from infer.responses.predictions import from_log_log
from infer.responses.rows import CountLikelihood, grouping_columns
from infer.support.messages import InputError, listed
from infer.tables.base import Table
from infer.terms.base import Declaration, Values, is_numeric
from infer.terms.formula import mentions
from likelihoods import Parameter, Prior
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import binomial
from likelihoods.radiation.dose_response import DoseResponse

_LEAST_COOPERATION = 0.1  # a power closer to 1 than this hardly biases survival
_COOPERATION_SIGNIFICANCE = 0.005  # as strict as the test of misfit
_LEAST_PROPOSED_COLONIES = 10


class ColoniesLikelihood(DoseLikelihood, CountLikelihood[DoseResponse]):
    """Counts of colonies, with a plating efficiency for each experiment."""

    noises = ("negbin", "poisson", "binomial")
    outcome = "colonies"
    choices: ClassVar[dict[str, tuple[str, ...]]] = {"platings": ("separate", "shared")}

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        self.has_cooperation = "cooperation" in options.parameters
        if self.noise == "binomial":
            self._check_binomial()
        if len(set(table["dose"])) < 2:
            raise InputError(
                f"{table.source} has one dose, so survival cannot be told from plating. Add unirradiated dishes."
            )
        self._plated_by = self._plating_columns()
        if self._plated_by not in ([], ["experiment"]):
            self.notices.append(f"Plating efficiency is fitted for each {' within each '.join(self._plated_by[::-1])}.")
        self._plating_of_row = np.zeros(len(table), int)
        self._plating_labels: list[str] = []
        if self._plated_by:
            self._plating_of_row, keys = pd.MultiIndex.from_frame(self.frame[self._plated_by].astype(str)).factorize()
            self._plating_labels = [", ".join(key) for key in keys]

    def _check_binomial(self) -> None:
        if self.has_cooperation:
            raise InputError(
                "Binomial noise takes cells to grow independently. With cooperation, use negbin or poisson."
            )
        frame = self.frame
        self.table.refuse(
            (frame.cells % 1 > 0) | (frame.colonies > frame.cells) | ~np.isnan(self.highest),
            "binomial noise needs an exact count of colonies from a whole, larger number of cells. Use poisson or negbin",
        )

    def _plating_columns(self) -> list[str]:
        """Return the experiment and whatever the model varies by, since a drug may kill cells without any dose."""
        frame = self.frame
        experiment = ["experiment"] if "experiment" in frame else []
        given = self.options.parameters.get("plating")
        is_given_by_experiment = experiment and isinstance(given, Sized) and len(given) == frame.experiment.nunique()
        if is_given_by_experiment or self.options.choices.get("platings") == "shared":
            return experiment
        formulas = dict(self.options.vary)
        plating_formula = formulas.pop(self._name_in_vary("plating"), "")
        formulas.pop(self._name_in_vary("dispersion"), None)
        if mentions([plating_formula], "experiment") and self.options.choices.get("coding") != "reference":
            experiment = []  # the formula gives each its plating. Fits of formats 1 and 2 had a free one as well.
        varied_by = [
            name
            for name in frame.columns.drop(["cells", *self.design, "experiment"], errors="ignore")
            if mentions(list(formulas.values()), name) and not mentions([plating_formula], name)
        ]
        return [name for name in varied_by if self._can_be_plated_apart(name)] + experiment

    def _can_be_plated_apart(self, column: str) -> bool:
        """Return whether every value of a column has two doses, without which its plating cannot be told from survival."""
        dose_counts = self.frame.groupby(column, observed=True).dose.nunique()
        if dose_counts.min() < 2 <= dose_counts.max() and not is_numeric(self.frame[column]):
            self.warnings.append(
                f"Every {column} shares one plating efficiency, because {listed(map(repr, dose_counts.index[dose_counts < 2]))} "
                f"has only one dose. A {column} that lowers plating will then look like a sensitiser. Correct the label or add "
                'controls, or give platings="shared" if sharing is meant.'
            )
        return bool(dose_counts.min() >= 2)

    def _name_in_vary(self, name: str) -> str:
        """Return what a declared parameter is called, which is longer if the model has one of the same name."""
        is_taken = any(name in node.declared_fields for _, node in self.model.walk_nodes())
        return f"{DECLARED}.{name}" if is_taken else name

    def declarations(self) -> list[Declaration]:
        # With binomial noise it is a probability. Otherwise errors in counting cells can take it past 1.
        is_chance = self.noise == "binomial"
        plating = Parameter(
            Prior("Beta", alpha=1, beta=1) if is_chance else log_normal(0.3, 1.5),
            domain="probability" if is_chance else "positive",
            length="the number of experiments" if self._plating_labels else None,
            role="normalisation",
            about="colonies for each unirradiated cell",
        )
        cooperation = Parameter(log_normal(1, 0.5), default=1, about="colonies rise as this power of the cells seeded")
        platings = [Declaration("plating", plating, label) for label in self._plating_labels]
        return [
            *(platings or [Declaration("plating", plating)]),
            Declaration("cooperation", cooperation),
            *super().declarations(),
        ]

    def layout(self) -> list[object]:
        return [*super().layout(), self._plating_of_row.tolist()]

    def log_unirradiated(self, values: Values) -> Array:
        """Return the log of the colonies that each dish would have with no dose.

        With cooperation, the plating efficiency is that at the typical seeding of the controls.
        """
        log_cells = np.log(self.table["cells"])
        typical = log_cells[self.table["dose"] == self.table["dose"].min()].mean()
        return self._log_plating(values) + log_cells + (values["cooperation"] - 1) * (log_cells - typical)

    def _log_plating(self, values: Values) -> Array:
        if not self._plating_labels:
            return xp.log(values["plating"])
        logs = xp.stack([xp.log(plating) for plating in values.lists["plating"]])
        if logs.ndim == 1:
            return logs[self._plating_of_row]
        return logs[self._plating_of_row, np.arange(len(self.frame))]  # a formula makes each differ by row

    def log_expected(self, model: DoseResponse, values: Values) -> Array:
        return self.log_unirradiated(values) + values["cooperation"] * log_survival(model, self.frame)

    def log_probability(self, data: Data, *statistics: Numeric) -> Array:
        if self.noise != "binomial":
            return super().log_probability(data, *statistics)
        cells = self.table["cells"]
        return binomial.log_probability(data["observed"], cells, statistics[0] - np.log(cells))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> dict[str, np.ndarray]:
        if self.noise != "binomial":
            return super().draw(rng, shape, *statistics)
        cells = self.table["cells"]
        return {self.outcome: binomial.draw(cells, statistics[0] - np.log(cells), shape, rng)}

    def counting(self) -> Counting:
        counting = Counting(self.table["cells"]) if self.noise == "binomial" else super().counting()
        if "experiment" not in self.table:
            return counting
        return replace(counting, batches=self.table["experiment"])

    def confounding(self, regressors: np.ndarray) -> list[str]:
        """Warn if colonies are not in proportion to the cells, among dishes that differ in nothing else (Brix et al. 2020)."""
        if self.has_cooperation:
            return []
        frame = self.frame[np.isnan(self.highest)]
        conditions = [
            *self.design,
            *self._plated_by,
            *grouping_columns(self.table),
            *frame.columns.intersection(["experiment"]),
        ]
        conditions = list(dict.fromkeys(conditions))
        alike = frame.groupby(conditions, dropna=False, observed=True).ngroup().to_numpy()
        weights = frame.colonies.to_numpy() + 0.5  # the precision of a log count

        def within_conditions(column: np.ndarray) -> np.ndarray:
            return np.asarray(column - (np.bincount(alike, weights * column) / np.bincount(alike, weights))[alike])

        log_cells = within_conditions(np.log(frame.cells.to_numpy()))
        log_colonies = within_conditions(np.log(weights))
        dof = len(frame) - len(set(alike)) - 1
        information = weights @ log_cells**2
        if dof < 2 or information < 1:
            return []
        power = weights @ (log_cells * log_colonies) / information
        overdispersion = max(1, weights @ (log_colonies - power * log_cells) ** 2 / dof)
        error = np.sqrt(overdispersion / information)
        if abs(power - 1) < max(_LEAST_COOPERATION, error * special.stdtrit(dof, 1 - _COOPERATION_SIGNIFICANCE / 2)):
            return []
        return [
            f"Colonies rise as the cells seeded to the power {power:.2f} (± {error:.2f}), not 1, which is "
            f"{'cooperation' if power > 1 else 'crowding'} and biases survival. Fit it with --prior cooperation=default "
            "(cooperation=Prior() in Python)."
        ]


class ColoniesPredictions(DosePredictions):
    """Survival, and with cooperation also the colonies relative to those with no dose."""

    _likelihood: ColoniesLikelihood

    def curves(self, model: DoseResponse, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        curves = super().curves(model, values, grid)
        if self._likelihood.has_cooperation:
            curves["relative_colonies"] = Derived(
                curves["survival"].value - xp.log(values["cooperation"]), from_log_log
            )
        return curves

    def sized(self, rows: pd.DataFrame, expected: np.ndarray) -> pd.DataFrame:
        """Dishes are seeded to give a typical count, in a new experiment with a plating efficiency to be fitted."""
        wanted = max(np.median(self._likelihood.observed), _LEAST_PROPOSED_COLONIES)
        rounded = [float(f"{cells:.2g}") for cells in rows.cells * wanted / expected]
        rows = rows.assign(cells=np.ceil(rounded))
        return rows.assign(experiment="(next)") if "experiment" in rows else rows


class ColoniesDisplay(DoseDisplay):
    """Colonies are drawn as a share of those expected with no dose."""

    likelihood: ColoniesLikelihood

    def pictures(self, values: Values) -> list[Picture]:
        per = np.asarray(xp.exp(self.likelihood.log_unirradiated(values)))
        if self.likelihood.has_cooperation:
            return self._pictures("colonies, over those with no dose", per, "relative_colonies")
        return self._pictures("surviving fraction", per)

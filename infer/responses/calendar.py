"""How incidence changes with calendar time: effects of period and of birth cohort, and their steady drift.

Age is period minus cohort, so no data can say whether a steady trend belongs to periods or to cohorts (Clayton and
Schifflers 1987). With both effects, each is therefore held to no trend of its own, and the trend is one parameter,
`drift`, which the user assigns (Holford 1983; Carstensen 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from infer.responses.base import Declared, Values
from infer.support.messages import InputError, listed
from infer.tables.base import Table
from likelihoods import Parameter, Prior
from likelihoods import math as xp
from likelihoods.math import Array, Numeric

LEAST_WIDTH = 5.0  # years between the knots of a smooth effect
_SCALES = {"cohort": ["cohort"], "period": ["period"], "both": ["period", "cohort"], "drift": []}


@dataclass(frozen=True)
class Effect:
    """A log rate ratio along one time scale. Its parameters are its values at the knots that `labels` name."""

    times: np.ndarray  # each distinct one
    rows: np.ndarray  # the time of each row, by position
    basis: np.ndarray  # (time, parameter)
    labels: list[str]
    reference: float  # where it is zero
    implied: str | None = None  # a knot whose value follows from the others

    def at_times(self, entries: Sequence[Numeric]) -> Array:
        return xp.contract(self.basis.T, xp.stack(entries)[:, None]) if entries else np.zeros(len(self.times))

    def at_rows(self, entries: Sequence[Numeric]) -> Array:
        if not (entries and np.isin(self.basis, (0, 1)).all() and self.basis.sum(axis=1).max() == 1):
            return self.at_times(entries)[self.rows]
        return xp.stack([0.0, *entries])[(self.basis @ np.arange(1, len(entries) + 1)).astype(int)[self.rows]]

    def detrended(self, weights: np.ndarray) -> "Effect":
        """With no slope by weighted least squares. That takes the parameter with the most leverage."""
        weights = np.bincount(self.rows, weights)
        pull = (weights * (self.times - np.average(self.times, weights=weights))) @ self.basis
        if not pull.size:
            return self
        n = int(np.abs(pull).argmax())
        basis = np.delete(self.basis - np.outer(self.basis[:, n], pull / pull[n]), n, axis=1)
        return replace(self, basis=basis, labels=self.labels[:n] + self.labels[n + 1 :], implied=self.labels[n])


def effect_of(times: np.ndarray, cases: np.ndarray, width: float | None, smooth: bool = True) -> Effect:
    """A natural cubic spline with a knot every `width`; with no width, a free value at each time."""
    distinct, rows = np.unique(times.round(9), return_inverse=True)
    classes = distinct if width is None else distinct[0] + width * np.floor((distinct - distinct[0]) / width + 1e-9)
    knots, place = np.unique(classes, return_inverse=True)
    basis = np.eye(len(knots))[place]
    if smooth and len(knots) > 1 and not np.allclose(classes, distinct, rtol=0, atol=1e-6):
        from scipy.interpolate import CubicSpline

        spline, inside = CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), np.minimum(distinct, knots[-1])
        basis = spline(inside) + (distinct - inside)[:, None] * spline(knots[-1], 1)
    most = int(np.bincount(place[rows], cases).argmax())
    labels = [f"{knot:g}" for knot in np.delete(knots, most)]
    return Effect(distinct, rows, np.delete(basis, most, axis=1), labels, float(knots[most]))


def has_periods(table: Table) -> bool:
    return "period" in table and len(set(table["period"])) > 1


class Calendar:
    """The effects that `adjust` asks for. Cohorts are named by period minus age."""

    def __init__(self, table: Table, adjust: str, drift_to: str, smooth: bool) -> None:
        """Without `smooth`, cohorts are classes, as in fits of format 1."""
        if adjust != "drift" and not has_periods(table):
            raise InputError(f"Adjusting for {adjust} needs a period column with at least two periods. Leave it out.")
        self.adjust, self.has_periods = adjust, has_periods(table)
        self.drift_to = drift_to if adjust in ("both", "drift") else None
        if self.drift_to not in (None, "cohort") and not self.has_periods:
            raise InputError("A drift by period needs at least two periods. Leave out drift.")
        period, cases = table["period"] if "period" in table else np.zeros(len(table)), table["cases"]
        widths = table["age_to"] - table["age_from"]
        age = table["age_from"] + ((widths - np.median(widths)) / 2 if smooth else 0)
        self.times = {"period": period, "cohort": period - age}
        step = np.diff(np.unique(period)).min() if self.has_periods else 0.0
        spacing = {
            "cohort": max(np.median(widths), step, LEAST_WIDTH * smooth),
            "period": LEAST_WIDTH if adjust == "both" and step < LEAST_WIDTH - 1 else None,
        }
        self.effects = {name: effect_of(self.times[name], cases, spacing[name], smooth) for name in _SCALES[adjust]}
        if adjust == "both":
            self.effects = {name: effect.detrended(cases + 0.5) for name, effect in self.effects.items()}
        self.reference = {
            name: float(np.round(np.average(each, weights=cases + 0.5))) for name, each in self.times.items()
        }
        if self.drift_to != "mixed":
            self.reference |= {name: effect.reference for name, effect in self.effects.items()}

    def parameters(self) -> Declared:
        found: Declared = {}
        if self.drift_to:
            prior = Prior("Normal", mu=0, sigma=0.05 if self.has_periods else 0.013)
            found["drift"] = (
                Parameter(prior, domain="real", unit="per year", about="steady change in the log rate"),
                None,
            )
        if self.drift_to == "mixed":
            prior = Prior("LogitNormal", mu=0, sigma=2)
            found["cohort_share"] = Parameter(prior, domain="probability", about="the cohorts' part of the drift"), None
        for name, effect in self.effects.items():
            parameter = Parameter(
                Prior("Normal", mu=0, sigma=1.5),
                domain="real",
                length=f"the number of other {name}s",
                about=f"log rate ratio against the reference {name}",
            )
            found[name] = parameter, effect.labels
        return found

    def _drift(self, own: Values, name: str, times: np.ndarray) -> Numeric:
        if self.drift_to == "mixed":
            share = own["cohort_share"] if name == "cohort" else 1 - own["cohort_share"]
            return own["drift"] * share * (times - self.reference[name])
        return own["drift"] * (times - self.reference[name]) if self.drift_to == name else 0.0

    def log_ratio(self, own: Values) -> Numeric:
        """For each row."""
        terms: list[Numeric] = [effect.at_rows(own.lists.get(name, [])) for name, effect in self.effects.items()]
        return xp.total(terms + [self._drift(own, name, times) for name, times in self.times.items()])

    def curve(self, own: Values, name: str) -> Array:
        """One effect at its times, with its part of the drift."""
        effect = self.effects[name]
        return effect.at_times(own.lists.get(name, [])) + self._drift(own, name, effect.times)

    def terms(self) -> np.ndarray:
        """What the effects can take up: a column each."""
        trends = [times[:, None] for name, times in self.times.items() if self.drift_to in (name, "mixed")]
        return np.hstack([effect.basis[effect.rows] for effect in self.effects.values()] + trends)

    @property
    def words(self) -> str:
        drift = {"mixed": "shared between periods and cohorts"}.get(str(self.drift_to), f"by {self.drift_to}")
        return {"both": f"period and cohort effects, drift {drift}", "drift": f"drift {drift}"}.get(
            self.adjust, f"{self.adjust} effects"
        )

    @property
    def adjusted_to(self) -> str:
        """Whose curve the model's is."""
        if not self.has_periods:
            return "one birth cohort"
        names = ["period", "cohort"] if self.drift_to == "mixed" else [self.drift_to or self.adjust]
        return listed(f"{name} {self.reference[name]:g}" for name in names)

    @property
    def notice(self) -> str:
        implied = [f"{name} {effect.implied}" for name, effect in self.effects.items() if effect.implied]
        fixed = f" The effects have no trend of their own, which fixes that of {listed(implied)}." if implied else ""
        return f"The curve is that of {self.adjusted_to}.{fixed}"


def cohorts_of(table: Table) -> pd.Series:
    """Each row's class of birth cohort, for drawing."""
    births = table["period"] - table["age_from"]
    width = max(LEAST_WIDTH, np.diff(np.unique(table["period"])).min(), np.median(table["age_to"] - table["age_from"]))
    return pd.Series(births.min() + width * np.round((births - births.min()) / width), name="cohort")

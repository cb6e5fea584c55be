"""The table of results: one row for each fitted or derived quantity, in the user's units."""

from dataclasses import dataclass

import numpy as np

from infer.checks.identify import Influence, combinations, power_scaling
from infer.checks.record import Row
from infer.estimation.diagnostics import mixing
from infer.estimation.posterior import Posterior
from infer.estimation.uncertainty import Back, Spread, Uncertainty
from infer.problem.problem import Theta
from infer.support.messages import listed
from likelihoods.interface import Derived
from likelihoods.math import Numeric


@dataclass(frozen=True)
class _Quantity:
    name: str
    role: str  # parameter, nuisance, derived or combination
    back: Back
    unit: str = ""
    prior: str | None = None


class Summary:
    def __init__(
        self, known: Uncertainty, posterior: Posterior | None, prior: np.ndarray, covariance: np.ndarray
    ) -> None:
        """`prior` holds prior draws of u; `covariance` is that of u under the prior and the data together."""
        self._known, self._posterior, self._prior, self._covariance = known, posterior, prior[:600], covariance
        problem = known.problem
        extra: dict[str, Derived] = {}

        def derived(theta: Theta) -> list[Numeric]:
            extra.update(problem.derived(theta))
            return [0.0, *(each.value for each in extra.values())]

        self._derived = problem.evaluator(derived)
        self._quantities = [
            _Quantity(
                str(slot.name),
                "nuisance" if slot.name.variable in problem.response.nuisances else "parameter",
                slot.link.value,
                slot.unit,
                str(slot.prior),
            )
            for slot in problem.slots
        ] + [_Quantity(name, "derived", each.back, each.unit) for name, each in extra.items()]
        self._exponents = np.zeros((len(problem.slots), 0))
        self._values = self._evaluate(known.u)
        influence = self._influence()
        vague = ~influence.identified & [each.role == "parameter" for each in self._quantities]
        if found := combinations(problem, covariance, vague):
            self._exponents = np.transpose(list(found.values()))
            self._quantities += [_Quantity(name, "combination", np.exp) for name in found]
            self._values = np.concatenate([self._values, known.u @ self._exponents], axis=-1)
            influence = self._influence()
        self.rows = self._rows(influence)

    def _evaluate(self, u: np.ndarray) -> np.ndarray:
        """Every quantity on its unbounded scale, along the last axis."""
        derived = np.stack(self._derived(self._known.problem.theta_of(u)), axis=-1)[..., 1:]
        return np.concatenate([u, derived, u @ self._exponents], axis=-1)

    def _influence(self) -> Influence:
        flat, sensitivity = self._values.reshape(-1, len(self._quantities)), np.full(len(self._quantities), np.nan)
        flat = np.where(np.isfinite(flat), flat, np.nan)
        if self._posterior is None:
            jacobian = self._known.jacobian(self._evaluate)
            covariance = jacobian.T @ self._covariance @ jacobian
        else:
            covariance, wanted = np.atleast_2d(np.cov(flat.T)), [each.role != "nuisance" for each in self._quantities]
            if any(wanted):
                sensitivity[wanted] = power_scaling(self._values[..., wanted], self._posterior.log_priors.sum(axis=-1))
        return Influence.of(
            self._known.problem, flat.mean(axis=0), covariance, self._evaluate(self._prior), sensitivity
        )

    def _rows(self, influence: Influence) -> dict[str, Row]:
        posterior, problem, backs = self._posterior, self._known.problem, [each.back for each in self._quantities]
        if posterior is None:
            spreads = self._known.delta(lambda u: list(self._evaluate(u).T), backs)
        else:
            spreads = [Spread.of(np.asarray(back(self._values[..., n].ravel()))) for n, back in enumerate(backs)]
            more = (
                mixing(self._values[..., len(problem.slots) :]) if len(backs) > len(problem.slots) else np.zeros((3, 0))
            )
            r_hat, ess = np.append(posterior.convergence.r_hat, more[0]), np.append(posterior.convergence.ess, more[1])
        rows = {}
        for n, quantity in enumerate(self._quantities):
            if "_shares[" in quantity.name:  # a device of Mixture, whose weights are reported instead
                continue
            has_interval = posterior is not None or influence.share[n] < 0.9
            sd, lower, upper = (
                _number(each) if has_interval else None for each in (spreads[n].sd, spreads[n].lower, spreads[n].upper)
            )
            rows[quantity.name] = Row(
                float(spreads[n].estimate),
                sd,
                lower,
                upper,
                ess=_number(ess[n]) if posterior else None,
                r_hat=_number(r_hat[n]) if posterior else None,
                identified=bool(influence.identified[n]),
                contraction=_number(influence.contraction[n]),
                prior_sensitivity=_number(influence.sensitivity[n]),
                conflict=bool(posterior and quantity.prior and influence.conflict[n]),
                unit=problem.response.unit(quantity.unit),
                prior=quantity.prior if posterior else None,
                role=quantity.role,
            )
        return rows

    @property
    def derived_draws(self) -> dict[str, np.ndarray]:
        return {
            each.name: np.asarray(each.back(self._values[..., n]))
            for n, each in enumerate(self._quantities)
            if each.role == "derived"
        }

    @property
    def warnings(self) -> list[str]:
        rows, found = self.rows.items(), []
        if vague := [name for name, row in rows if not row.identified and row.role in ("parameter", "derived")]:
            why = (
                "What is shown depends heavily on the prior"
                if self._posterior
                else "The likelihood is nearly flat there"
            )
            found.append(f"Not determined by the data: {listed(vague, 12)}. {why}; do not report it as a finding.")
            if products := [name for name, row in rows if row.role == "combination" and row.identified]:
                found[-1] += f" The data do determine {listed(products)}."
        for name, row in rows:
            if row.conflict:
                found.append(
                    f"The prior of {name}, {row.prior}, is in conflict with the data, which pull it to {row.estimate:.3g}. "
                    "Check its units, or widen it."
                )
        return found


def _number(value: np.ndarray) -> float | None:
    return None if np.isnan(value) else float(value)

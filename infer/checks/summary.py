"""The table of results: one row for each fitted or derived quantity, in the user's units."""

import numpy as np

from infer.checks.identify import Influence, combinations, power_scaling
from infer.checks.record import Row
from infer.estimation.diagnostics import mixing
from infer.estimation.exploration import Exploration
from infer.estimation.posterior import Posterior
from infer.estimation.quantities import Quantities, Quantity
from infer.estimation.uncertainty import Spread, Uncertainty

_BOUNDED = {(True, True): "both", (False, True): "above", (True, False): "below", (False, False): "neither"}


class Summary:
    """`rows` by name; `derived_draws`; and `led_by_prior`, the determined quantities that owe their interval to the priors."""

    def __init__(
        self,
        known: Uncertainty,
        posterior: Posterior | None,
        quantities: Quantities,
        exploration: Exploration | None,
        prior: np.ndarray,
        covariance: np.ndarray,
    ) -> None:
        """`prior` holds prior draws of u; `covariance` is that of u under the prior and the data together."""
        self._known, self._posterior, self._quantities, self._exploration = known, posterior, quantities, exploration
        if exploration:
            vague = np.isnan(exploration.ends).any(axis=1) & [each.role == "parameter" for each in quantities.all]
            quantities.add_products(combinations(known.problem, covariance, vague))
            exploration.extend()
        self._ends = exploration.ends if exploration else np.full((len(quantities.all), 2), np.nan)
        self._values = quantities(known.u)
        self._influence = self._influence_of(prior[:600], covariance)
        self._mixing = self._mixing_of(posterior) if posterior else np.full((2, len(quantities.all)), np.nan)
        backs = [each.back for each in quantities.all]
        if posterior is None:
            spreads = known.delta(lambda u: list(quantities(u).T), backs)
        else:
            spreads = [Spread.of(np.asarray(back(self._values[..., n].ravel()))) for n, back in enumerate(backs)]

        self.rows, self.derived_draws, self.led_by_prior = {}, {}, []
        for n, each in enumerate(quantities.all):
            row = self._row(n, each, spreads[n])
            if "_shares[" in each.name or (each.role == "combination" and not row.identified):
                continue  # the first is a device of Mixture, whose weights are reported instead
            self.rows[each.name] = row
            if each.role == "derived":
                self.derived_draws[each.name] = np.asarray(each.back(self._values[..., n]))
            if posterior and row.identified and each.role != "nuisance" and self._influence.share[n] > 0.5:
                self.led_by_prior.append(each.name)

    def _influence_of(self, prior: np.ndarray, covariance: np.ndarray) -> Influence:
        count = len(self._quantities.all)
        flat, sensitivity = self._values.reshape(-1, count), np.full(count, np.nan)
        flat = np.where(np.isfinite(flat), flat, np.nan)
        if self._posterior is None:
            jacobian = self._known.jacobian(self._quantities)
            covariance = jacobian.T @ covariance @ jacobian
        else:
            covariance, wanted = (
                np.atleast_2d(np.cov(flat.T)),
                [each.role != "nuisance" for each in self._quantities.all],
            )
            if any(wanted):
                sensitivity[wanted] = power_scaling(self._values[..., wanted], self._posterior.log_priors.sum(axis=-1))
        return Influence.of(self._known.problem, flat.mean(axis=0), covariance, self._quantities(prior), sensitivity)

    def _mixing_of(self, posterior: Posterior) -> np.ndarray:
        """R-hat and the effective size of every quantity."""
        slots = len(self._known.problem.slots)
        further = self._values[..., slots:]
        more = mixing(further)[:2] if further.size else np.zeros((2, 0))
        return np.hstack([[posterior.convergence.r_hat[:slots], posterior.convergence.ess[:slots]], more])

    def _row(self, n: int, quantity: Quantity, spread: Spread) -> Row:
        ends, influence, sampled = self._ends[n], self._influence, self._posterior is not None
        lower, upper = (None if np.isnan(end) else float(quantity.back(np.asarray(end))) for end in ends)
        bounded = _BOUNDED[lower is not None, upper is not None]
        return Row(
            estimate=float(spread.estimate),
            sd=_number(spread.sd) if sampled else self._standard_error(n, quantity, spread, bounded),
            lower=_number(spread.lower) if sampled else lower,
            upper=_number(spread.upper) if sampled else upper,
            ess=_number(self._mixing[1, n]),
            r_hat=_number(self._mixing[0, n]),
            identified=bounded == "both",
            contraction=_number(influence.contraction[n]),
            prior_sensitivity=_number(influence.sensitivity[n]),
            conflict=bool(sampled and quantity.prior and influence.conflict[n]),
            unit=self._known.problem.response.unit(quantity.unit),
            prior=quantity.prior if sampled else None,
            role=quantity.role,
            bounded=bounded if self._exploration else None,
            limit={"above": upper, "below": lower}.get(bounded),
        )

    def _standard_error(self, n: int, quantity: Quantity, spread: Spread, bounded: str) -> float | None:
        """Wald's. A flat direction can make that far too large; it is then read from the limits."""
        if bounded != "both":
            return _number(spread.sd) if bounded != "neither" and self._influence.share[n] < 0.5 else None
        at, width = self._values[0, 0, n], np.ptp(self._ends[n]) / 2 / self._known.critical
        by_limits = np.ptp(np.asarray(quantity.back(at + np.array([-1e-6, 1e-6]) * width))) / 2e-6
        return _number(by_limits if not spread.sd < 1.3 * by_limits else spread.sd)


def _number(value: np.ndarray) -> float | None:
    return None if np.isnan(value) else float(value)

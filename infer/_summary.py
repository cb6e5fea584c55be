"""The table of results: one row for each fitted or derived quantity, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from infer._diagnostics import convergence
from infer._estimate import Posterior
from infer._identify import Influence
from infer._problem import Problem
from infer._uncertainty import Spread, Uncertainty, theta_of
from likelihoods._model import Derived


@dataclass(frozen=True)
class Summary:
    rows: dict[str, dict[str, Any]]
    derived: dict[str, np.ndarray]  # draws, shaped (chain, draw); empty for maximum likelihood


def summarise(known: Uncertainty, posterior: Posterior | None, prior: np.ndarray, covariance: np.ndarray) -> Summary:
    """`prior` holds prior draws of u; `covariance` is that of u under the prior and the data together."""
    problem, count = known.problem, len(known.problem.slots)
    extra: dict[str, Derived] = {}

    def derived(theta: list[Any]) -> list[Any]:
        extra.update(problem.derived(theta))
        return [each.value for each in extra.values()]

    evaluate = problem.evaluator(lambda theta: [0.0, *derived(theta)])

    def quantities(u: np.ndarray) -> np.ndarray:
        """Every quantity on its unbounded scale, along the last axis."""
        return np.concatenate([u, np.stack(evaluate(theta_of(problem, u)), axis=-1)[..., 1:]], axis=-1)

    values = quantities(known.u)
    backs = [slot.link.value for slot in problem.slots] + [each.back for each in extra.values()]
    if posterior is None:
        spreads = known.delta(lambda u: list(quantities(u).T), backs)
        influence = Influence.at_maximum(problem, known.jacobian(quantities), covariance, quantities(prior[:500]))
        r_hat = ess = np.full(len(backs), None)
    else:
        spreads = [Spread.of(back(values[..., n].ravel())) for n, back in enumerate(backs)]
        influence = Influence.of_draws(problem, values, posterior.log_priors.sum(axis=-1), quantities(prior[:500]))
        more = convergence(values[..., count:]) if extra else (np.zeros(0),) * 3
        r_hat, ess = np.append(posterior.diagnostics.r_hat, more[0]), np.append(posterior.diagnostics.ess, more[1])

    units = [slot.unit for slot in problem.slots] + [each.unit for each in extra.values()]
    rows = {}
    for n, name in enumerate([*map(str, problem.slot_names), *extra]):
        if "_shares[" in name:  # a device of Mixture, whose weights are reported instead
            continue
        has_interval = posterior is not None or influence.share[n] < 0.9
        rows[name] = {
            "estimate": float(spreads[n].estimate),
            **{key: float(getattr(spreads[n], key)) if has_interval else None for key in ("sd", "lower", "upper")},
            "ess": posterior and float(ess[n]),
            "r_hat": posterior and float(r_hat[n]),
            "identified": bool(influence.identified[n]),
            "unit": problem.response.unit(units[n]),
            "prior": str(problem.slots[n].prior) if posterior and n < count else None,
            "role": _role(problem, n),
        }
    return Summary(rows, {name: backs[count + n](values[..., count + n]) for n, name in enumerate(extra) if posterior})


def _role(problem: Problem, n: int) -> str:
    if n >= len(problem.slots):
        return "derived"
    return "nuisance" if problem.slots[n].name.variable in problem.response.nuisances else "parameter"

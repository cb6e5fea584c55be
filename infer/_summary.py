"""The table of results: one row for each fitted or derived quantity, in the user's units."""

from typing import Any

import numpy as np

from infer._estimate import Posterior
from infer._problem import OWN
from infer._uncertainty import Uncertainty


def summarise(known: Uncertainty, identified: np.ndarray, posterior: Posterior | None) -> dict[str, dict[str, Any]]:
    slots = known.problem.slots
    spreads = known.spreads(
        lambda theta: [slot.link.free(value) for slot, value in zip(slots, theta, strict=True)],
        [slot.link.value for slot in slots],
    )
    rows = {}
    for n, (slot, spread) in enumerate(zip(slots, spreads, strict=True)):
        has_interval = posterior is not None or identified[n]
        rows[str(slot.name)] = {
            "estimate": float(spread.estimate),
            **{key: float(getattr(spread, key)) if has_interval else None for key in ("sd", "lower", "upper")},
            "ess": float(posterior.diagnostics.ess[n]) if posterior else None,
            "r_hat": float(posterior.diagnostics.r_hat[n]) if posterior else None,
            "identified": bool(identified[n]),
            "unit": slot.unit,
            "prior": str(slot.prior) if posterior else None,
            "nuisance": slot.leaves[0].path[0] == OWN,
        }
    return rows

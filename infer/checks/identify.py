"""Which products of undetermined parameters might the data determine?

Data often fix a product, such as cells × rate⁶, while leaving each factor free. On the log scale that is a direction in
which the posterior is far narrower than the prior. Such directions are rounded here to simple products, whose profile
limits then show whether the data really bound them.
"""

import numpy as np

from infer.problem.problem import Problem
from infer.problem.slots import Slot

_NARROWED = 0.01  # a direction is a candidate if it keeps under this share of its prior variance
_NEGLIGIBLE = 0.07  # a power under this share of the largest is taken for zero
_NEAR_WHOLE = 0.15  # a power must be this close to a simple one
_MOST_FACTORS = 3  # in a product that a reader can make sense of


def determined_products(problem: Problem, covariance: np.ndarray, is_vague: np.ndarray) -> dict[str, np.ndarray]:
    """Return the candidates by name, each with the power of every slot. `covariance` is that of u."""
    members = [index for index, slot in enumerate(problem.slots) if is_vague[index] and slot.link.is_log]
    members.sort(key=lambda index: problem.slots[index].role != "multiplicity")  # it leads a product, with power 1
    if len(members) < 2:
        return {}
    prior_sds = problem.prior_precision[members] ** -0.5
    shares_kept, axes = np.linalg.eigh(covariance[np.ix_(members, members)] / np.outer(prior_sds, prior_sds))
    directions = (axes[:, shares_kept < _NARROWED] / prior_sds[:, None]).T
    slots = [problem.slots[index] for index in members]
    products = {}
    for direction in _with_few_members(directions):
        powers = _simple_powers(direction, slots[0].role == "multiplicity", problem.model.fixed_count)
        if powers is not None:
            products[_product_name(slots, powers)] = np.bincount(members, powers, len(problem.slots))
    return products


def _with_few_members(directions: np.ndarray) -> np.ndarray:
    """Return directions with the same span but as many zeros as possible, by Gauss-Jordan elimination."""
    rows = directions.copy()
    for index in range(len(rows)):
        pivot = np.argmax(np.abs(rows[index]))
        rows[index] /= rows[index, pivot]
        others = np.arange(len(rows)) != index
        rows[others] -= np.outer(rows[others, pivot], rows[index])
    return rows


def _simple_powers(direction: np.ndarray, first_counts_cells: bool, stages: float | None) -> np.ndarray | None:
    """Round a direction to powers of 1 and -1, or return None if it is not close to such a product.

    With a number of cells in it, the product may also have any number of rates, and one to the power of the stages.
    """
    is_used = np.abs(direction) > _NEGLIGIBLE * np.abs(direction).max()
    powers = np.where(is_used, direction / direction[is_used][0], 0.0)
    has_cells = first_counts_cells and is_used[0]
    allowed = np.array([-1.0, 0.0, 1.0, stages if has_cells and stages else 1.0])
    rounded = allowed[np.abs(powers[:, None] - allowed).argmin(axis=1)]
    is_short = has_cells or is_used.sum() <= _MOST_FACTORS
    is_simple = np.all(np.abs(rounded - powers) < _NEAR_WHOLE) and is_used.sum() > 1 and is_short
    return rounded if is_simple else None


def _product_name(slots: list[Slot], powers: np.ndarray) -> str:
    pairs = list(zip(slots, powers, strict=True))
    numerator = [str(slot.name) if power == 1 else f"{slot.name}^{power:g}" for slot, power in pairs if power > 0]
    denominators = [str(slot.name) for slot, power in pairs if power < 0]
    return " / ".join([" × ".join(numerator), *denominators])

"""Each pooled group's own parameters."""

import numpy as np
import pandas as pd

from infer.checks.record import Interval
from infer.estimation.uncertainty import Spread, Uncertainty
from infer.responses.base import OWN


def group_values(known: Uncertainty) -> list[dict[str, str | Interval]]:
    """Any fixed effects count at their mean over the group's rows."""
    problem, pooling, theta = known.problem, known.problem.pooling, list(known.pooled.T)
    assert pooling is not None
    found: list[dict[str, str | Interval]] = [{"level": str(level)} for level in pooling.levels]
    leaves = {leaf.path: leaf for leaf in problem.leaves}
    for variation, effects in zip(pooling.variations, known.draws(problem.group_shifts), strict=True):
        means, shift = pd.DataFrame(variation.matrix).groupby(pooling.rows).mean().to_numpy(), effects.T[:-1]
        for n, column in enumerate(means.T):
            shift = shift + column[:, None] * problem.base(leaves[OWN, variation.variable, n], theta)
        for leaf in variation.leaves:
            spread = Spread.of(np.asarray(variation.apply(leaf, problem.base(leaf, theta), shift)).T)
            for group, *ends in zip(found, spread.estimate, spread.lower, spread.upper, strict=True):
                group[str(problem.names[leaf.path])] = Interval(*map(float, ends))
    return found

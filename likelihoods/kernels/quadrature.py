"""Quadrature rules whose nodes may be symbolic, so that an integral is differentiated like any other sum."""

from functools import cache

import numpy as np

from likelihoods import math as xp
from likelihoods.math import Array


@cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, shaped (order, panels, …), between successive edges along the first axis."""
    nodes, weights = (xp.leading(each, edges) for each in gauss(order))
    widths = edges[1:] - edges[:-1]
    return edges[:-1] + nodes * widths, weights * widths


def subdivided(edges: np.ndarray, parts: int) -> np.ndarray:
    """Edges with each panel cut into equal parts."""
    return np.interp(np.arange((len(edges) - 1) * parts + 1) / parts, np.arange(len(edges)), edges)

"""Chains observed in steps, such as the fractions of a radiation schedule. A matrix is shaped (from, to, …)."""

from likelihoods import math as xp
from likelihoods.kernels.batches import powers, transitions
from likelihoods.kernels.chain import Chain, layout
from likelihoods.kernels.kernel import Kernel
from likelihoods.math import Array, Numeric


def transition_matrix(chain: Chain) -> Array:
    """The chance of going from each state to each other in one unit of time."""
    links = tuple((source, target) for source, target, _ in chain.edges)
    kernel = Kernel(transitions, chain.size**2, layout(chain.size, links, ()))
    entries = kernel.whole([rate for *_, rate in chain.edges], 0.0)
    return xp.stack([entries[n * chain.size : (n + 1) * chain.size] for n in range(chain.size)])


def product(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[None]).sum(axis=1)


def log_states_after(matrix: Array, size: int, steps: Numeric) -> Array:
    """The log of the chance of each state, along the first axis, after whole steps from state 0."""
    entries = [matrix[i, j] for i in range(size) for j in range(size)]
    return Kernel(powers, size).whole([xp.broadcast(entries[0], steps)[0], *entries[1:]], steps)


def absorption_moments(matrix: Array, size: int) -> tuple[Numeric, Numeric]:
    """Mean and variance of the number of steps from state 0 to the last state."""
    means = _visits(matrix, size, [1.0] * (size - 1))
    second = _visits(matrix, size, [2 * mean - 1 for mean in means])[0]
    return means[0], second - means[0] ** 2


def _visits(matrix: Array, size: int, rewards: list[Numeric]) -> list[Numeric]:
    """The expected total reward before absorption from each state, by elimination without subtraction."""
    rows, rewards, leaving = [[matrix[i, j] for j in range(size)] for i in range(size - 1)], list(rewards), []
    for k in range(size - 1):
        leaving.append(xp.total(rows[k][k + 1 :]))
        for i in range(k + 1, size - 1):
            share = rows[i][k] / leaving[k]
            rewards[i] = rewards[i] + share * rewards[k]
            rows[i][k + 1 :] = [
                mine + share * theirs for mine, theirs in zip(rows[i][k + 1 :], rows[k][k + 1 :], strict=True)
            ]
    for k in reversed(range(size - 1)):
        rewards[k] = xp.total([rewards[k], *(rows[k][j] * rewards[j] for j in range(k + 1, size - 1))]) / leaving[k]
    return rewards

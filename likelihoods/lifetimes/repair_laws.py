"""Waiting times in the part of a repair, for cells and for systems alike."""

from collections.abc import Sequence

from likelihoods._fields import Part
from likelihoods.errors import InputError
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.waiting import Exponential


def repair_laws(length: str) -> Part:
    return Part(
        Lifetime, length=length, missing=Exponential, about="waiting time for each repair; exponential if left out"
    )


def _has_closed_transform(law: Lifetime) -> bool:
    return all(type(node)._survival_transform is not Lifetime._survival_transform for _, node in law.walk_nodes())  # type: ignore[attr-defined]


def finest_for(laws: Sequence[Lifetime]) -> int:
    """Refining a transform that is itself a quadrature costs the square."""
    return 11 if all(map(_has_closed_transform, laws)) else 4


def check_repair_laws(laws: Sequence[Lifetime]) -> None:
    for law in laws:
        if law.is_discrete and not _has_closed_transform(law):
            raise InputError(f"{law} counts steps, so it cannot be a repair time. Use Gamma or Fixed.")

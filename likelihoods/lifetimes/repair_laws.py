"""Waiting times in the part of a repair, for cells and for systems alike."""

from collections.abc import Sequence

from likelihoods._fields import Field, Part
from likelihoods.errors import InputError
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.waiting import Exponential


def repair_laws(length: str) -> Field[tuple[Lifetime, ...]]:
    return Part(Lifetime, missing=Exponential, about="waiting time for each repair; exponential if left out").per(
        length
    )


def _has_closed_transform(law: Lifetime) -> bool:
    kinds = [type(node) for _, node in law.walk_nodes() if isinstance(node, Lifetime)]
    return all(kind.survival_transform is not Lifetime.survival_transform for kind in kinds)


def finest_for(laws: Sequence[Lifetime]) -> int:
    """Refining a transform that is itself a quadrature costs the square."""
    return 11 if all(map(_has_closed_transform, laws)) else 4


def check_repair_laws(laws: Sequence[Lifetime]) -> None:
    if counting := [law for law in laws if law.is_discrete and not _has_closed_transform(law)]:
        raise InputError(f"{counting[0]} counts steps, so it cannot be a repair time. Use Gamma or Fixed.")


def repaired_by(model: Lifetime, name: str, laws: list[str]) -> str:
    """The title of a model whose parts are laws of repair, and perhaps of other things."""
    roles = [str(path[0]) for path, _, value in model.walk_entries() if isinstance(value, Lifetime)]
    each = {role: dict.fromkeys(law for law, its in zip(laws, roles, strict=True) if its == role) for role in roles}
    return ", ".join([name, *(f"{' and '.join(words)} {role}" for role, words in each.items())])

"""A comparison in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infer.support.messages import listed
from likelihoods.interface import Model

LEAST_GAP, LEAST_ERRORS = 4.0, 2.0  # a smaller gap is within the noise of the method (Sivula et al. 2020)


@dataclass(frozen=True, eq=False)
class Entry:
    label: str
    model: Model | None  # None for another package's baseline
    pointwise: np.ndarray
    ok: bool

    @property
    def count(self) -> float | None:
        return self.model.fixed_count if self.model else None


def contenders(entries: Sequence[Entry]) -> list[Entry]:
    """The best entry, those the data cannot tell from it, and any that rank above one of these."""

    def close(entry: Entry) -> bool:
        gaps = entries[0].pointwise - entry.pointwise
        return bool(gaps.sum() <= max(LEAST_GAP, LEAST_ERRORS * np.sqrt(len(gaps) * gaps.var())))

    return list(entries[: 1 + max((n for n, entry in enumerate(entries) if close(entry)), default=0)])


def verdict(entries: Sequence[Entry]) -> str:
    """`entries` come best first."""
    best = entries[0]
    rivals = [entry.label for entry in contenders(entries)[1:]]
    if rivals:
        sentences = [f"{best.label} predicts best, but the data cannot tell it apart from {listed(rivals, 10)}."]
    else:
        sentences = [f"{best.label} predicts clearly best."]
    families: dict[str, list[Entry]] = {}
    for entry in entries:
        if entry.model and entry.count is not None:
            families.setdefault(family_name(entry.model), []).append(entry)
    for name, members in families.items():
        if len({entry.count for entry in members}) > 1:
            behind = "" if members[0] in contenders(entries) else ", which predicts clearly worse overall"
            sentences.append(f"For {name}{behind}: {_about_counts(members)}")
    if failed := [entry.label for entry in entries if not entry.ok]:
        sentences.insert(0, f"Do not rely on this ranking: {listed(failed)} failed diagnostics.")
    return " ".join(sentences)


def family_name(model: Model) -> str:
    return " + ".join(dict.fromkeys(type(node).__name__ for _, node in model.walk_nodes()))


def _about_counts(members: list[Entry]) -> str:
    nodes = [node for _, node in members[0].model.walk_nodes()] if members[0].model else []
    noun = "targets" if any("targets" in node.declared_fields for node in nodes) else "stages"
    tried = sorted({entry.count or 0 for entry in members})
    close = sorted({entry.count or 0 for entry in contenders(members)})
    alike = f"the data cannot tell {listed((f'{count:g}' for count in close), 20)} {noun} apart"
    edge = " That is at the edge of the counts tried, so try more."
    if any(node.fitting_hints.hides_fast_stages for node in nodes):
        text = f"{close[0]:g} is the fewest {noun} that suffice{f'; {alike}' if len(close) > 1 else ''}."
        text += " A fast stage is invisible, so this is a lower bound."
        return text + (edge if close[0] == tried[-1] or close[0] == tried[0] > 1 else "")
    text = f"{alike}." if len(close) > 1 else f"the data favour {close[0]:g} {noun} over every other count tried."
    return text + (edge if close[-1] == tried[-1] or close[0] == tried[0] > 1 else "")

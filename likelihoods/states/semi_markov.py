"""Ali (2003), sections 4.4.1 to 4.4.4, for any diagram: named states, with a waiting time on each arrow.

On entering a state, a clock starts on every arrow out of it, and the first to ring is followed.
"""

from collections.abc import Mapping
from typing import Any

from likelihoods._fields import Count, Entry, Part
from likelihoods._model import DEEPEST, Path, levels_of
from likelihoods.errors import InputError, unknown
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.waiting import Exponential, Fixed
from likelihoods.states.base import InStates
from likelihoods.states.diagram import Diagram

MOST_STATES = 50


class SemiMarkov(InStates):
    """The time to reach a state with no way out, in any diagram of states and waiting times.

    arrows: a waiting time for each (from, to), or "from -> to". A number or a Prior is an exponential rate.
    start: by default the first state named.

    Results name a parameter by its arrow where they must, as in `ill_to_dead.rate`.

    >>> model = lk.SemiMarkov({("well", "ill"): 0.5, ("ill", "well"): lk.Gamma(2, 4), ("ill", "dead"): 1})
    >>> model.states, model.time_in_states().round(2).tolist()
    (('well', 'ill', 'dead'), [5.56, 1.0])
    """

    _words = "a semi-Markov process"
    _citation = "Ali (2003)"
    # These describe the constructor. Each instance declares a part for each of its arrows instead.
    arrows = Part(Lifetime, about="a waiting time for each (from, to)")
    start = Count(about="the state at time 0")

    links: tuple[tuple[str, str], ...]
    states: tuple[str, ...]  # in the order they were named, those with no way out last
    first: str

    def __init__(self, arrows: Mapping[Any, Any], start: str | None = None) -> None:
        try:
            links = _links(arrows)
            laws = [law if isinstance(law, Lifetime) else Exponential(law) for law in arrows.values()]
            named = list(dict.fromkeys(state for link in links for state in link))
            states = sorted(named, key=lambda state: state not in dict(links))
            parts = {f"{a}_to_{b}": law for (a, b), law in zip(links, laws, strict=True)}
            if len(parts) < len(links):
                raise InputError("an arrow is given twice. Give it once, with AnyOf for competing routes.")
            vars(self).update(parts, declared_fields=dict.fromkeys(parts, type(self).arrows))
            vars(self).update(links=tuple(links), states=tuple(states), first=named[0] if start is None else str(start))
            self._check()
        except InputError as error:
            raise InputError(f"SemiMarkov: {error}") from None

    @property
    def laws(self) -> dict[tuple[str, str], Lifetime]:
        """The waiting time on each arrow."""
        return dict(zip(self.links, (vars(self)[name] for name in self.declared_fields), strict=True))

    def _reached(self, state: str) -> set[str]:
        found = {state}
        for _ in self.states:
            found |= {target for source, target in self.links if source in found}
        return found

    def _check(self) -> None:
        ends = set(self.states) - set(dict(self.links))
        if self.first not in self.states:
            raise unknown("start", self.first, self.states)
        if self.first in ends:
            raise InputError(f"the start, {self.first!r}, has no way out. Start elsewhere.")
        if apart := [state for state in self.states if state not in self._reached(self.first)]:
            raise InputError(f"{apart[0]!r} cannot be reached from {self.first!r}. Add an arrow to it, or remove it.")
        if trapped := [state for state in self.states if not ends & self._reached(state)]:
            raise InputError(f"from {trapped[0]!r} it never ends. Add an arrow to a state with no way out.")
        if len(self.states) > MOST_STATES or max(len(path) for path, _ in self.walk_nodes()) > 2 * DEEPEST:
            raise InputError(f"the limits are {MOST_STATES} states, and models nested {DEEPEST} deep. Simplify it.")
        for state in dict(self.links):
            laws = [law for (source, _), law in self._as_if_fitted().laws.items() if source == state]
            jumping = [law for law in laws if law.has_jumps]
            if len(jumping) > 1 or not all(isinstance(law, Fixed) for law in jumping):
                raise InputError(f"of the waiting times out of {state!r}, one may be Fixed; the rest need densities.")
            if not any(isinstance(never := law.log_never(), float) and never == -float("inf") for law in laws):
                raise InputError(f"it may never leave {state!r}. Add an arrow whose waiting time is sure to end.")

    def shortest_arguments(self) -> dict[str, Any]:
        """The arguments of the shortest call that makes this model."""
        arrows: dict[str, Entry] = {f"{a} -> {b}": law for (a, b), law in self.laws.items()}
        return {"arrows": arrows} | ({} if self.first == self.links[0][0] else {"start": self.first})

    def state_scheme(self) -> Diagram:
        place = self.states.index
        arrows = [(place(a), place(b), law) for (a, b), law in self.laws.items()]
        return Diagram(len(dict(self.links)), arrows, place(self.first))

    def _title(self, parts: list[str]) -> str:
        return (
            f"{self._words} ({', '.join(f'{a} to {b} {law}' for (a, b), law in zip(self.links, parts, strict=True))})"
        )

    def _levels(self) -> list[list[Path]]:
        """The arrows into an end, together."""
        last = [
            name
            for name, (_, target) in zip(self.declared_fields, self.links, strict=True)
            if target not in dict(self.links)
        ]
        return [[path for name in last for level in levels_of(vars(self)[name], name)[-1:] for path in level]]


def _links(arrows: Mapping[Any, Any]) -> list[tuple[str, str]]:
    if not isinstance(arrows, Mapping) or not arrows:
        raise InputError('give a dict of arrows, as in {("well", "ill"): Weibull(), ("ill", "dead"): Exponential()}.')
    found = []
    for key in arrows:
        ends = [
            str(each).strip()
            for each in (key.split("->") if isinstance(key, str) else key if isinstance(key, tuple) else ())
        ]
        if len(ends) != 2 or not all(ends) or "->" in "".join(ends):
            raise InputError(f'{key!r} is not an arrow. Write it as ("from", "to") or "from -> to".')
        found.append((ends[0], ends[1]))
    return found

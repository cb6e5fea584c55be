"""How a model is to meet a table: everything in a call to fit that changes the likelihood or the priors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from infer.support.messages import InputError
from likelihoods.interface import Prior

type Given = float | Prior | Sequence[float | Prior | None] | None  # for a parameter: fixed, fitted, or a list of those
type Keyword = str | Mapping[str, str] | Given

CHOICES = ("noise", "adjust", "measure", "drift_to", "effects", "platings", "doses")


@dataclass(frozen=True)
class Options:
    choices: dict[str, str] = field(default_factory=dict)  # by the names in CHOICES
    vary: dict[str, str] = field(default_factory=dict)  # a formula for each parameter
    own: dict[str, Given] = field(default_factory=dict)  # the observation's parameters, and the formulas' effects

    @classmethod
    def of(cls, keywords: Mapping[str, Keyword]) -> "Options":
        found = cls()
        for name, value in keywords.items():
            if value is None:
                continue
            if name == "drift" and isinstance(value, str):  # a word assigns it; a number or a Prior sets it
                found.choices["drift_to"] = value
            elif name in CHOICES:
                found.choices[name] = str(value)
            elif name == "vary":
                if not isinstance(value, Mapping):
                    raise InputError('vary takes a formula for each parameter, as in vary={"rate": "sex"}.')
                found.vary.update(value)
            elif isinstance(value, str | Mapping):
                raise InputError(
                    f"{name}={value!r} is not an option of a fit, nor a number or a Prior for a parameter."
                )
            else:
                found.own[name] = value
        return found

    def keywords(self) -> dict[str, Keyword]:
        """As `infer.fit` takes them."""
        choices = {
            "drift" if name == "drift_to" and "drift" not in self.own else name: value
            for name, value in self.choices.items()
        }
        return {**choices, **({"vary": self.vary} if self.vary else {}), **self.own}


def mentions(formulas: Sequence[str], column: str) -> bool:
    return any(re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.(])", str(formula)) for formula in formulas)

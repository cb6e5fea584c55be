"""How a model is to meet a table: everything in a call to fit that changes the likelihood or the priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from infer.support.messages import InputError
from likelihoods.interface import Prior

type Given = float | Prior | Sequence[float | Prior | None] | None  # for a parameter: fixed, fitted, or a list of those
type Keyword = str | Mapping[str, str] | Given

CHOICES = ("noise", "adjust", "measure", "drift_to", "effects", "cohorts", "platings", "doses", "coding", "exposures")


@dataclass(frozen=True)
class Options:
    """The keywords of a fit, sorted by kind.

    `choices` holds the words given for the names in CHOICES, and `vary` a formula for each parameter. `parameters`
    holds numbers or priors for the parameters that are not the model's, such as a dispersion or a formula's effects.
    """

    choices: dict[str, str] = field(default_factory=dict)
    vary: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, Given] = field(default_factory=dict)

    @classmethod
    def of(cls, keywords: Mapping[str, Keyword]) -> "Options":
        """Sort the keywords of `infer.fit`."""
        options = cls()
        for name, value in keywords.items():
            if value is None:
                continue
            if name == "drift" and isinstance(value, str):  # a word assigns it; a number or a Prior sets it
                options.choices["drift_to"] = value
            elif name in CHOICES:
                options.choices[name] = str(value)
            elif name == "vary":
                if not isinstance(value, Mapping):
                    raise InputError('vary takes a formula for each parameter, as in vary={"rate": "sex"}.')
                options.vary.update(value)
            elif isinstance(value, str | Mapping):
                raise InputError(
                    f"{name}={value!r} is not an option of a fit, nor a number or a Prior for a parameter."
                )
            else:
                options.parameters[name] = value
        return options

    def keywords(self) -> dict[str, Keyword]:
        """Return the options as `infer.fit` takes them."""
        keywords: dict[str, Keyword] = {}
        for name, word in self.choices.items():
            is_drift = name == "drift_to" and "drift" not in self.parameters
            keywords["drift" if is_drift else name] = word
        if self.vary:
            keywords["vary"] = self.vary
        return keywords | self.parameters

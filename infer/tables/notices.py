"""What was assumed or left out in making a table, and which of those notices are warnings.

A notice is a sentence for the user. A warning is a notice about a guess that changes the likelihood, so every fit of
the table repeats it. A notice is a warning because it was recorded with `Notices.warn`, whatever its text is.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

_WARNING_LABEL = "Warning: "  # shown before a warning when it is listed among the other notices


@dataclass
class Notices:
    """The notices that are collected while a table is made. Iterating gives their texts, in order."""

    texts: list[str] = field(default_factory=list)
    warning_texts: set[str] = field(default_factory=set)  # the members of `texts` that are warnings

    def add(self, text: str) -> None:
        """Record an ordinary notice."""
        self.texts.append(text)

    def warn(self, text: str) -> None:
        """Record a warning, which is a guess that changes the likelihood."""
        labelled = _WARNING_LABEL + text
        self.texts.append(labelled)
        self.warning_texts.add(labelled)

    def __iter__(self) -> Iterator[str]:
        return iter(self.texts)

    @classmethod
    def of(cls, notices: Iterable[str]) -> "Notices":
        """Return a copy of a `Notices`, or convert bare texts to one.

        Bare texts come from a caller's `notices=`, or from a saved fit that does not list its warnings. Both mark a
        warning only by its label, so this is the one place where the label is read.
        """
        if isinstance(notices, Notices):
            return cls(list(notices.texts), set(notices.warning_texts))
        texts = list(notices)
        return cls(texts, {text for text in texts if text.startswith(_WARNING_LABEL)})


def as_warning(notice: str) -> str:
    """Return a warning's notice as a sentence that stands alone: without its label, and with a capital letter."""
    sentence = notice.removeprefix(_WARNING_LABEL)
    return sentence[:1].upper() + sentence[1:]

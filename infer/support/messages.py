"""How the package speaks: errors for bad input, warnings about results, and notices of what it did."""

import logging
import math
import warnings
from collections.abc import Iterable

from likelihoods.errors import InputError, unknown

__all__ = [
    "FitWarning",
    "InputError",
    "announce",
    "figure",
    "listed",
    "notify",
    "plural",
    "relative",
    "unknown",
    "with_limits",
]


class FitWarning(UserWarning):
    """A result exists, but should not be trusted or quoted without reading this."""


def notify(notices: Iterable[str]) -> None:
    """Notices go to the "multihit" logger, and so to stderr unless logging is set up otherwise."""
    for notice in notices:
        logging.getLogger("multihit").warning(notice)


def announce(notices: Iterable[str], cautions: Iterable[str]) -> None:
    """What a public call says about its result, as if from the line that made the call."""
    notify(dict.fromkeys(notices))
    for caution in cautions:
        warnings.warn(caution, FitWarning, stacklevel=3)


def listed(items: Iterable[object], most: int = 6) -> str:
    """`a, b and c`, cut short when long."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float, digits: int = 4) -> str:
    """To some significant digits, but with all of a whole number that is short enough to read."""
    return f"{value:,.0f}" if 10 ** min(digits, 3) - 0.5 <= abs(value) < 1e6 and digits < 6 else f"{value:.{digits}g}"


def with_limits(estimate: float, lower: float | None, upper: float | None, digits: int = 3) -> str:
    """As in "5.92 (5.1 to 6.8)"."""
    low, high = ("no limit" if end is None else figure(end, digits) for end in (lower, upper))
    return f"{figure(estimate, digits)} ({low} to {high})"


def relative(spread: float) -> str:
    """A standard deviation on the log scale."""
    if spread > 0.4:
        return f"a factor of {figure(math.exp(min(spread, 700)), 2)}"
    return f"{spread:.0%}" if spread >= 0.0995 else f"{spread:.1%}"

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

# These limits on how numbers are shown are judgements of what is easy to read.
_MOST_WHOLE_DIGITS = 6  # A number with more digits than this before the point is shown with an exponent.
_ENOUGH_WHOLE_DIGITS = 3  # A number with more digits than this before the point needs no decimals.
_WIDEST_PERCENTAGE = 0.4  # A wider spread on the log scale is too skewed to show as a percentage.
_ROUNDS_TO_TEN_PERCENT = 0.0995  # From here on, a percentage has two digits without a decimal.

_LARGEST_EXPONENT = 700  # math.exp overflows a little above 709.


class FitWarning(UserWarning):
    """A result exists, but should not be trusted or quoted without reading this."""


def notify(notices: Iterable[str]) -> None:
    """Send notices to the "multihit" logger, and so to stderr unless logging is set up otherwise."""
    for notice in notices:
        logging.getLogger("multihit").warning(notice)


def announce(notices: Iterable[str], cautions: Iterable[str]) -> None:
    """Log each distinct notice of a public call, and issue each caution as a FitWarning from the user's line."""
    notify(dict.fromkeys(notices))
    for caution in cautions:
        warnings.warn(caution, FitWarning, stacklevel=3)


def listed(items: Iterable[object], most: int = 6) -> str:
    """Return the items as "a, b and c". After the first `most` of them, the rest are only counted."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    if not words:
        return ""
    all_but_last = ", ".join(words[:-1])
    return " and ".join(part for part in (all_but_last, words[-1]) if part)


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "1,200 rows"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def figure(value: float, digits: int = 4) -> str:
    """Format a number to `digits` significant digits, but write out a large one that is short enough: 12,345."""
    smallest_whole = 10 ** min(digits, _ENOUGH_WHOLE_DIGITS) - 0.5  # 999.5 rounds to 1,000
    if smallest_whole <= abs(value) < 10**_MOST_WHOLE_DIGITS and digits < _MOST_WHOLE_DIGITS:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def with_limits(estimate: float, lower: float | None, upper: float | None, digits: int = 3) -> str:
    """Format an estimate with its interval, as in "5.92 (5.1 to 6.8)". An end that is None is shown as "no limit"."""
    low = "no limit" if lower is None else figure(lower, digits)
    high = "no limit" if upper is None else figure(upper, digits)
    return f"{figure(estimate, digits)} ({low} to {high})"


def relative(spread: float) -> str:
    """Format a standard deviation on the log scale as a percentage or, if it is wide, as a factor."""
    if spread > _WIDEST_PERCENTAGE:
        factor = math.exp(min(spread, _LARGEST_EXPONENT))
        return f"a factor of {figure(factor, 2)}"
    return f"{spread:.0%}" if spread >= _ROUNDS_TO_TEN_PERCENT else f"{spread:.1%}"

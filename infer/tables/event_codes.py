"""Decides which values of a status column mean that the event was seen, and which mean that it was censored."""

import re
from collections.abc import Collection

from infer.support.messages import InputError, listed
from infer.tables.notices import Notices

# Values that explain themselves.
_SEEN = r"event|dead|died|death|deceased|fail(ed|ure)?|relapsed?|progress(ed|ion)|recurred.*|uncensored|exact|observed"
_UNSEEN = r"(right.?)?censored|alive|living|suspen(ded|sion)|running|survived|working|no.event|disease.?free|lost"
# Pairs of initials, the event first: failed and suspended, failed and censored, event and censored, dead and alive.
_INITIALS = (("f", "s"), ("f", "c"), ("e", "c"), ("d", "a"))
_TRUTH = {"1": True, "0": False, "true": True, "false": False, "yes": True, "no": False, "y": True, "n": False}

# Under these headers, true means censored.
_CENSORING_HEADER = re.compile(r"(is |right )?censored|cnsr|suspended|alive|survived")
# Under these headers, 1 is an event in many R data sets, and censored in many of SAS's.
_AMBIGUOUS_HEADER = re.compile(r"cens|censor(ing)?( \w+)?")

_CODES_SHOWN = 8  # A message lists this many values, and counts the rest.


def normal_code(code: object) -> str:
    """Return a status value in a normal form, in which 1, 1.0 and "1" are the same and case does not count."""
    return re.sub(r"(?<=\d)(\.0*)?(e[+-]?0+)?$", "", str(code).strip().lower())


def events_among(
    codes: Collection[str], header: str, chosen: Collection[str] | None, advice: str, notices: Notices
) -> set[str]:
    """Return the codes that mean an event, and add a notice unless that is obvious.

    `codes` are the distinct values of the column `header`, in normal form. `chosen` are those that the user says are
    events, if the user has said. `advice` tells the user how to say so.
    """
    if chosen is None:
        return _guess_events(set(codes), header, advice, notices)
    for code in chosen:
        if code not in codes:
            raise InputError(f"no row has {header!r} = {code}. Its values are {_quoted(codes)}")
    notices.add(_explanation(header, set(codes), set(chosen)))
    return set(chosen)


def _guess_events(codes: set[str], header: str, advice: str, notices: Notices) -> set[str]:
    """Return the codes that mean an event by the first convention that fits, or raise an InputError if none does."""
    labels = {code: re.sub(r"^\d+ ?[:=-] ?(?=[a-z])", "", code) for code in codes}  # as in 1:DECEASED
    if all(re.fullmatch(f"{_SEEN}|{_UNSEEN}", label) for label in labels.values()):
        return {code for code, label in labels.items() if re.fullmatch(_SEEN, label)}

    header_words = " ".join(re.findall(r"[a-z]+", header.lower()))
    marks_censoring = bool(_CENSORING_HEADER.fullmatch(header_words))
    is_ambiguous = bool(_AMBIGUOUS_HEADER.fullmatch(header_words))
    truths = dict(_TRUTH)
    if "t" in codes:  # without a "t", an "f" may mean failed
        truths |= {"t": True, "f": False}
    is_boolean = codes <= set(truths) and not is_ambiguous
    event_initials = {event for event, censored in _INITIALS if codes == {event, censored}}

    if event_initials:
        events = event_initials
    elif is_boolean and not marks_censoring:
        return {code for code in codes if truths[code]}
    elif is_boolean:
        events = {code for code in codes if not truths[code]}
    elif header_words == "cnsr" and all(code.isdecimal() for code in codes):
        events = {"0"} & codes  # every other number is a reason for censoring
    elif codes == {"1", "2"} and not (marks_censoring or is_ambiguous):
        notices.warn(f"{header!r} has 1 and 2. As in R, 2 is taken for an event and 1 for censored. If not, {advice}.")
        return {"2"}
    else:
        raise InputError(
            f"{header!r} has the values {_quoted(codes)}, and which of them mean an event is not plain. To say, {advice}"
        )
    notices.add(_explanation(header, codes, events))
    return events


def _explanation(header: str, codes: set[str], events: set[str]) -> str:
    """Return the notice that says which codes are events and which are censored."""
    seen = listed(map(repr, sorted(events))) or "nothing"
    censored = _quoted(codes - events) or "nothing"
    return f"In {header!r}, {seen} is an event, and {censored} is censored."


def _quoted(codes: Collection[str]) -> str:
    return listed(map(repr, sorted(codes)), _CODES_SHOWN)

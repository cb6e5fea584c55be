"""How people write whether an event was seen."""

import re
from collections.abc import Collection

from infer.support.messages import InputError, listed
from infer.tables.notices import Notices

_SEEN = r"event|dead|died|death|deceased|fail(ed|ure)?|relapsed?|progress(ed|ion)|recurred.*|uncensored|exact|observed"
_UNSEEN = r"(right.?)?censored|alive|living|suspen(ded|sion)|running|survived|working|no.event|disease.?free|lost"
_TRUTH = {"1": True, "0": False, "true": True, "false": False, "yes": True, "no": False, "y": True, "n": False}
_CENSORING = re.compile(r"(is |right )?censored|cnsr|suspended|alive|survived")
_EITHER_WAY = re.compile(
    r"cens|censor(ing)?( \w+)?"
)  # 1 is an event in many R data sets, and censored in many of SAS's


def plain(code: object) -> str:
    """1, 1.0 and "1" are one code, and case does not count."""
    return re.sub(r"(?<=\d)(\.0*)?(e[+-]?0+)?$", "", str(code).strip().lower())


def events_among(
    codes: Collection[str], header: str, chosen: Collection[str] | None, way: str, notices: Notices
) -> set[str]:
    """Those of the plain codes that mean an event, and a notice unless that is obvious. `way` says how to choose them."""
    words, present = " ".join(re.findall(r"[a-z]+", header.lower())), listed(map(repr, sorted(codes)), 8)
    if chosen is not None:
        if absent := [code for code in chosen if code not in codes]:
            raise InputError(f"no row has {header!r} = {absent[0]}. Its values are {present}")
        seen = set(chosen)
    else:
        labels = {code: re.sub(r"^\d+ ?[:=-] ?(?=[a-z])", "", code) for code in codes}  # as in 1:DECEASED
        truths = _TRUTH | ({"t": True, "f": False} if "t" in codes else {})
        if all(re.fullmatch(f"{_SEEN}|{_UNSEEN}", label) for label in labels.values()):
            return {code for code, label in labels.items() if re.fullmatch(_SEEN, label)}
        if set(codes) in ({"f", "s"}, {"f", "c"}, {"e", "c"}, {"d", "a"}):
            seen = set(codes) & set("fed")
        elif set(codes) <= set(truths) and not _EITHER_WAY.fullmatch(words):
            seen = {code for code in codes if truths[code] != bool(_CENSORING.fullmatch(words))}
            if not _CENSORING.fullmatch(words):
                return seen
        elif words == "cnsr" and all(code.isdecimal() for code in codes):
            seen = {"0"} & set(codes)
        elif set(codes) == {"1", "2"} and not (_CENSORING.fullmatch(words) or _EITHER_WAY.fullmatch(words)):
            notices.warn(f"{header!r} has 1 and 2. As in R, 2 is taken for an event and 1 for censored. If not, {way}.")
            return {"2"}
        else:
            raise InputError(
                f"{header!r} has the values {present}, and which of them mean an event is not plain. To say, {way}"
            )
    rest = listed(map(repr, sorted(set(codes) - seen)), 8) or "nothing"
    notices.add(f"In {header!r}, {listed(map(repr, sorted(seen))) or 'nothing'} is an event, and {rest} is censored.")
    return seen

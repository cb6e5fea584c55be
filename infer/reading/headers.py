"""The roles that a column can play, and the headers that people give them.

Each spelling is a regular expression, which must match all the `words` of a header.
"""

import re
from functools import lru_cache

MIDDLE_AGE = "(mid ?(point)?|middle|central) ?(of )?age( group| band)?|age (group |band )?(mid ?(point)?|middle)"
AGE_AT_START = "age (at )?(start(ing|ed)?|begin)|start(ing)? age"
EXPOSURES = "exposures"  # stands for the kind of table, to allow the spellings of a cohort's exposures
_RATE_QUALIFIERS = "((age specific|crude|annual|new|incidence|mortality|death) )*"
# Such as "per 100 000 person years". A header's words have lost their punctuation, so "/100,000" has no "per".
_PEOPLE = r"10{0,2}( ?000)+|100 ?k|10[³⁴⁵⁶]|1e\d|(1 )?million|(hundred )?thousand"
_PER_PEOPLE = rf"(per (100?|10 \d)|(per )?({_PEOPLE}))( [a-z ]+)?"

# Within a role, earlier spellings win over later ones; `|` separates spellings that are equally good.
ROLES: dict[str, list[str]] = {
    "age_from": ["age from", "age (start|lower|low|lo|min|begin)|(start|lower|min|from) age"],
    "age_to": ["age to", "age (end|upper|high|hi|max)|(end|upper|max|to) age"],
    "age": [
        "age ?(groups?|bands?|class|range|category|at diagnosis)|ages?|(\\w+ year )age groups?",
        "age recode.*",
        MIDDLE_AGE,
    ],
    "cases": [
        "cases",
        "counts?|(number|no|n) (of )?cases|new cases|case count|incident cases|deaths|events",
        "d",
    ],
    "cases_max": ["cases max"],
    "person_years": ["person ?years?( at risk)?|pyrs?|pys?|pyears", "population( at risk)?|pop", "y"],
    "rate": [
        "(age specific |crude |incidence |mortality )?rates?( per [\\d k]+| per million)?|incidence",
        f"{_RATE_QUALIFIERS}(rates?|incidence|mortality)( {_PER_PEOPLE})?|{_RATE_QUALIFIERS}(cases|deaths) {_PER_PEOPLE}",
        f"per ({_PEOPLE})",
    ],
    "se": ["(rate )?(standard error|se|std err)"],
    "period": ["period", "years?|calendar (year|period)|year of diagnosis|diagnosis year"],
    "dose": ["(total )?dose", "dose ?(amt|amount)|(absorbed|radiation) dose|[ck]?gy|rads?", "d"],
    "dose_per_fraction": ["dose (per )?fraction|fraction (size|dose)"],
    "dose_rate": ["dose ?rate"],
    "fractions": ["fractions", "(n|no|num|number)( of)? ?(fractions|fx)|fx"],
    "gap": ["gap", "(inter ?fraction )?interval|time between fractions"],
    "cells": ["cells", "(n|no|num|number)( of)? ?cells( seeded| plated| scored)?|(cells )?(seeded|plated|scored)", "n"],
    "colonies": ["colonies", "(n|no|num|number)( of)? ?colonies|colon(y|ies) (count|counted|number)s?"],
    "colonies_max": ["colonies max"],
    "experiment": ["experiment", "exp|expt|experiment (id|no|number)"],
    "aberrations": ["aberrations", "dicentrics|dic|ca|(chromosom(e|al)|n|no|number of) aberrations|micronuclei"],
    "controlled": ["controlled", "(local |tumou?r )?control|cured|(n|number) controlled"],
    "dispersion_index": ["dispersion index"],
    "tumours": ["tumou?rs", "patients|treated|animals|n"],
    "fraction": ["fraction", "surviv(ing|al) fraction|sf|fraction surviving", "surv|survival|viability"],
    "sd": ["sd", "std|stdev|standard deviation"],
    "time": [
        "time",
        "durations?|exit|age ?out|age (at )?(exit|end (of )?follow ?up)|(survival|event|follow ?up) time|lower bound|stop|timestamp",
        "t|hours",
    ],
    "event": ["event", "event observed|observed|status|is case|dead|died|failure", "e"],
    "entry": ["entry", "age ?in|age (at )?entry|entry (time|age)|start"],
    "time_max": ["time max", "upper bound"],
    "unit": ["unit", "(unit|node|server|machine|asset|device|component|equipment)( id| name| no)?"],
    "failed": [
        "failed",
        "(failed|down) at|(failure|fault|outage|down) (time|start|date)|failure|down|start( time| date)?",
    ],
    "repaired": ["repaired", "(repaired|restored|up) at|(repair|fault|outage) end|restored|up|end( time| date)?"],
    "change": ["change|event type|action|transition"],
    "type": ["(failure |fault )?type|failure mode"],
    "system": ["system( id)?"],
    "weight": ["weights?"],
    # A role with no spellings here is found only once the kind of table is known, or when the user names its column.
    "lower": [],  # the lower limit of a rate's interval
    "upper": [],
    "duration": [],  # the time since entry
    "birth": [],
    "exposure": ["exposure", "dose ?rate"],
    "exposure_from": ["exposure from", "age (begin|start)( of)? exposure|exposure (start|begin)"],
    "exposure_to": ["exposure to", "age end( of)? exposure|exposure end"],
    "exposure_at": [],
    "exposure_duration": [],
    "time_since_exposure": [],
    "exposure_year": [],  # the calendar year of exposure
    "mean_age": [],
    "event_time": [],  # the time of the event, which is blank if there was none
}
_CLOCK = "hours?|hrs?|days?|weeks?|months?|years?|yrs?|minutes?|cycles|miles|km"
_WHEN = "(date|time|age)"
_BEGAN = "(entry|enrol?l?ment|diagnosis|dx|randomi[sz]ation|start|begin|install(ation)?|in service|surgery)"
_ENDED = "(exit|end|stop|last (contact|seen|follow ?up|visit)|event|failure|removal)"
_SCHEDULE = {
    "dose": ["doses|radiation|irradiation|dosis|dose level"],
    "dose_rate": ["dr|rate"],
    "fractions": ["n ?frac(tions)?|fraction (number|count)|frac"],
    "gap": ["split( time| interval)?|time between doses|recovery time"],
}
# Spellings that are safe only once the kind of table is known, by kind. They rank after those in ROLES.
_FURTHER: dict[str, dict[str, list[str]]] = {
    "incidence": {
        "age": ["single year ages?|age (name|label)|agegr\\w*|age ?(cat|cut|grp|gp)\\w*|age (group|band) \\w+"],
        "cases": ["n ?(cases|deaths|events)|incidences|registrations|observed|obs|numerator|dx|(number|no) of deaths"],
        "person_years": ["exposures?( to risk)?|person ?time|py ?r\\w*|denominator|pop(ulation)? (size|count|estimate)|popn"],
        "rate": ["(age specific )?death rates?|mx|asir|middle|estimate"],
        "period": ["year \\w+|\\w+ year|calendar time"],
        "lower": ["(rate )?(95 )?(ci )?(lower|low|lo|lcl|lci|ll|lb)( (95|ci|cl|limit|bound|confidence|interval))*( 95)?"],
        "upper": ["(rate )?(95 )?(ci )?(upper|high|hi|ucl|uci|ul|ub)( (95|ci|cl|limit|bound|confidence|interval))*( 95)?"],
    },
    "event-times": {
        "time": [
            f"t ?stop|t ?end|futime|surv ?time|aval|ttf|tte|life ?(time|span)?|(failure|life|run|operating) ?times?|"
            f"time to \\w+|({_CLOCK}) to \\w+|follow ?up|(os|pfs|dfs)( time)?|survival|{_ENDED} {_WHEN}|{_WHEN} (of |at )?{_ENDED}",
            f"left|lower( bound)?|l|time ?1|end|{_CLOCK}",
        ],
        "time_max": ["right|upper( bound)?|u|r|time ?2"],
        "entry": [f"t ?start|t ?0|enter|late entry|left trunc\\w*|{_BEGAN} {_WHEN}|(date|time) (of |at )?{_BEGAN}|age (at )?start"],
        "event": [
            "(vital|os|pfs|dfs|event|failure|survival) ?(status|indicator|flag)|fustat|events|death|delta|failed|state|outcome|f s",
            "(is |right )?censored|cnsr|cens|censor(ing)?( flag| indicator| status| code)?|suspended",
        ],
        "weight": ["quantity|qty|freq(uency)?|(number|no|n) (of |in )?(units|items|state|subjects)|case weights?", "counts?|n|number"],
        "birth": ["birth( ?date)?|date of birth|dob|born"],
    },
    EXPOSURES: {
        "exposure": ["(mean )?(exposure rate|dose rate|intensity)|((n|no|num|number)( of)? )?cig(arette)?s( a)?|cpd", "(mean )?dose"],
        "exposure_from": ["age (at )?(first exposure|(start(ed|ing)?|began)( of)? (exposure|smoking))|(smoking|exposure) start age"],
        "exposure_to": ["age (at )?(quit(ting)?|cessation|stopp(ed|ing)|(last|end of) exposure)( smoking)?|(quit|cessation) age"],
        "exposure_at": ["exposure at", "(mean )?age (at )?(exposure|irradiation)|exposure age|age ?x|age ?atb"],
        "exposure_duration": [
            "(exposure|smoking) duration|duration( of)? (exposure|smoking)|years (of )?(exposed|exposure|smoked|smoking)",
            "duration",
        ],
        "time_since_exposure": ["(time|years) since (last )?(exposure|quit(ting)?|cessation)|tsx|tse"],
        "exposure_year": ["exposure year|year of exposure"],
        "mean_age": ["(mean|average) (attained )?age|(attained )?age mean", "attained age"],
    },
    "colonies": _SCHEDULE | {
        "cells": ["cell( number| count)?|seeding( density)?|cells per (dish|well|plate)"],
        "colonies": ["colony|clones|cfu|colonies (per \\w+|formed|scored|observed)"],
    },
    "aberrations": _SCHEDULE | {
        "cells": ["cell|metaphases|(total|scored) cells|cells (analy[sz]ed|counted)"],
        "aberrations": ["aberr?|dics|dicentric|dic(entrics)? (and )?r(ings)?|mn|translocations|total (aberrations|dicentrics)", "x"],
    },
    "tumour-control": _SCHEDULE | {
        "tumours": ["total|mice|at risk|irradiated|(number|no|n) (of )?(tumou?rs|patients|animals|mice)"],
        "controlled": ["cures|tumou?rs (controlled|cured)"],
    },
    "surviving-fraction": _SCHEDULE | {
        "fraction": ["(mean|average|relative|cell|clonogenic) (sf|survival|viability|surviving fraction)|(sf|survival) mean|viable"],
        "sd": ["(\\w+ )?(sem|se|sd|stdev|std ?err(or)?|standard error( of( the)? mean)?|errors?|err)( (of )?\\w+)?"],
    },
}  # fmt: skip
_ANY_SPELLING = re.compile(
    "|".join(
        spelling for roles in (ROLES, *_FURTHER.values()) for spellings in roles.values() for spelling in spellings
    )
)
_IDENTIFIER = r"(\w+ )?(id|no|number)|column 1|unnamed 0|x|obs|unit|subject|patient|item|serial|usubjid"

# A header may carry a unit without brackets, as in "dose in Gy". The spellings in ROLES allow one only for a role
# that is measured in units. Those in _FURTHER allow one for any role, including the units of a clock.
_MEASURED_ROLES = ("dose", "dose_per_fraction", "dose_rate", "gap", "fraction", "sd", "time")
_MEASURED_UNIT = re.compile(
    r"^(percent|pct) |( (in|per|[cmk]? ?gy|gray|k?rads?|s|sec|mins?|minutes|h|hrs?|hours?|days?|percent|pct|1))+$"
)
_ANY_UNIT = re.compile(rf"( (in|per|[cmk]?gy|h|percent|pct|{_CLOCK}))+$")

# Longer text is prose, on which the patterns would only waste time.
_LONGEST_RANKED = 150
PROSE_LENGTH = 120
_CACHED_HEADERS = 20_000


def words(header: str) -> str:
    """Return the words of a header in lower case, without punctuation or anything in brackets."""
    unbracketed = re.sub(r"\(.*?\)|\[.*?\]", " ", header)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unbracketed)  # DoseRate becomes Dose Rate
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


@lru_cache(maxsize=_CACHED_HEADERS)
def rank(header: str, role: str, kind: str | None = None) -> int | None:
    """Return how good a name the header is for the role, 0 being best, or None if it is not a name for it.

    Giving the `kind` of table allows more names.
    """
    if len(header) > _LONGEST_RANKED:
        return None
    text = words(header)
    bare_text = _MEASURED_UNIT.sub("", text) if role in _MEASURED_ROLES else text
    for position, spelling in enumerate(ROLES[role]):
        if re.fullmatch(spelling, bare_text):
            return position
    further_spellings = _FURTHER.get(str(kind), {}).get(role, [])
    for position, spelling in enumerate(further_spellings, start=len(ROLES[role])):
        if re.fullmatch(spelling, text) or re.fullmatch(spelling, _ANY_UNIT.sub("", text)):
            return position
    return None


def names_role(header: str, role: str, kind: str | None = None) -> bool:
    """Return whether the header is a name for the role, in this `kind` of table if one is given."""
    return rank(header, role, kind) is not None


@lru_cache(maxsize=_CACHED_HEADERS)
def is_known(header: str) -> bool:
    """Return whether the header is a name for some role in some kind of table."""
    if len(header) >= PROSE_LENGTH or not re.search(r"[^\W\d]", header):
        return False
    text = words(header)
    forms = (text, _MEASURED_UNIT.sub("", text), _ANY_UNIT.sub("", text))
    return any(_ANY_SPELLING.fullmatch(form) for form in forms)


def is_identifier(header: str) -> bool:
    """Return whether the header is that of a column that identifies individuals or numbers the rows."""
    return bool(re.fullmatch(_IDENTIFIER, words(header)))

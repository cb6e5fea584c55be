"""The roles a column can play, and the headers that people give them."""

import re
from functools import lru_cache

# Within a role, earlier spellings win over later ones; `|` separates spellings that are equally good.
ROLES: dict[str, list[str]] = {
    "age_from": ["age from", "age (start|lower|low|lo|min|begin)|(start|lower|min|from) age"],
    "age_to": ["age to", "age (end|upper|high|hi|max)|(end|upper|max|to) age"],
    "age": [
        "age ?(groups?|bands?|class|range|category|at diagnosis)|ages?|(\\w+ year )age groups?",
        "age recode.*",
    ],
    "cases": [
        "cases",
        "counts?|(number|no|n) (of )?cases|new cases|case count|incident cases|deaths|events",
        "d",
    ],
    "cases_max": ["cases max"],
    "person_years": ["person ?years?( at risk)?|pyrs?|pys?|pyears", "population( at risk)?|pop", "y"],
    "rate": ["(age specific |crude |incidence |mortality )?rates?( per [\\d k]+| per million)?|incidence"],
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
    "lower": [],  # of a rate's interval
    "upper": [],
    "duration": [],  # since entry
    "birth": [],
    "exposure": ["exposure", "dose ?rate"],
    "exposure_from": ["exposure from", "age (begin|start)( of)? exposure|exposure (start|begin)"],
    "exposure_to": ["exposure to", "age end( of)? exposure|exposure end"],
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
# Names that are safe only once the kind of table is known. They come after those above.
FURTHER: dict[str, dict[str, list[str]]] = {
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
_MEASURED = ("dose", "dose_per_fraction", "dose_rate", "gap", "fraction", "sd", "time")
_ANY_UNIT = re.compile(rf"( (in|per|[cmk]?gy|h|percent|pct|{_CLOCK}))+$")
_ANY_ROLE = re.compile(
    "|".join(each for roles in (ROLES, *FURTHER.values()) for some in roles.values() for each in some)
)
_UNIT = re.compile(
    r"^(percent|pct) |( (in|per|[cmk]? ?gy|gray|k?rads?|s|sec|mins?|minutes|h|hrs?|hours?|days?|percent|pct|1))+$"
)


def words(header: str) -> str:
    """A header without its case, punctuation, or units in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", header))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


@lru_cache(maxsize=20_000)
def rank(header: str, role: str, kind: str | None = None) -> int | None:
    """How good a name this is for the role, 0 being best; None if it is not one. A `kind` of table allows more names."""
    if len(header) > 150:
        return None
    text, spellings = words(header), ROLES[role] + FURTHER.get(str(kind), {}).get(role, [])
    forms = [_UNIT.sub("", text) if role in _MEASURED else text] * len(ROLES[role])
    forms += [text] * (len(spellings) - len(forms))
    for n, (pattern, form) in enumerate(zip(spellings, forms, strict=True)):
        if re.fullmatch(pattern, form) or (n >= len(ROLES[role]) and re.fullmatch(pattern, _ANY_UNIT.sub("", form))):
            return n
    return None


@lru_cache(maxsize=20_000)
def is_known(header: str) -> bool:
    """Whether it names some role."""
    if len(header) >= 120 or not re.search(r"[^\W\d]", header):
        return False
    text = words(header)
    return any(_ANY_ROLE.fullmatch(form) for form in (text, _UNIT.sub("", text), _ANY_UNIT.sub("", text)))

"""The roles a column can play, and the headers that people give them."""

import re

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
    "exposure": ["exposure", "dose ?rate"],
    "exposure_from": ["exposure from", "age (begin|start)( of)? exposure|exposure (start|begin)"],
    "exposure_to": ["exposure to", "age end( of)? exposure|exposure end"],
}
_UNIT = re.compile(
    r"^(percent|pct) |( (in|per|[cmk]? ?gy|gray|k?rads?|s|sec|mins?|minutes|h|hrs?|hours?|days?|percent|pct|1))+$"
)


def words(header: str) -> str:
    """A header without its case, punctuation, or units in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", header))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def rank(header: str, role: str) -> int | None:
    """How good a name this is for the role, 0 being best; None if it is not one."""
    text = words(header)
    text = (
        _UNIT.sub("", text)
        if role in ("dose", "dose_per_fraction", "dose_rate", "gap", "fraction", "sd", "time")
        else text
    )
    return next((n for n, spellings in enumerate(ROLES[role]) if re.fullmatch(spellings, text)), None)


def is_known(header: str) -> bool:
    return len(header) < 120 and any(rank(header, role) is not None for role in ROLES)

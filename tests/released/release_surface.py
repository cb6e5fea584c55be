"""The public surface as plain data, and the ways in which one surface can break programs written for another."""

import contextlib
import inspect
import json
import os
import re
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import pandas as pd
from release_cases import BRIEF, ONE_PERIOD, SAVED, command, quietly, variables

import infer
import likelihoods as lk

MODULES = {"infer": infer, "likelihoods": lk, "likelihoods.math": lk.math}
PROTOCOLS = ("__len__", "__getitem__", "__contains__", "__iter__", "__call__", "_repr_html_")
VALUE = "value"
# Their constructors take private parts, so only the package calls them.
MADE_BY_THE_PACKAGE = ("infer.Fit", "infer.StageCount", "infer.Contrast", "infer.DoseEstimate", "infer.Suggestion")

READING = (
    *("kind", "where", "columns", "units", "decimal", "encoding", "sheet", "dictionary"),
    *("ages", "open_end", "population", "fleet", "window", "dates", "too_many"),
)
# A signature may lose its ** by naming all of these. Any other ** takes names from the user's model or data, and stays.
KEYWORDS = {
    "infer.read": READING,
    "infer.load_dataset": READING,
    "infer.RepairLog": ("fleet", "window"),
    "infer.EventTimes": (
        *("source", "notices", "time", "event", "entry", "time_max", "weight"),
        *("durations", "weights", "lower_bound", "upper_bound"),
    ),
    **{f"infer.{name}": () for name in ("Incidence", "Colonies", "SurvivingFraction", "Aberrations", "TumourControl")},
}


# Python


def arguments_of(function, skip=0):
    """As in a `def`, one entry for each argument or marker: ["a", "/", "b=1", "*", "c=None", "**options"]."""
    found, before = [], None
    for each in list(inspect.signature(function).parameters.values())[skip:]:
        if before == each.POSITIONAL_ONLY != each.kind:
            found.append("/")
        if each.kind == each.KEYWORD_ONLY and before not in (each.KEYWORD_ONLY, each.VAR_POSITIONAL):
            found.append("*")
        found.append(str(each.replace(annotation=each.empty)))
        before = each.kind
    return found + ["/"] * (before == inspect.Parameter.POSITIONAL_ONLY)


def members_of(kind, instance=None):
    """Each method's arguments, or "value". Some attributes show only on an instance."""
    builtin = {name for base in kind.__mro__ if base.__module__ == "builtins" for name in vars(base)}
    found = {}
    for name in sorted({*dir(kind), *dir(instance)} - builtin):
        if name.startswith("_") and name not in PROTOCOLS:
            continue
        if callable(member := getattr(kind, name, None)) and not isinstance(member, type):
            bound = isinstance(inspect.getattr_static(kind, name), staticmethod | classmethod)
            found[name] = arguments_of(member, skip=not bound)
        else:
            found[name] = VALUE
    return found


def python_surface(instances):
    """Every export by its full name. A class lists the members that differ from those of its exported bases."""
    exports = {f"{prefix}.{name}": getattr(each, name) for prefix, each in MODULES.items() for name in each.__all__}
    names = {each: name for name, each in exports.items() if isinstance(each, type)}
    examples, found = {type(each): each for each in instances}, {}
    for name, each in sorted(exports.items()):
        if not isinstance(each, type):
            found[name] = {"call": arguments_of(each)} if callable(each) else {}
            if name.startswith("likelihoods.math.") and found[name] == {"call": ["*values"]}:
                found[name] = {"call": ["x", "/"]}  # a wrapper's signature: the function takes one value
            continue
        bases = [base for base in each.__mro__[1:-1] if base in names or base.__module__ == "builtins"]
        inherited = {k: v for base in bases[::-1] if base in names for k, v in members_of(base).items()}
        found[name] = {
            "bases": [names.get(base, base.__name__) for base in bases],
            "members": {k: v for k, v in members_of(each, examples.get(each)).items() if inherited.get(k) != v},
        }
        if name not in MADE_BY_THE_PACKAGE and not issubclass(each, Exception):
            found[name]["call"] = arguments_of(each)
    return found


def _parsed(arguments):
    """The names that may be given by position, those that may be given by keyword, and each name's default."""
    by_position, by_keyword, defaults, starred = [], set(), {}, False
    for text in arguments:
        name, _, default = text.partition("=")
        if text == "/":
            by_keyword.clear()
        elif text.startswith("*"):
            starred = True
        else:
            by_position += [] if starred else [name]
            by_keyword.add(name)
            defaults[name] = default
    return by_position, by_keyword, defaults


def _takes(arguments, stars):
    return any(re.match(rf"\*{{{stars}}}\w", text) for text in arguments)


def broken_calls(old, new, keywords=None):
    """Why a call that suited the old arguments might fail, or mean something else, with the new."""
    (old_order, old_names, old_defaults), (order, names, defaults) = _parsed(old), _parsed(new)
    now = {name: name for name in old_names if name in names}
    found = [f"{name} is no longer a keyword" for name in sorted(old_names - names)]
    for n, name in enumerate(old_order):
        if n >= len(order) or (name in old_names and order[n] != name):
            found.append(f"{name} is no longer at position {n}")
        else:
            now[name] = order[n]
    found += [
        f"the default of {name} is no longer {default}"
        for name, default in old_defaults.items()
        if default and name in now and defaults[now[name]] != default
    ]
    found += [f"{name} is new and required" for name in defaults if not defaults[name] and name not in now.values()]
    if _takes(old, 1) and not (_takes(new, 1) and len(order) == len(old_order)):
        found.append("further positional arguments are no longer taken as they were")
    if _takes(old, 2) and not _takes(new, 2) and (keywords is None or not set(keywords) <= names):
        found.append("further keywords are no longer taken")
    return found


def _all_members(surface, name):
    owners = [*surface[name].get("bases", [])[::-1], name]
    return {k: v for owner in owners for k, v in surface.get(owner, {}).get("members", {}).items()}


def broken_python(old, new):
    found = []
    for name, then in old.items():
        if (now := new.get(name)) is None or not set(then) <= set(now):
            found.append(f"{name} is gone, or is another kind of thing")
            continue
        found += [f"{name} is no longer a {base}" for base in then.get("bases", ()) if base not in now["bases"]]
        if "call" in then:
            found += [f"{name}: {why}" for why in broken_calls(then["call"], now["call"], KEYWORDS.get(name))]
        members = _all_members(new, name)
        for member, was in _all_members(old, name).items():
            if member not in members:
                found.append(f"{name}.{member} is gone")
            elif (was == VALUE) != (members[member] == VALUE):
                found.append(f"{name}.{member} is no longer a {'value' if was == VALUE else 'method'}")
            elif was != VALUE:
                found += [f"{name}.{member}: {why}" for why in broken_calls(was, members[member])]
    return found


# The command line


def _help(line):
    with mock.patch.dict(os.environ, COLUMNS="2000", NO_COLOR="1"):
        status, text = command(f"{line} --help")
    assert status == 0, line
    return text


def command_surface():
    """For each command, what it requires, and for each flag its choices, "value" or "switch"."""
    found = {}
    for name in re.findall(r"^    (\w[\w-]*)", _help(""), re.MULTILINE):
        text, flags = _help(name), {}
        for entry in re.findall(r"^  (-\S+(?: \S+)*)", text, re.MULTILINE):
            choices = re.search(r"\{(.*?)\}", entry)
            takes = choices[1].split(",") if choices else VALUE if re.search(r" [^-]", entry) else "switch"
            flags |= dict.fromkeys(re.findall(r"(?:^|, )(--?[\w-]+)", entry), takes)
        usage = text.split("\n\n")[0].split(name, 1)[1]
        while (shorter := re.sub(r"\[[^][]*\]", "", usage)) != usage:
            usage = shorter
        found[name] = {"required": re.findall(r"(?<!\S)--[\w-]+", usage), "flags": flags}
    return found


def broken_commands(old, new):
    found = [f"{name} is gone" for name in old if name not in new]
    for name in (name for name in old if name in new):
        found += [f"{name} now requires {flag}" for flag in new[name]["required"] if flag not in old[name]["required"]]
        for flag, took in old[name]["flags"].items():
            takes = new[name]["flags"].get(flag)
            if not (set(took) <= set(takes) if isinstance(took, list) and isinstance(takes, list) else took == takes):
                found.append(f"{name} {flag} took {took}, and now {takes}")
    return found


# Results

_FIT = "fit survival --model linear-quadratic"
_BRIEF = " ".join(f"--{name} {value}" for name, value in BRIEF.items())
_STAGES = "italian-bladder --where period=1955 --model armitage-doll --stages 5-6"
_FEW_DISTORTIONS = {"frailty": 0, "background": 0, "drift": 0, "missed": 0}  # each one left in costs a further fit
_SET_FEW = " ".join(f"--set {name}={value}" for name, value in _FEW_DISTORTIONS.items())
# A made-up calibration curve, and the cells of a made-up case with 0, 1, 2 and 3 aberrations.
_CURVE = {"coefficients": [0.001, 0.02, 0.06], "covariance": [[2e-7, 0, 0], [0, 3e-5, 0], [0, 0, 2e-5]]}
_CELLS = [410, 70, 16, 4]
COMMANDS = {  # in order: some read what others wrote
    "fit mle": "fit rats --model weibull --method mle --out good.nc --json",
    "fit nuts": f"{_FIT} {_BRIEF} --out brief.nc --json",
    "compare mle": f"compare {_STAGES} --noise poisson --method mle --json",
    "compare nuts": f"compare {_STAGES} {_BRIEF} --json",
    "batch": f"batch {_STAGES} --by period --noise poisson --method mle --workers 1 --out groups --json",
    "read": "read danish-lung --json",
    "predict": "predict good.nc --at time=80,100 --json",
    "predict from a failed fit": "predict brief.nc --at dose=2 --json",
    "report": "report good.nc --out good.html",
    "models": "models --json",
    "datasets": "datasets --json",
    "missing file": "read missing.csv",
    "missing fit": "predict missing.nc",
    "unknown model": "fit rats --model nonesuch",
    "unknown flag": "read rats --nonesuch",
    "no command": "",
    "stages": f"stages italian-bladder --where period=1955 {_SET_FEW} {_BRIEF} --out count.nc --json",
    "stages of the wrong table": "stages survival",
    "fit by group": "fit rats --model weibull --vary scale=rx --method mle --out groups.nc",
    "contrast": "contrast groups.nc --by rx --reference 0 --json",
    "contrast of what does not vary": "contrast good.nc --by rx",
    "dose": "dose curve.json cases.csv --json",
    "dose partial": "dose curve.json cases.csv --exposure partial --json",
    "dose from the wrong fit": "dose good.nc cases.csv",
    "fit a dose response": f"{_FIT} --method mle --out response.nc",
    "plan": "plan response.nc --dose 60 --fractions 30 --survival 0.1 --cells 1e6 --control 0.9 --json",
    "plan from a failed fit": "plan brief.nc --dose 2 --json",
    "plan from the wrong fit": "plan good.nc --dose 2",
    "suggest": "suggest response.nc --for beta --count 8 --json",
    "suggest an unknown target": "suggest response.nc --for nonesuch",
}


def keys_of(value, prefix=""):
    """The path to every key, at any depth."""
    if isinstance(value, list):
        return sorted({key for entry in value for key in keys_of(entry, f"{prefix}[]")})
    if not isinstance(value, dict):
        return []
    if prefix == "probabilities":  # its keys are the counts of stages that happened to be drawn
        return []
    paths = {f"{prefix}.{name}".lstrip("."): entry for name, entry in value.items()}
    return sorted({key for path, entry in paths.items() for key in keys_of(entry, path) or [path]})


def command_results(folder):
    """Run the commands in an empty folder: their exit statuses, and the names in what they print and write."""
    statuses, names = {}, {}
    with contextlib.chdir(folder):
        Path("curve.json").write_text(json.dumps(_CURVE))
        pd.DataFrame([["A", *_CELLS]], columns=["id", "C0", "C1", "C2", "C3"]).to_csv("cases.csv", index=False)
        for label, line in COMMANDS.items():
            statuses[label], out = command(line)
            if "--json" in line:
                names[f"{label} --json"] = keys_of(printed := json.loads(out))
            if label in ("models", "datasets"):
                names[label] = [entry["name"] for entry in printed]
            if label == "plan":
                names["plan rows"] = [row["quantity"] for row in printed]
        names["summary.csv"] = list(pd.read_csv("groups/summary.csv"))
        names["batch files"] = sorted(path.name for path in Path("groups").iterdir())
    return statuses, names


@dataclass(frozen=True)
class Results:
    """An example of everything that the Python interface returns. The dicts are keyed by a label."""

    fits: dict
    comparisons: dict
    count: infer.StageCount
    contrasts: dict
    doses: dict
    suggestion: infer.Suggestion


def results(release):
    """Today's results, for each case that the release has a saved fit of."""
    fits = {name: case.fit(release) for name, case in SAVED.items() if (release / "fits" / f"{name}.nc").exists()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", infer.FitWarning)
        contrasts = {"event times": fits["event-times-vary"].contrast("rx")}
        if "factor-and-number" in fits:
            contrasts["incidence"] = fits["factor-and-number"].contrast("sex")
        doses = {
            exposure: infer.estimate_dose(fits["aberrations"], _CELLS, exposure=exposure)
            for exposure in ("whole", "partial", "mixed")
        }
        suggestion = _suggestion(fits["colonies"])
    return Results(fits, _comparisons(), _stage_count(), contrasts, doses, suggestion)


@cache
def _suggestion(fit):
    return infer.suggest(fit, "beta", count=8)


@cache
def _stage_count():
    return quietly(infer.count_stages, infer.read("italian-bladder", **ONE_PERIOD), **_FEW_DISTORTIONS, **BRIEF)


@cache
def _comparisons():
    models = [lk.Exponential(), lk.Weibull()]
    return {
        "mle": quietly(infer.compare, models, "rats", method="mle", baselines=False),
        "nuts": quietly(infer.compare, models, "rats", **BRIEF),
    }


def instances_of(results):
    """Objects on which to look for the attributes that their classes do not show."""
    return [
        *results.fits.values(),
        *(fit.data for fit in results.fits.values()),
        *results.comparisons.values(),
        results.count,
        *results.contrasts.values(),
        *results.doses.values(),
        results.suggestion,
        lk.Exposure(2),
        lk.Prior(),
        lk.Parameter(lk.Prior()),
    ]


def result_names(results):
    """The columns, rows, keys and variables of what Python returns."""
    fits = results.fits
    comparisons = results.comparisons
    names = {}
    for label, fit in (fits | {"stage-count": results.count}).items():
        names |= {
            f"{label}: data": list(fit.data.frame),
            f"{label}: summary": list(fit.summary()),
            f"{label}: summary rows": list(fit.summary().index),
            f"{label}: predict": list(fit.predict()),
            f"{label}: residuals": list(fit.residuals()),
            f"{label}: posterior_predictive": list(fit.posterior_predictive(5)),
            f"{label}: idata": variables(fit.idata),
        }
        if label.startswith("pooled"):
            groups = fit.groups()
            names[f"{label}: groups"] = [groups.index.name, *groups]
            names[f"{label}: to_dict"] = keys_of(fit.to_dict())
    for label, contrast in results.contrasts.items():
        names[f"{label}: Contrast.table"] = list(contrast.table)
        names[f"{label}: Contrast quantities"] = list(contrast.table.quantity.unique())
        names[f"{label}: Contrast.to_dict"] = keys_of(contrast.to_dict())
    for exposure, estimate in results.doses.items():
        names[f"{exposure}: DoseEstimate.cases"] = list(estimate.cases)
        names[f"{exposure}: DoseEstimate.to_dict"] = keys_of(estimate.to_dict())
    for method, comparison in comparisons.items():
        names[f"{method}: ranking"] = [comparison.ranking.index.name, *comparison.ranking]
        names[f"{method}: Comparison.to_dict"] = keys_of(comparison.to_dict())
        names[f"{method}: Fit.to_dict"] = keys_of(comparison.fits["Weibull()"].to_dict())
    planned = infer.plan(fits["tumour-control"], lk.Exposure(60, fractions=30), control=0.9)
    for_tissue = infer.plan(fits["colonies"], lk.Exposure(20, fractions=10), cells=100, units=50, survival=0.1)
    return names | {
        "Comparison.predict": list(comparisons["nuts"].predict()),
        "plan": list(planned),
        "plan rows": list(planned.index),
        "plan rows for a tissue": list(for_tissue.index),
        "StageCount.assumptions": list(results.count.assumptions),
        "StageCount.assumptions rows": list(results.count.assumptions.index),
        "StageCount.to_dict": keys_of(results.count.to_dict()),
        "Suggestion.measurements": list(results.suggestion.measurements),
        "Suggestion.to_dict": keys_of(results.suggestion.to_dict()),
    }


def lost_names(old, new):
    """A key that has gained keys of its own, as an empty list may, is not lost."""
    return [
        f"{label}: {name}"
        for label, names in old.items()
        for name in names
        if not any(each == name or each.startswith((f"{name}.", f"{name}[].")) for each in new.get(label, ()))
    ]

"""Build the models that the command line asks for.

1. --model and --stages give the bare models, and --add wraps each of them in further parts.
2. --set and --prior give *settings*: for each name, a number, a list of numbers, a prior, or another name.
3. A setting fixes a model's structure, sets one of its parameters, or sets a parameter that is not the model's, such
   as a dispersion. A name that does none of these in any model is an error.
"""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import likelihoods as lk
from infer.cli.values import number, numbers, pairs
from infer.problem.slots import names_of
from infer.reading.model_files import read_model
from infer.responses import likelihood_for
from infer.responses.options import CHOICES, Given, Options
from infer.support.messages import InputError, listed, notify, unknown
from infer.tables.base import Table
from likelihoods.interface import (
    Count,
    Model,
    Parameter,
    Part,
    Path,
    Prior,
    exported_models,
    kebab,
    parse_prior,
    restored,
    to_spec,
)
from likelihoods.lifetimes.rate_or_law import RateOrLaw

type Setting = float | list[float] | Prior | str  # the last is the name of a parameter or of a model
type Settings = dict[str, Setting]
type _Wrapper = Callable[[Model], Model]
type _PathsByName = dict[str, list[Path]]  # the name of a list of parameters has a path for each entry

_MOST_COUNTS = 100  # in a range of stage counts: each is a fit, so a longer range is surely a typing mistake


def _followed_by(detection: type[Model]) -> _Wrapper:
    """Return a function that adds a time to detection after a model's stages."""
    return lambda stages: lk.InOrder(stages, detection())


def _composed_models() -> dict[str, tuple[str, str, _Wrapper]]:
    """Return the ready names for composed models, each with the inner model's name, a description, and its wrapper."""
    detections: dict[str, type[Model]] = {
        "logistic": lk.LogisticClone,
        "weibull": lk.Weibull,
        "gamma": lk.Gamma,
        "lag": lk.Fixed,
    }
    composed = {}
    for prefix, inner in (("stages", "armitage-doll"), ("moolgavkar", "moolgavkar")):
        for suffix, detection in detections.items():
            description = f"{inner}, then {kebab(detection.__name__)} as the time to detection."
            composed[f"{prefix}-{suffix}"] = (inner, description, _followed_by(detection))
    for inner in ("armitage-doll", "moolgavkar", "clonal-expansion"):
        composed[f"exposed-{inner}"] = (inner, f"{inner} with an exposure history.", lk.Exposed)
    return composed


COMPOSED = _composed_models()

# What --add can wrap a lifetime in, innermost first.
ADDITIONS: dict[str, _Wrapper] = {
    "senescence": lk.Senescence,
    "frailty": lk.Frailty,
    "susceptible": lk.Susceptible,
    "lag": _followed_by(lk.Fixed),
    "background": lambda life: lk.AnyOf(life, lk.Exponential()),
}


def named_models() -> dict[str, type[Model]]:
    """Return the classes of model that a name is enough to make, by their names on the command line."""

    def needs_parts(kind: type[Model]) -> bool:
        return any(isinstance(field, Part) and field.missing is None for field in kind.declared_fields.values())

    return {kebab(name): kind for name, kind in exported_models().items() if not needs_parts(kind)}


def choices_of(options: Namespace) -> dict[str, str | None]:
    """Return the word given for each choice of a fit, such as --noise. The flag for `drift_to` is --drift."""
    return {name: getattr(options, name.removesuffix("_to"), None) for name in CHOICES}


def build(options: Namespace, table: Table) -> tuple[list[Model], dict[str, Given]]:
    """Return every model that is asked for, and the settings of the parameters that are not the models'."""
    settings = settings_of(options)
    counts = numbers("--stages", options.stages, most=_MOST_COUNTS) if options.stages else []
    declared_names = _formula_parameters(options.vary)
    # The likelihood is told the names of the settings, because naming a parameter can switch it on.
    fit_options = replace(Options.of(choices_of(options)), parameters=dict.fromkeys(settings))

    models = []
    model_setting_names: set[str] = set()
    for name in dict.fromkeys(options.model):
        for bare_model in _bare_models(name, counts, settings):
            likelihood = likelihood_for(table, _with_additions(bare_model, options.add), fit_options)
            declared_names |= {declaration.name for declaration in likelihood.declarations()}
            model, accepted_names = _with_settings(likelihood.model, settings)
            models.append(model)
            model_setting_names |= accepted_names

    valid_names = model_setting_names | declared_names
    for name in settings:
        if name not in valid_names:
            raise unknown("parameter", name, sorted(valid_names))
    if counts and not any(_has_stages(model) for model in models):
        raise InputError(f"{options.model[0]} has no stages. Leave out --stages.")
    declared_settings = {name: value for name, value in settings.items() if name in declared_names}
    return models, Options.of(declared_settings).parameters


def _formula_parameters(vary_flags: list[str]) -> set[str]:
    """Return the names of the parameters that the formulas of --vary may add."""
    names = set()
    for varied, _ in pairs("--vary", vary_flags):
        names |= {f"{varied}_effect", f"{varied}_spread", "correlation"}
    return names


def settings_of(options: Namespace) -> Settings:
    """Return what --prior and --set give for each name."""
    given: list[tuple[str, Setting]] = [(name, parse_prior(text)) for name, text in pairs("--prior", options.prior)]
    given += [(name, _parse_setting(text)) for name, text in pairs("--set", options.set)]
    for name, times_given in Counter(name for name, _ in given).items():
        if times_given > 1:
            raise InputError(f"{name} is given twice by --set or --prior. Give it once.")
    return dict(given)


def _parse_setting(text: str) -> Setting:
    """Parse the value of one --set: a number, or a list such as `1,2` or `[1]`. Anything else stays text."""
    entries = []
    for part in text.strip("[]").split(","):
        entry = number(part)
        if entry is None:
            return text
        entries.append(entry)
    is_list = len(entries) > 1 or "[" in text
    return entries if is_list else entries[0]


# The structure of a model


def _bare_models(name: str, counts: list[float], settings: Settings) -> list[Model]:
    """Return the model of this name for each count of stages, with only the settings that fix its structure."""
    if not name.lower().endswith(".toml") and ":" in name:  # counts for this model alone, as in clonal-expansion:2-3
        name, _, counts_text = name.partition(":")
        counts = numbers(f"--model {name}:", counts_text, most=_MOST_COUNTS)
    if name.lower().endswith(".toml"):
        return [read_model(name)]
    if name in COMPOSED:
        inner, _, wrap = COMPOSED[name]
        return [wrap(model) for model in _bare_models(inner, counts, settings)]

    kind = _model_class(name)
    arguments = _structural_arguments(kind, settings)
    count_name = _count_argument(kind)
    if count_name is None or not counts:
        return [kind(**arguments)]
    if count_name in settings:
        raise InputError(f"{count_name} is given both by --stages and by --set or --prior. Give it once.")
    field = kind.declared_fields[count_name]
    # If every count is too small, all are kept, and the model itself refuses them.
    if isinstance(field, Count) and min(counts) < field.least <= max(counts):
        notify([f"{name} needs at least {field.least} {count_name}, so fewer are not tried."])
        counts = [count for count in counts if count >= field.least]
    return [kind(**arguments, **{count_name: count}) for count in dict.fromkeys(counts)]


def _model_class(name: str) -> type[Model]:
    """Return the class of model that has this name, or raise an InputError."""
    if "," in name:
        raise InputError(f"Give --model once for each model: --model {' --model '.join(name.split(','))}")
    classes = named_models()
    if name not in classes:
        raise unknown("model", name, [*classes, *COMPOSED])
    return classes[name]


def _structural_arguments(kind: type[Model], settings: Settings) -> dict[str, Setting | Model | list[Model]]:
    """Return the settings that the constructor needs: counts, lists, whose lengths matter, and inner models."""
    arguments: dict[str, Setting | Model | list[Model]] = {}
    for name, setting in settings.items():
        field = kind.declared_fields.get(name)
        if _names_models(field, setting):
            parts = [_bare_models(part.strip(), [], {})[0] for part in str(setting).split(",")]
            arguments[name] = parts if len(parts) > 1 else parts[0]
        elif isinstance(field, Count) or (field is not None and isinstance(setting, list)):
            arguments[name] = setting
    return arguments


def _names_models(field: object, setting: Setting) -> bool:
    """Return whether a field's setting names inner models, as in repair=gamma,exponential or failure=weibull."""
    if isinstance(field, Part):
        return True
    return isinstance(field, RateOrLaw) and str(setting).split(",")[0].strip() in named_models()


def _count_argument(kind: type[Model]) -> str | None:
    """Return the name of the argument that --stages sets in this class of model, if it has one."""
    other_counts = [
        name
        for name in sorted(kind.size_fields())
        if isinstance(kind.declared_fields[name], Count) and name not in ("units", "bands")  # these are not stages
    ]
    return next((name for name in ("stages", "targets", *other_counts) if name in kind.declared_fields), None)


def _has_stages(model: Model) -> bool:
    """Return whether --stages applies to any part of the model."""
    return any(_count_argument(type(node)) for _, node in model.walk_nodes())


def _with_additions(model: Model, add_flags: list[str]) -> Model:
    """Wrap a model in the parts that --add names. They go in the order of ADDITIONS, however they were typed."""
    names = [name.strip().lower() for flag in add_flags for name in flag.split(",")]
    for name in names:
        if name not in ADDITIONS:
            raise unknown("part for --add", name, ADDITIONS)
    if names and not isinstance(model, lk.Lifetime):
        raise InputError(f"--add wraps a lifetime, and {type(model).__name__} is not one. Leave it out.")
    for name, wrap in ADDITIONS.items():
        if name in names:
            model = wrap(model)
    return model


# The parameters of a model


def _with_settings(model: Model, settings: Settings) -> tuple[Model, set[str]]:
    """Return the model with the settings of its parameters applied, and all the names that it accepts settings for."""
    paths_by_name = _paths_by_name(model, settings)
    value_by_path = {leaf.path: leaf.value for leaf in model.walk_leaves()}
    names = [name for name in settings if name in paths_by_name]
    names.sort(key=lambda name: "[" in name)  # a single entry comes after its whole list, so as to override it

    for name in names:
        setting = settings[name]
        if not isinstance(setting, str):
            paths = paths_by_name[name]
            value_by_path.update(zip(paths, _entries(name, setting, len(paths)), strict=True))

    # Parameters are tied by holding the same Prior object. Ties come last, so that they see the other settings.
    for name in names:
        if isinstance(settings[name], str):
            target = _tie_target(name, settings, paths_by_name)
            if value_by_path[target] is None:
                value_by_path[target] = Prior()
            value_by_path |= dict.fromkeys(paths_by_name[name], value_by_path[target])

    rebuilt = restored(to_spec(model.with_values(value_by_path)), Model)  # the constructors check every value
    return rebuilt, set(paths_by_name) | _structural_names(model, settings)


def _paths_by_name(model: Model, settings: Settings) -> _PathsByName:
    """Return the parameters that each name stands for.

    If a setting has a short name that several parts of the model share, it goes to the first, and the user is told.
    """
    leaves = {leaf.path: leaf for leaf in model.walk_leaves()}
    paths_by_name: _PathsByName = {}
    for path, full_name in names_of(leaves).items():
        for name in {full_name.variable, str(full_name)}:
            paths_by_name.setdefault(name, []).append(path)
    for name in settings:
        if name in paths_by_name:
            continue
        matches = [long_name for long_name in paths_by_name if long_name.endswith(f".{name}")]
        if len(matches) > 1:
            first, *others = matches
            notice = (
                f"{model} has several parameters called {name}; the setting applies to {first}, not {listed(others)}."
            )
            notify([notice])
            paths_by_name[name] = paths_by_name[first]
    return paths_by_name


def _entries(name: str, setting: float | list[float] | Prior, count: int) -> list[float | Prior]:
    """Return a value for each of the `count` parameters of one name. A prior is copied, so that they are not tied."""
    entries: Sequence[float | Prior] = setting if isinstance(setting, list) else [setting] * count
    if len(entries) != count:
        raise InputError(f"--set {name} needs {count} values, not {len(entries)}.")
    return [entry.copy() if isinstance(entry, Prior) else entry for entry in entries]


def _tie_target(name: str, settings: Settings, paths_by_name: _PathsByName) -> Path:
    """Return the parameter that this one is tied to, following any chain such as a=b, b=c to its end."""
    target = str(settings[name])
    visited = {name}
    while isinstance(settings.get(target), str) and target not in visited:
        visited.add(target)
        target = str(settings[target])
    if len(paths_by_name.get(target, [])) != 1:
        scalar_names = [candidate for candidate, paths in paths_by_name.items() if len(paths) == 1]
        advice = unknown("parameter", target, scalar_names)
        raise InputError(f"--set {name}={settings[name]} needs a number or another parameter. {advice}")
    return paths_by_name[target][0]


def _structural_names(model: Model, settings: Settings) -> set[str]:
    """Return the names of the arguments that fix the structure of the model or of its parts."""
    return {
        name
        for _, node in model.walk_nodes()
        for name, field in node.declared_fields.items()
        if not isinstance(field, Parameter) or _names_models(field, settings.get(name, 0.0))
    }

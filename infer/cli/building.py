"""Models from --model, --stages, --add, --set and --prior."""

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


def _then(detection: type[Model]) -> Callable[[Model], Model]:
    return lambda stages: lk.InOrder(stages, detection())


# Ready names for composed models: the inner model's name, a description, and how it is wrapped.
COMPOSED: dict[str, tuple[str, str, Callable[[Model], Model]]] = {
    f"{prefix}-{suffix}": (
        inner,
        f"{inner}, then {kebab(detection.__name__)} as the time to detection.",
        _then(detection),
    )
    for prefix, inner in (("stages", "armitage-doll"), ("moolgavkar", "moolgavkar"))
    for suffix, detection in (
        ("logistic", lk.LogisticClone),
        ("weibull", lk.Weibull),
        ("gamma", lk.Gamma),
        ("lag", lk.Fixed),
    )
} | {
    f"exposed-{inner}": (inner, f"{inner} with an exposure history.", lk.Exposed)
    for inner in ("moolgavkar", "clonal-expansion")
}


# What --add can wrap a lifetime in, innermost first.
ADDITIONS: dict[str, Callable[[Model], Model]] = {
    "senescence": lk.Senescence,
    "frailty": lk.Frailty,
    "susceptible": lk.Susceptible,
    "lag": _then(lk.Fixed),
    "background": lambda life: lk.AnyOf(life, lk.Exponential()),
}


def _added(model: Model, flags: list[str]) -> Model:
    names = [name.strip().lower() for flag in flags for name in flag.split(",")]
    if strange := [name for name in names if name not in ADDITIONS]:
        raise unknown("part for --add", strange[0], ADDITIONS)
    if names and not isinstance(model, lk.Lifetime):
        raise InputError(f"--add wraps a lifetime, and {type(model).__name__} is not one. Leave it out.")
    for name in filter(names.__contains__, ADDITIONS):
        model = ADDITIONS[name](model)
    return model


def named_models() -> dict[str, type[Model]]:
    """The models that a name is enough to make."""

    def needs_parts(kind: type[Model]) -> bool:
        return any(isinstance(field, Part) and field.missing is None for field in kind.declared_fields.values())

    return {kebab(name): kind for name, kind in exported_models().items() if not needs_parts(kind)}


def choices_of(options: Namespace) -> dict[str, str | None]:
    return {name: getattr(options, name.removesuffix("_to"), None) for name in CHOICES}


def build(options: Namespace, table: Table) -> tuple[list[Model], dict[str, Given]]:
    """Every model asked for, and the settings of the observation's parameters."""
    settings = settings_of(options)
    counts = numbers("--stages", options.stages, most=100) if options.stages else []
    models, known = [], {name + end for name, _ in pairs("--vary", options.vary) for end in ("_effect", "_spread")}
    known |= {"correlation"} if options.vary else set()
    observation = set(known)
    choices = replace(
        Options.of(choices_of(options)), parameters=dict.fromkeys(settings)
    )  # a name can switch a parameter on
    for name in dict.fromkeys(options.model):
        for model in _bare(name, counts, settings):
            likelihood = likelihood_for(table, _added(model, options.add), choices)
            declared = {declaration.name for declaration in likelihood.declarations()}
            model, names = _apply(likelihood.model, settings)
            models.append(model)
            observation |= declared
            known |= names | declared
    for name in settings:
        if name not in known:
            raise unknown("parameter", name, sorted(known))
    if counts and not any(_counted(type(node)) for model in models for _, node in model.walk_nodes()):
        raise InputError(f"{options.model[0]} has no stages. Leave out --stages.")
    return models, Options.of({name: value for name, value in settings.items() if name in observation}).parameters


def settings_of(options: Namespace) -> Settings:
    """Each name's number, list of numbers or Prior, or the name of the parameter it is tied to."""
    found: list[tuple[str, Setting]] = [(name, parse_prior(text)) for name, text in pairs("--prior", options.prior)]
    for name, text in pairs("--set", options.set):
        parts = text.strip("[]").split(",")
        values = [value for part in parts if (value := number(part)) is not None]
        found.append(
            (name, text if len(values) < len(parts) else values if len(values) > 1 or "[" in text else values[0])
        )
    if twice := [name for name, count in Counter(name for name, _ in found).items() if count > 1]:
        raise InputError(f"{twice[0]} is given twice by --set or --prior. Give it once.")
    return dict(found)


def _bare(name: str, counts: list[float], settings: Settings) -> list[Model]:
    """The model for each count, with the arguments that fix its structure."""
    if not name.lower().endswith(".toml") and ":" in name:  # this model's own counts, as in clonal-expansion:2-3
        name, _, own = name.partition(":")
        counts = numbers(f"--model {name}:", own, most=100)
    if name.lower().endswith(".toml"):
        return [read_model(name)]
    if name in COMPOSED:
        inner, _, wrap = COMPOSED[name]
        return [wrap(model) for model in _bare(inner, counts, settings)]
    if "," in name:
        raise InputError(f"Give --model once for each model: --model {' --model '.join(name.split(','))}")
    if name not in named_models():
        raise unknown("model", name, [*named_models(), *COMPOSED])
    kind = named_models()[name]
    given: dict[str, Setting | Model | list[Model]] = {
        key: value
        for key, value in settings.items()
        if isinstance(kind.declared_fields.get(key), Count) or (key in kind.declared_fields and isinstance(value, list))
    }
    for key in (key for key, value in settings.items() if _names_laws(kind.declared_fields.get(key), value)):
        laws = [_bare(each.strip(), [], {})[0] for each in str(settings[key]).split(",")]
        given[key] = laws if len(laws) > 1 else laws[0]
    counted = _counted(kind)
    if counted is None or not counts:
        return [kind(**given)]
    if counted in settings:
        raise InputError(f"{counted} is given both by --stages and by --set or --prior. Give it once.")
    if isinstance(field := kind.declared_fields[counted], Count) and min(counts) < field.least <= max(counts):
        notify([f"{name} needs at least {field.least} {counted}, so fewer are not tried."])
        counts = [count for count in counts if count >= field.least]
    return [kind(**given, **{counted: count}) for count in dict.fromkeys(counts)]


def _names_laws(field: object, value: Setting) -> bool:
    """As in repair=gamma,exponential or failure=weibull."""
    return isinstance(field, Part) or (
        isinstance(field, RateOrLaw) and str(value).split(",")[0].strip() in named_models()
    )


def _counted(kind: type[Model]) -> str | None:
    """The argument that --stages sets."""
    sizes = [
        name
        for name in sorted(kind.size_fields())
        if isinstance(kind.declared_fields[name], Count) and name not in ("units", "bands")
    ]
    return next((key for key in ("stages", "targets", *sizes) if key in kind.declared_fields), None)


def _apply(model: Model, settings: Settings) -> tuple[Model, set[str]]:
    """The model with the settings that name its parameters, and all the names it answers to."""
    leaves = {leaf.path: leaf for leaf in model.walk_leaves()}
    paths: dict[str, list[Path]] = {}
    for path, full in names_of(leaves).items():
        for key in {full.variable, str(full)}:
            paths.setdefault(key, []).append(path)
    for name in (name for name in settings if name not in paths):
        if len(meant := [key for key in paths if key.endswith(f".{name}")]) > 1:
            notify(
                [
                    f"{model} has several parameters called {name}; the setting applies to {meant[0]}, not {listed(meant[1:])}."
                ]
            )
            paths[name] = paths[meant[0]]
    values = {path: leaf.value for path, leaf in leaves.items()}
    mine = sorted((name for name in settings if name in paths), key=lambda name: "[" in name)  # entries override lists
    for name in mine:
        if isinstance(value := settings[name], str):
            continue
        entries: Sequence[float | Prior] = value if isinstance(value, list) else [value] * len(paths[name])
        if len(entries) != len(paths[name]):
            raise InputError(f"--set {name} needs {len(paths[name])} values, not {len(entries)}.")
        values |= {
            path: each.copy() if isinstance(each, Prior) else each
            for path, each in zip(paths[name], entries, strict=True)
        }
    for name in (name for name in mine if isinstance(settings[name], str)):
        target, seen = str(settings[name]), {name}
        while isinstance(further := settings.get(target), str) and target not in seen:
            seen.add(target)
            target = further
        if len(paths.get(target, [])) != 1:
            single = [key for key, found in paths.items() if len(found) == 1]
            raise InputError(
                f"--set {name}={settings[name]} needs a number or another parameter. {unknown('parameter', target, single)}"
            )
        shared = values[paths[target][0]] = Prior() if values[paths[target][0]] is None else values[paths[target][0]]
        values |= dict.fromkeys(paths[name], shared)
    structure = {
        key
        for _, node in model.walk_nodes()
        for key, field in node.declared_fields.items()
        if not isinstance(field, Parameter) or _names_laws(field, settings.get(key, 0.0))
    }
    return restored(to_spec(model.with_values(values)), Model), set(
        paths
    ) | structure  # rebuilt, so that every value is checked

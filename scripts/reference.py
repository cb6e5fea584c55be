"""A MkDocs hook: the reference pages from the docstrings, the front page from the README, and the notebooks as downloads."""

import inspect
import re
from functools import cached_property
from pathlib import Path
from typing import TypeAliasType

from mkdocs.structure.files import File

import infer
import likelihoods

ROOT = Path(__file__).resolve().parents[1]
TABLE_MEMBERS = ("upper", "availability")  # the properties of tables that are promised to users
# Users do not call these, so the reference shows no signature for them.
BASE_CLASSES = (likelihoods.Model, likelihoods.Lifetime, likelihoods.DoseResponse, infer.Table)
# A type alias cannot hold a docstring.
ALIASES = {
    "Source": "For annotations: anything that `read` takes. That is a path, the name of a bundled data set, a DataFrame, "
    "a dict of columns or a `Table`."
}


def promised_methods():
    """The names of the methods under each title, from the table in the manual that promises them."""
    manual = (ROOT / "docs/adding-a-model.md").read_text(encoding="utf-8")
    section = manual.split("## What is promised")[1]
    rows = re.findall(r"^\| ([^|]+) \| (`.*`) \|$", section, flags=re.MULTILINE)
    return {title: re.findall(r"`(\w+)`", names) for title, names in rows}


def markdown(docstring):
    """Lines of the form `name: text` become a list, and examples a block of code."""
    text, _, example = (docstring or "").partition(">>>")
    text = re.sub(r"\n {4}(?=\S)", " ", text)
    text = re.sub(r"^([a-z_0-9, ]+): (.*)", r"\n- `\1`: \2\n", text, flags=re.MULTILINE)
    return text.replace("*", r"\*") + (f"\n```pycon\n>>>{example}\n```" if example else "")


def call(name, thing):
    """The signature without its annotations."""
    found = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values() if each.name != "self"]
    return f"{name}{found.replace(parameters=bare, return_annotation=found.empty)}"


def member(owner, name):
    found = inspect.getattr_static(owner, name)
    title = name if isinstance(found, property | cached_property) else call(name, getattr(owner, name))
    return f"**`{title}`**\n\n{markdown(inspect.getdoc(getattr(owner, name)))}"


def arguments(model):
    def words(field):
        unit = getattr(field, "unit", "")
        return "; ".join(
            filter(None, [field.about, unit, f"a list, of length `{field.length}`" if field.length else ""])
        )

    shown = inspect.signature(model).parameters
    return "\n".join(f"- `{name}`: {words(field)}" for name, field in model.declared_fields.items() if name in shown)


def entry(package, name):
    thing = getattr(package, name)
    if isinstance(thing, TypeAliasType):
        return f"## {name}\n\n{ALIASES[name]}"
    is_result = thing.__module__.startswith("infer.results") and inspect.isclass(thing)
    parts = [f"## {name}"]
    if not is_result and thing not in BASE_CLASSES and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        parts.append(f"`{call(f'{package.__name__}.{name}', thing)}`")
    text, *example = markdown(inspect.getdoc(thing)).partition("```pycon")
    described = getattr(thing, "declared_fields", None) and "\n- `" not in text
    parts += [text, arguments(thing) if described else "", "".join(example)]
    if inspect.isclass(thing):
        own = [each for each, value in vars(thing).items() if each[0] != "_" and hasattr(value, "__get__")]
        parts += [member(thing, each) for each in own if is_result or (package is infer and each in TABLE_MEMBERS)]
    return "\n\n".join(parts)


def page(package, opening):
    names = [name for name in package.__all__ if not inspect.ismodule(getattr(package, name))]
    names.sort(key=lambda name: (name[0].isupper(), name))
    return "\n\n".join([f"# {package.__name__}", opening, *(entry(package, name) for name in names)])


def methods():
    models = [each for name in likelihoods.__all__ if inspect.isclass(each := getattr(likelihoods, name))]
    parts = ["# Methods of models"]
    for title, names in promised_methods().items():
        parts.append(f"## {title}")
        for name in names:
            owners = [model for model in [likelihoods.Lifetime, *models] if hasattr(model, name)]
            if likelihoods.DoseResponse in owners:
                parts.append(member(likelihoods.DoseResponse, name))
                continue
            some = "" if owners[0] is likelihoods.Lifetime else f" Of {', '.join(each.__name__ for each in owners)}."
            parts.append(member(owners[0], name) + some)
    return "\n\n".join(parts)


def on_files(files, config):
    imports = "Examples follow `import infer, likelihoods as lk, numpy as np`."
    generated = {
        "index.md": (ROOT / "README.md").read_text().replace("](docs/", "]("),
        "reference/infer.md": page(infer, imports),
        "reference/likelihoods.md": page(
            likelihoods,
            f"{imports} A number fixes a parameter; a `Prior`, or nothing, fits it. See also [their methods](methods.md).",
        ),
        "reference/methods.md": methods(),
    }
    for name, text in generated.items():
        files.append(File.generated(config, name, content=text))
    for path in [*ROOT.glob("notebooks/*.ipynb"), ROOT / "CITATION.cff"]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(text, **_):
    return text.replace("](../notebooks/", "](notebooks/")

"""The commands that list what the package offers."""

from argparse import Namespace
from typing import Any

from infer.cli import printing
from infer.reading.datasets import catalogue


def models(options: Namespace) -> int:
    """List the models that --model accepts, with their parameters."""
    from infer.cli.building import COMPOSED, named_models

    entries: list[dict[str, Any]] = []
    for name, kind in named_models().items():
        about = (kind.__doc__ or "").splitlines()[0]
        parameters = {parameter: field.about for parameter, field in kind.declared_fields.items()}
        entries.append({"name": name, "about": about, "parameters": parameters})
    for name, (_, about, _) in COMPOSED.items():
        entries.append({"name": name, "about": about, "parameters": {}})

    if options.json:
        printing.as_json(entries)
        return 0
    for entry in entries:
        print(f"{entry['name']}: {entry['about']}")
        for parameter, meaning in entry["parameters"].items():
            print(f"    {parameter:16}{meaning}")
        print()
    return 0


def datasets(options: Namespace) -> int:
    """List the example data sets, with their sources and licences."""
    if options.json:
        printing.as_json([{"name": name, **entry} for name, entry in catalogue().items()])
        return 0
    for name, entry in catalogue().items():
        print(f"{name}: {entry['about']}")
        print(f"    {entry['publication']}")
        print(f"    From {entry['package']}; {entry['licence']}")
        print()
    return 0

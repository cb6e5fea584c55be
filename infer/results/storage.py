"""Saved fits: one netCDF file of ArviZ groups, with everything else as JSON in its attributes."""

import hashlib
import json
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from infer.checks.record import Analysis, Record
from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.responses.options import Options
from infer.results.idata import estimate_of
from infer.results.netcdf import as_netcdf
from infer.support.messages import InputError
from infer.tables.base import Table
from infer.terms.calendar import Calendar
from likelihoods import Lifetime
from likelihoods.interface import Model, Prior, restored, to_spec

FORMAT_VERSION = 3
_PARTS = ("model", "options", "priors", "level", "table", "result")  # the attributes that hold JSON


def to_bytes(fit: Analysis, idata: xr.DataTree) -> bytes:
    problem, tree = fit.estimate.problem, idata.copy()
    stated = to_spec(
        {"model": problem.model, "options": problem.options.keywords()}
    )  # together, as they may share a Prior
    parts = {
        "result": fit.record.to_dict(),
        **stated,
        "priors": {name: to_spec(prior) for name, prior in problem.priors.items()},
        "level": problem.refinement,
        "table": problem.table.to_spec(),
    }
    tree.attrs |= {"multihit_format_version": FORMAT_VERSION, "seed": str(fit.record.settings.seed)}
    tree.attrs |= {name: json.dumps(part) for name, part in parts.items()}
    tree.attrs["checksum"] = _checksum(tree.attrs)
    return as_netcdf(tree)


def _checksum(attributes: Mapping[Hashable, str]) -> str:
    return hashlib.sha256(" ".join(attributes[name] for name in _PARTS).encode()).hexdigest()


def _damaged(path: str | Path) -> InputError:
    return InputError(f"{path} is truncated, damaged or not a netCDF file. Copy it again, or run the fit again.")


def opened(path: Path) -> tuple[xr.DataTree, dict[str, Any], int]:
    """The groups, the JSON parts and the format version of a file that is whole."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a saved fit.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as file:
            tree = file.load()
    except Exception:  # damage surfaces as many kinds of error
        raise _damaged(path) from None
    attributes = dict(tree.attrs)
    if (found := attributes.get("multihit_format_version")) is None:
        raise InputError(f"{path} is not a multihit fit. Give a file written by Fit.save or --out.")
    if found not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {found}; this release reads up to {FORMAT_VERSION}. Upgrade multihit."
        )
    try:
        if (found > 1 or "checksum" in attributes) and attributes["checksum"] != _checksum(attributes):
            raise _damaged(path)
        spec = {name: json.loads(attributes[name]) for name in _PARTS}
    except (KeyError, ValueError, TypeError):
        raise _damaged(path) from None
    ours = (*_PARTS, "multihit_format_version", "checksum", "seed")
    tree.attrs = {name: value for name, value in attributes.items() if name not in ours}
    return tree, spec, found


def from_file(path: str | Path) -> tuple[Analysis, xr.DataTree]:
    tree, spec, found = opened(path := Path(path).expanduser())
    try:
        model, keywords = restored([spec["model"], spec["options"]], list)
        priors = {name: restored(prior, Prior) for name, prior in spec["priors"].items()}
        table, options = Table.from_spec(spec["table"]), Options.of(keywords)
        if found < 2:
            options = _from_format_1(model, options, table)
        if found < 3:
            options = _from_format_2(options)
        problem = build_problem(model, table, options, priors, spec["level"])
        return Analysis(estimate_of(problem, tree), _with_roles(Record.from_dict(spec["result"]), problem)), tree
    except InputError:
        raise
    except (KeyError, ValueError, TypeError):
        raise _damaged(path) from None


def _from_format_1(model: Model, options: Options, table: Table) -> Options:
    """With what was then the default spelt out, wherever today's would give the draws another meaning."""
    choices = dict(options.choices)
    if choices.get("adjust") == "cohort":
        then, now = (Calendar(table, "cohort", "cohort", smooth) for smooth in (False, True))
        if then.effects["cohort"].labels != now.effects["cohort"].labels or not np.array_equal(
            then.matrix(), now.matrix()
        ):
            choices["effects"] = "classes"
    if table.kind == "colonies" and options.vary:
        choices["platings"] = "shared"
    if table.kind == "surviving-fraction" and "time" in table and isinstance(model, Lifetime):
        choices["doses"] = "ignored"
    return replace(options, choices=choices)


def _from_format_2(options: Options) -> Options:
    """Return the options with the coding that fixed effects then had: independent priors against the first level."""
    return replace(options, choices=options.choices | {"coding": "reference"}) if options.vary else options


def _with_roles(record: Record, problem: Problem) -> Record:
    """Return the record with each parameter's declared role, which formats 1 and 2 did not keep."""
    roles = {str(slot.name): slot.role for slot in problem.slots}
    rows = {name: replace(row, declared_role=roles.get(name)) for name, row in record.parameters.items()}
    return replace(record, parameters=rows)

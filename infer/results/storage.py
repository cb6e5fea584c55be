"""Saved fits: one netCDF file of ArviZ groups, with everything else as JSON in its attributes.

The problem itself is not saved. It is built again from the model, options, priors and table, and the saved draws are
then attached to it. Where a default has changed since an earlier format, the old default is stated as an option, so that
the draws keep their meaning.
"""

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
# The attributes that hold JSON, in the order of the checksum. "level" is the file's name for `Problem.refinement`.
_PARTS = ("model", "options", "priors", "level", "table", "result")
_OUR_ATTRIBUTES = (*_PARTS, "multihit_format_version", "checksum", "seed")  # any others belong to the ArviZ groups


def to_bytes(fit: Analysis, idata: xr.DataTree) -> bytes:
    """Return the contents of the netCDF file that holds a fit."""
    problem = fit.estimate.problem
    # The model and the options are written in one call, because they may share a Prior.
    model_and_options = to_spec({"model": problem.model, "options": problem.options.keywords()})
    parts = {
        "result": fit.record.to_dict(),
        **model_and_options,
        "priors": {name: to_spec(prior) for name, prior in problem.priors.items()},
        "level": problem.refinement,
        "table": problem.table.to_spec(),
    }
    tree = idata.copy()
    tree.attrs |= {"multihit_format_version": FORMAT_VERSION, "seed": str(fit.record.settings.seed)}
    tree.attrs |= {name: json.dumps(part) for name, part in parts.items()}
    tree.attrs["checksum"] = _checksum(tree.attrs)
    return as_netcdf(tree)


def _checksum(attributes: Mapping[Hashable, str]) -> str:
    """Return a hash of the JSON parts, which shows whether any of them has changed since the file was written."""
    return hashlib.sha256(" ".join(attributes[name] for name in _PARTS).encode()).hexdigest()


def _damaged(path: str | Path) -> InputError:
    return InputError(f"{path} is truncated, damaged or not a netCDF file. Copy it again, or run the fit again.")


def opened(path: Path) -> tuple[xr.DataTree, dict[str, Any], int]:
    """Return a file's ArviZ groups, its JSON parts and its format version. Raises InputError if it cannot be used."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a saved fit.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as file:
            tree = file.load()
    except Exception:  # damage surfaces as many kinds of error
        raise _damaged(path) from None
    attributes = dict(tree.attrs)
    version = _format_version(path, attributes)
    parts = _json_parts(path, attributes, version)
    tree.attrs = {name: value for name, value in attributes.items() if name not in _OUR_ATTRIBUTES}
    return tree, parts, version


def _format_version(path: Path, attributes: Mapping[Hashable, Any]) -> int:
    """Return the format version of a file, if it is one that this release reads."""
    version: int | None = attributes.get("multihit_format_version")
    if version is None:
        raise InputError(f"{path} is not a multihit fit. Give a file written by Fit.save or --out.")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}; this release reads up to {FORMAT_VERSION}. Upgrade multihit."
        )
    return version


def _json_parts(path: Path, attributes: Mapping[Hashable, Any], version: int) -> dict[str, Any]:
    """Return the JSON parts, parsed, if they match their checksum. Only a file of format 1 may lack the checksum."""
    expects_checksum = version > 1 or "checksum" in attributes
    try:
        if expects_checksum and attributes["checksum"] != _checksum(attributes):
            raise _damaged(path)
        return {name: json.loads(attributes[name]) for name in _PARTS}
    except (KeyError, ValueError, TypeError):
        raise _damaged(path) from None


def from_file(path: str | Path) -> tuple[Analysis, xr.DataTree]:
    """Return the fit that a file holds, and its ArviZ groups."""
    path = Path(path).expanduser()
    tree, parts, version = opened(path)
    try:
        problem = _problem_of(parts, version)
        estimate = estimate_of(problem, tree)
        record = _with_roles(Record.from_dict(parts["result"]), problem)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError):
        raise _damaged(path) from None
    return Analysis(estimate, record), tree


def _problem_of(parts: dict[str, Any], version: int) -> Problem:
    """Build again the problem that was fitted, from the JSON parts of a file of this format version."""
    model, keywords = restored([parts["model"], parts["options"]], list)
    priors = {name: restored(prior, Prior) for name, prior in parts["priors"].items()}
    table = Table.from_spec(parts["table"])
    options = Options.of(keywords)
    if version < 2:
        options = _from_format_1(model, options, table)
    if version < 3:
        options = _from_format_2(options, table)
    return build_problem(model, table, options, priors, parts["level"])


def _from_format_1(model: Model, options: Options, table: Table) -> Options:
    """Return the options with the defaults of format 1 stated, wherever today's would give the draws another meaning."""
    choices = dict(options.choices)
    if choices.get("adjust") == "cohort" and _smoothing_changes_cohorts(table):
        choices["effects"] = "classes"
    if table.kind == "colonies" and options.vary:
        choices["platings"] = "shared"
    if table.kind == "surviving-fraction" and "time" in table and isinstance(model, Lifetime):
        choices["doses"] = "ignored"
    return replace(options, choices=choices)


def _smoothing_changes_cohorts(table: Table) -> bool:
    """Return whether smooth cohort effects differ, on this table, from the effects by class that format 1 had."""
    by_class = Calendar(table, "cohort", "cohort", False)
    smooth = Calendar(table, "cohort", "cohort", True)
    if by_class.effects["cohort"].labels != smooth.effects["cohort"].labels:
        return True
    return not np.array_equal(by_class.matrix(), smooth.matrix())


def _from_format_2(options: Options, table: Table) -> Options:
    """Return the options with the defaults of format 2 stated.

    Fixed effects had independent priors against the first level, and cohorts were labelled from the start of an age band.
    A model of one exposure did not read the columns of a second.
    """
    choices = dict(options.choices)
    if options.vary:
        choices["coding"] = "reference"
    if choices.get("adjust") in ("cohort", "both") and Calendar(table, "cohort", "cohort", True).to_years["cohort"]:
        choices["cohorts"] = "band-starts"
    if "exposure_2" in table:
        choices["exposures"] = "as-given"
    return replace(options, choices=choices)


def _with_roles(record: Record, problem: Problem) -> Record:
    """Return the record with each parameter's declared role, which formats 1 and 2 did not keep."""
    roles = {str(slot.name): slot.role for slot in problem.slots}
    rows = {name: replace(row, declared_role=roles.get(name)) for name, row in record.parameters.items()}
    return replace(record, parameters=rows)

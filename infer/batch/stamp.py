"""A digest of the code that a batch's fits come from, so that none is reused after a change."""

import hashlib
import inspect
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

import likelihoods
from infer.problem.slots import Link, reference_draws
from likelihoods.interface import Model, Prior
from likelihoods.radiation.dose_response import DoseResponse


def code_stamp(models: Sequence[Model]) -> str:
    digest = hashlib.sha256(version("multihit").encode())
    for folder in (Path(__file__).parents[1], Path(str(likelihoods.__file__)).parent):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    for node in (node for model in models for _, node in model.walk_nodes()):
        if own := [kind for kind in type(node).__mro__[:-1] if not kind.__module__.startswith("likelihoods.")]:
            digest.update(_behaviour(node).encode())
            with suppress(OSError, TypeError):  # a class typed at a prompt has no source
                digest.update("".join(map(inspect.getsource, own)).encode())
    return digest.hexdigest()


def _behaviour(model: Model) -> str:
    """Its default priors, and its curve at some draws of them: a helper or a constant may lie outside its own source."""
    priors = {
        leaf.path: leaf.parameter.default_prior(leaf.owner, 10.0)
        for leaf in model.walk_leaves()
        if isinstance(leaf.value, Prior | None)
    }
    found, places = [repr(priors)], np.geomspace(1e-3, 1e5, 25)
    for n in range(3):
        values = {
            path: float(Link(*each.support).value(reference_draws(each)[n + 3 * k]))
            for k, (path, each) in enumerate(priors.items())
        }
        with np.errstate(all="ignore"):  # whatever it gives is its signature
            if isinstance(fixed := model.with_values(values), likelihoods.Lifetime):
                found += [f"{each:.10g}" for each in fixed.curves_at(places).log_cumulative]
            elif isinstance(fixed, DoseResponse):
                found += [f"{each:.10g}" for each in fixed.log_survival_at(likelihoods.Exposure(places))]
    return " ".join(found)

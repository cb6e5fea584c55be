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

# A user's model is probed at arbitrary values, which need only be the same every time.
_PROBE_SCALE = 10.0  # stands for the scale of the data, on which default priors depend
_PROBE_COUNT = 3  # sets of parameters
_PROBE_POINTS = np.geomspace(1e-3, 1e5, 25)  # times or doses, over a range wide enough for any unit


def code_stamp(models: Sequence[Model]) -> str:
    """Return a digest of this package's version and source, and of any classes that the user wrote for these models."""
    digest = hashlib.sha256(version("multihit").encode())
    infer_folder = Path(__file__).parents[1]
    likelihoods_folder = Path(str(likelihoods.__file__)).parent
    for folder in (infer_folder, likelihoods_folder):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    for model in models:
        for _, node in model.walk_nodes():
            user_classes = _user_classes(node)
            if user_classes:
                digest.update(_behaviour(node).encode())
                with suppress(OSError, TypeError):  # a class typed at a prompt has no source
                    digest.update("".join(map(inspect.getsource, user_classes)).encode())
    return digest.hexdigest()


def _user_classes(model: Model) -> list[type]:
    """Return the model's class and its base classes, except those that come with this package."""
    classes = type(model).__mro__[:-1]  # the last is `object`
    return [kind for kind in classes if not kind.__module__.startswith("likelihoods.")]


def _behaviour(model: Model) -> str:
    """Return text that holds a model's default priors, and its curve at some draws from them.

    The source of its class is not enough, since the class may use a function or a constant that is defined elsewhere.
    """
    priors = {
        leaf.path: leaf.parameter.default_prior(leaf.owner, _PROBE_SCALE)
        for leaf in model.walk_leaves()
        if isinstance(leaf.value, Prior | None)
    }
    words = [repr(priors)]
    for probe in range(_PROBE_COUNT):
        value_by_path = {}
        for index, (path, prior) in enumerate(priors.items()):
            draw = reference_draws(prior)[probe + _PROBE_COUNT * index]  # so that equal priors give unequal values
            value_by_path[path] = float(Link(*prior.support).value(draw))
        with np.errstate(all="ignore"):  # an overflow or a NaN identifies the model as well as any number does
            words += [f"{height:.10g}" for height in _probed_curve(model.with_values(value_by_path))]
    return " ".join(words)


def _probed_curve(model: Model) -> np.ndarray:
    """Return a lifetime's log cumulative hazard or a dose response's log survival. Other models have no such curve."""
    if isinstance(model, likelihoods.Lifetime):
        return np.asarray(model.curves_at(_PROBE_POINTS).log_cumulative)
    if isinstance(model, DoseResponse):
        return np.asarray(model.log_survival_at(likelihoods.Exposure(_PROBE_POINTS)))
    return np.empty(0)

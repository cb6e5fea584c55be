"""A model, a table and the options of a fit, joined: what is fitted, with which priors, and the likelihood."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from infer._messages import InputError, unknown
from infer._slots import Name, Slot, names_of
from infer.responses import response_for
from infer.responses.base import Values
from infer.tables.base import Table
from likelihoods import math as xp
from likelihoods._model import Leaf, Model, Path
from likelihoods._prior import Prior
from likelihoods._spec import from_spec, to_spec

OWN = "observation"  # the first step in the path of a parameter of the observation
MOST_FITTED = 1000


class Problem:
    def __init__(self, model: Any, table: Table, options: Mapping[str, Any], priors: Mapping[str, Prior] | None = None):
        """`options` are noise, adjust and the observation's parameters. `priors` are a saved fit's, by name."""
        if not isinstance(model, Model):
            hint = f" Call it: {model.__name__}(...)." if isinstance(model, type) else ""
            raise InputError(f"{model!r} is not a model from likelihoods.{hint}")
        self.table, self.options = (
            table,
            {name: value for name, value in options.items() if value is not None},
        )
        self.response = response_for(table, self.options.get("noise"), self.options.get("adjust"))
        self.model = self.response.prepare(model)
        to_spec([self.model, self.options])  # refuses PyTensor variables
        own, labels = self._own_leaves()
        self.leaves = [*self.model._leaves(), *own]
        self.names = names_of([leaf.path for leaf in self.leaves], labels)
        self.slots = self._slots(priors or {})
        if len(self.slots) > MOST_FITTED:
            raise InputError(
                f"That is {len(self.slots):,} fitted parameters; the limit is {MOST_FITTED:,}. Use fewer groups."
            )

    def _own_leaves(self) -> tuple[list[Leaf], dict[Path, Any]]:
        declared = self.response.parameters()
        for name in self.options:
            if name not in (*declared, "noise", "adjust"):
                raise unknown(f"parameter of {self.table.kind} data with {self.response.noise} noise", name, declared)
        leaves = []
        labels: dict[Path, Any] = {}
        for name, (parameter, entries) in declared.items():
            parameter.name = name
            value = parameter.accept(self.options.get(name), None if entries is None else len(entries))
            if entries is None:
                leaves.append(Leaf((OWN, name), parameter, value, self.model))
            for n, label in enumerate(entries or ()):
                leaves.append(Leaf((OWN, name, n), parameter, value[n], self.model))
                labels[OWN, name, n] = label
        return leaves, labels

    def _slots(self, saved: Mapping[str, Prior]) -> list[Slot]:
        groups: dict[Any, list[Leaf]] = {}
        for leaf in self.leaves:
            if leaf.value is None or isinstance(leaf.value, Prior):
                groups.setdefault(leaf.value or leaf.path, []).append(leaf)
        slots = []
        for first, *tied in groups.values():
            name = self.names[first.path]
            stated = first.value if first.value is not None and first.value.family else None
            prior = saved.get(str(name)) or stated or first.parameter.default_prior(first.owner, self.response.scale)
            for leaf in (first, *tied):
                leaf.parameter.accept_one(prior, str(self.names[leaf.path]))
            slots.append(Slot(name, prior, (first, *tied)))
        return slots

    @property
    def slot_names(self) -> list[Name]:
        return [slot.name for slot in self.slots]

    def bind(self, theta: Sequence[Any]) -> tuple[Any, Values]:
        """The model and the observation's parameters, given a value (number, array or variable) for each slot."""
        values = {leaf.path: leaf.value for leaf in self.leaves}
        values |= {leaf.path: value for slot, value in zip(self.slots, theta, strict=True) for leaf in slot.leaves}
        own: dict[str, Any] = {}
        for path, value in values.items():
            if path[0] == OWN:
                own[str(path[1])] = value if len(path) == 2 else [*own.get(str(path[1]), []), value]
        return self.model._with(values), own

    def statistics(self, theta: Sequence[Any]) -> list[Any]:
        return [xp.array(each) for each in self.response.statistics(*self.bind(theta))]

    def log_likelihood(self, theta: Sequence[Any]) -> Any:
        """One term for each row."""
        return self.response.log_probability(self.response.observed, *self.statistics(theta))

    def evaluator(self, function: Callable[[list[Any]], Sequence[Any]]) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Turns a function of the slots into one that runs quickly over many draws, slots along the last axis."""
        import pytensor.tensor as pt

        from infer.engine.lowering import lower

        theta = pt.vector("theta", shape=(len(self.slots),))
        return lower(theta, function([theta[n] for n in range(len(self.slots))]))

    def pymc_model(self) -> Any:
        """The same priors and likelihood as an ordinary PyMC model, in the user's parameters."""
        import pymc as pm

        response = self.response
        with pm.Model() as model:
            theta = [None] * len(self.slots)
            for variable in dict.fromkeys(name.variable for name in self.slot_names):
                members = [n for n, slot in enumerate(self.slots) if slot.name.variable == variable]
                slots = [self.slots[n] for n in members]
                if len(slots[0].name.labels) == 1 and len({slot.prior._key for slot in slots}) == 1:
                    model.add_coord(f"{variable}_index", [slot.name.labels[0] for slot in slots])
                    entries = slots[0].prior._to_pymc(variable, dims=f"{variable}_index")
                else:
                    entries = [slot.prior._to_pymc(str(slot.name)) for slot in slots]
                for position, n in enumerate(members):
                    theta[n] = entries[position]
            model.add_coord("row", range(len(response.observed)))
            pm.CustomDist(
                response.outcome,
                *self.statistics(theta),
                logp=response.log_probability,
                random=lambda *statistics, rng, size: response.draw(rng, tuple(size), *statistics),
                observed=response.observed,
                dims="row",
            )
        return model

    def to_spec(self) -> dict[str, Any]:
        stated = to_spec({"model_spec": self.model, "options": self.options})
        priors = {str(slot.name): to_spec(slot.prior._copy()) for slot in self.slots}
        return {
            "model": stated["model_spec"],
            "options": stated["options"],
            "priors": priors,
            "table": self.table._to_spec(),
        }

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> "Problem":
        model, options = from_spec([spec["model"], spec["options"]])
        priors = {name: from_spec(prior) for name, prior in spec["priors"].items()}
        return cls(model, Table._from_spec(spec["table"]), options, priors)

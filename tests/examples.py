"""Example values for each exported model. The contract suite takes them from the reference table, and adds these."""

import csv

from support import ROOT, model_from

with (ROOT / "tests/reference/values.csv").open() as file:
    GROUPS = {"stages"}
    REFERENCE = [row for row in csv.DictReader(file) if row["group"] in GROUPS]

EXTRA = [
    "AnyCell(Moolgavkar(rates=[0.001, 0.003]), cells=300)",
    "ArmitageDoll(stages=0.7, rate=0.3)",
    "Moolgavkar(rates=[0.4])",
]


def examples_of(kind):
    """The first reference example and the extra ones; failing those, the model at its default priors' medians."""
    calls = [row["model"] for row in REFERENCE if row["model"].startswith(f"{kind.__name__}(")][:1]
    calls += [call for call in EXTRA if call.startswith(f"{kind.__name__}(")]
    return [*map(model_from, calls)] or [at_prior_medians(kind)]


def at_prior_medians(kind):
    import numpy as np

    from infer._slots import Link, reference_draws

    model = kind(**dict.fromkeys(kind._sizes(), 3))
    priors = {
        leaf.path: leaf.parameter.default_prior(leaf.owner, 10.0) for leaf in model._leaves() if leaf.value is None
    }
    return model._with(
        {path: float(Link(*p._support).value(np.median(reference_draws(p)))) for path, p in priors.items()}
    )

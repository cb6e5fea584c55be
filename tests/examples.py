"""Example values for each exported model. The contract suite takes them from the reference table, and adds these."""

import csv

from support import ROOT, model_from

with (ROOT / "tests/reference/values.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))

EXTRA = [
    "PowerLawSteps([0.1, 0.02], [0.5, 1.5])",
    "DriftingStages([0.02, 0.1], [0.003, 0.001], cells=3)",
    "ClonalExpansion([0.02, 0.05, 0.1], 1, 0.8, 0.001, cells=20)",
    "Exposed(Moolgavkar([0.02, 0.1], cells=2), [0.5, 0.1], dose=[4], start=[0.001], end=[300])",
    "Exposed(ClonalExpansion([0.05], 1, 0.8, 0.001), [0.5, 0.1], 0.02, 0.8, dose=[4], start=[0.001], end=[300])",
    "Exposed(ArmitageDoll(4.5, 0.05), [0.5, 0.2, 0.1], dose=[4], start=[0.001], end=[300], quadratic=0.1)",
    "Exposed(ArmitageDoll(4.5, 0.05), [5, 2, 0], dose=[4, 1], at=[0.3, 2])",
    "Exposed(ClonalExpansion([0.05], 1, 0.8, 0.001), [0.5, 0], 0.1, dose=[2], at=[0.5])",
    "InOrder(Weibull(2, 3), LogNormal(0, 0.5), Gamma(0.7, 1))",
    "InOrder(Mixture(Exponential(1), Gamma(2, 0.3), weights=[0.3, None]), Exponential(2))",
    "Exponential(0.3)",
    "Gamma(0.6, 2)",
    "Gamma(7, 0.1)",
    "Weibull(1.8, 2)",
    "LogNormal(0.3, 0.8)",
    "Fixed(2)",
    "Compartments([0.57, 0.4], [Gamma(2.5, 3), Gamma(0.7, 0.4)])",
    "Compartments([0.35, 0.3], [LogNormal(0.3, 0.8), Exponential(0.5)])",
    "SemiMarkovCell([0.3, 0.1], [Gamma(2.5, 3), Gamma(2, 0.4)], [0.4], [0.05, 0.6])",
    "Irradiated(TwoCompartment(0.2, 0.1, 0.5, 2), sites=3, direct=0.1)",
    "Irradiated(Compartments([0.2, 0.1, 0.3], [Gamma(2, 3), Exponential(1), Exponential(0.2)]))",
    "LinearQuadratic(0.3, 0.03, 0.5)",
    "MultiTarget(3, 0.3, 0.03, 0.6)",
    "AnyCell(Moolgavkar(rates=[0.001, 0.003]), cells=300)",
    "ArmitageDoll(stages=0.7, rate=0.3)",
    "Moolgavkar(rates=[0.4])",
    "Frailty(ArmitageDoll(5, 0.03), 0.3)",
    "Frailty(Gamma(3, 1), 0.01)",
    "Susceptible(Weibull(3, 10), 0.6)",
    "Senescence(ArmitageDoll(4, 0.05), 90)",
    "Senescence(Moolgavkar([0.05, 0.1]), 70)",
    "SemiMarkov({'a -> b': Gamma(2, 1), 'b -> a': 2, 'b -> c': Gamma(3, 2), 'a -> d': 0.05})",
    "SemiMarkov({'a -> b': Gamma(2.5, 1), 'b -> a': 2, 'b -> c': Gamma(1.5, 2)}, start='b')",
    "SemiMarkovCell([Gamma(2, 1), 0.1], [Gamma(2, 3), Gamma(2, 0.4)], [0.4], [0.05, 0.6], start=1)",
    "Cascade([Gamma(2, 1), 0.5], [[1, 3], [2, 1]])",
    "RepairableUnit(Weibull(2, 3), Gamma(2, 4))",
    "FreeHazard([0.1, 0.5, 0.2], [1.5, 4])",
]


def examples_of(kind):
    """The first reference example and the extra ones; failing those, the model at its default priors' medians."""
    calls = [row["model"] for row in REFERENCE if row["model"].startswith(f"{kind.__name__}(")][:1]
    calls = [call for call in calls if "-0.0001" not in call]  # a stage that closes leaves some alive for ever
    calls += [call for call in EXTRA if call.startswith(f"{kind.__name__}(")]
    return [*map(model_from, calls)] or [at_prior_medians(kind)]


def at_prior_medians(kind):
    import numpy as np

    from infer.problem.slots import Link, reference_draws

    model = kind(**dict.fromkeys(kind.size_fields(), 3))
    priors = {
        leaf.path: leaf.parameter.default_prior(leaf.owner, 10.0) for leaf in model.walk_leaves() if leaf.value is None
    }
    return model.with_values(
        {path: float(Link(*p.support).value(np.median(reference_draws(p)))) for path, p in priors.items()}
    )

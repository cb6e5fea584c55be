"""A methods paragraph that a user can adapt for a paper, and the command that repeats the analysis."""

from dataclasses import asdict

from infer.checks.record import Analysis
from infer.support.messages import listed, plural
from likelihoods.interface import Stated

_NOISE = {
    "negbin": "Counts were negative binomial, with variance mean + (dispersion × mean)².",
    "poisson": "Counts were Poisson.",
    "binomial": "Counts were binomial.",
    "student": "Log fractions had Student's t noise with 4 degrees of freedom.",
    "normal": "Log fractions had normal noise.",
    "censored": "The likelihood allowed for censoring and late entry.",
}


def methods(fits: list[Analysis]) -> str:
    first, table = fits[0], fits[0].estimate.problem.table
    response, versions, settings = first.estimate.problem.likelihood, first.record.versions, first.record.settings
    nodes = [node for fit in fits for _, node in fit.estimate.problem.model.walk_nodes()]
    sources = [each for each in dict.fromkeys(node.fitting_hints.citation for node in nodes) if each]
    names = "; ".join(fit.estimate.problem.title for fit in fits) + (
        f", following {listed(sources)}," if sources else ""
    )
    text = [
        f"We fitted the model{'s' * (len(fits) > 1)} {names} to {plural(len(table), 'row')} "
        f"of {table.source} with multihit {versions['multihit']}."
    ]
    if table.kind == "incidence":
        text.append("Expected cases were person-years times the hazard averaged over each age band.")
    text.append(_NOISE[response.noise])
    adjustment = first.estimate.problem.display.adjustment
    if adjustment:
        text.append(f"Calendar time entered as {adjustment}.")
    if first.record.study:
        text.append(
            "The power law was distorted by the parts that the table of priors lists, and their uncertainty is in the count's "
            "interval. Each was also fitted alone, and scored by leave-one-out cross-validation (Vehtari, Gelman and Gabry 2017)."
        )
    text += [f"{each.name} varied as {each.formula}." for each in first.estimate.problem.variations]
    if settings.method == "mle":
        how = "from its profile (those of curves are Wald's)" if first.record.goodness else "Wald's"
        text.append(f"Estimates maximise the likelihood, and 95% intervals are {how}.")
    else:
        software = ", ".join(
            [f"PyMC {versions['pymc']}"] + [f"nutpie {versions['nutpie']}"] * (settings.sampler == "nutpie")
        )
        chains, draws = first.estimate.u.shape[:2]
        sampler = f"the No-U-Turn sampler (Hoffman and Gelman 2014; {software}"
        if first.record.algorithm:
            before = f"{sampler}), each draw followed by steps of " * first.record.algorithm.startswith("NUTS")
            sampler = f"{before}independence Metropolis-Hastings (Tierney 1994"
        text.append(
            f"Priors were as tabulated. We drew {chains} chains of {draws:,} with "
            f"{sampler}, seed {settings.seed}), and checked rank-normalised R-hat, "
            "effective sample size (Vehtari et al. 2021) and sensitivity to the priors (Kallioinen et al. 2024) with ArviZ "
            f"{versions['arviz']}. Estimates are posterior medians with 95% equal-tailed intervals."
        )
    if first.record.goodness:
        text.append("Goodness of fit was judged against counting error and any replicates.")
    if len(fits) > 1:
        text.append(
            "Models were ranked by AIC, shown as elpd = -AIC/2."
            if settings.method == "mle"
            else "Models were ranked by leave-one-out cross-validation (Vehtari, Gelman and Gabry 2017), refitting rows where "
            "importance sampling was unreliable. Posterior probabilities came from bridge sampling (Meng and Wong 1996), "
            "with equal prior odds."
        )
    return " ".join(text)


def command(fits: list[Analysis]) -> str:
    """The command line that made these fits, or else Python that does the same."""
    first = fits[0]
    typed = {fit.record.settings.command for fit in fits}
    if None not in typed:
        return "\n".join(sorted(map(str, typed)))
    data = (
        first.estimate.problem.table.recipe or f"...  # {first.estimate.problem.table.source!r}, as listed under Data"
    )
    lines = ["import infer", "from likelihoods import *", "", f"data = {data}"]
    if first.record.study:
        return "\n".join([*lines, _counting(first)])
    for n, fit in enumerate(fits):
        given = fit.estimate.problem.options.keywords() | asdict(fit.record.settings) | {"progress": None}
        options = "".join(
            f", {name}={value!r}" for name, value in given.items() if value is not None and name.isidentifier()
        )
        lines.append(f"fit{n + 1 if len(fits) > 1 else ''} = infer.fit({fit.estimate.problem.model!r}, data{options})")
    if len(fits) > 1:
        lines.append(f"comparison = infer.compare([{', '.join(f'fit{n + 1}' for n in range(len(fits)))}])")
    return "\n".join(lines)


def _counting(fit: Analysis) -> str:
    problem = fit.estimate.problem
    given: dict[str, Stated] = dict(problem.model.shortest_arguments())
    del given["oldest"]
    if problem.table.kind == "incidence":
        given |= {
            "youngest": float(problem.table["age_from"].min()),
            "missed": 0,
            "drift": 0,
            **problem.options.keywords(),
        }
    given |= asdict(fit.record.settings) | {"progress": None}
    return f"count = infer.count_stages(data{''.join(f', {name}={value!r}' for name, value in given.items() if value is not None)})"

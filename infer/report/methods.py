"""A methods paragraph that a user can adapt for a paper, and the command that repeats the analysis."""

from typing import TYPE_CHECKING

from infer.support.messages import listed, plural

if TYPE_CHECKING:
    from infer.results.fit import Fit

_NOISE = {
    "negbin": "Counts were negative binomial, with variance mean + (dispersion × mean)².",
    "poisson": "Counts were Poisson.",
    "binomial": "Counts were binomial.",
    "student": "Log fractions had Student's t noise with 4 degrees of freedom.",
    "normal": "Log fractions had normal noise.",
    "censored": "The likelihood allowed for censoring and late entry.",
}


def methods(fits: list["Fit"]) -> str:
    first = fits[0]
    response, versions, settings = first._problem.response, first._record["versions"], first._record["settings"]
    sources = dict.fromkeys(
        node.fitting_hints.citation for fit in fits for _, node in fit.model.walk_nodes() if node.fitting_hints.citation
    )
    names = listed((repr(fit.model) for fit in fits), 20) + (f", following {listed(sources)}," if sources else "")
    text = [
        f"We fitted {names} to {plural(len(first.data), 'row')} of {first.data.source} with multihit {versions['multihit']}."
    ]
    if first.data.kind == "incidence":
        text.append("Expected cases were person-years times the hazard averaged over each age band.")
    text.append(_NOISE[response.noise])
    if response.adjust:
        text.append(f"Each {response.adjust} had its own rate ratio.")
    text += [f"{each.name} varied as {each.formula}." for each in first._problem.variations]
    if first.method == "mle":
        text.append(
            "Estimates maximise the likelihood; 95% intervals are Wald's, on the log scale for positive quantities."
        )
    else:
        chains, draws = first._known.u.shape[:2]
        text.append(
            f"Priors were as tabulated. We drew {chains} chains of {draws:,} with the "
            "No-U-Turn sampler (Hoffman and Gelman 2014; "
            f"PyMC {versions['pymc']}, nutpie {versions['nutpie']}, seed {settings['seed']}), and checked rank-normalised R-hat, "
            "effective sample size (Vehtari et al. 2021) and sensitivity to the priors (Kallioinen et al. 2024) with ArviZ "
            f"{versions['arviz']}. Estimates are posterior medians with 95% equal-tailed intervals."
        )
    if len(fits) > 1:
        text.append(
            "Models were ranked by AIC, shown as elpd = -AIC/2."
            if first.method == "mle"
            else "Models were ranked by leave-one-out cross-validation (Vehtari, Gelman and Gabry 2017), refitting rows where "
            "importance sampling was unreliable. Posterior probabilities came from bridge sampling (Meng and Wong 1996), "
            "with equal prior odds."
        )
    return " ".join(text)


def command(fits: list["Fit"]) -> str:
    """The command line that made these fits, or else Python that does the same."""
    first = fits[0]
    typed = {fit._record.get("command") for fit in fits}
    if None not in typed:
        return "\n".join(sorted(map(str, typed)))
    data = first.data.recipe or f"...  # {first.data.source!r}, as listed under Data"
    lines = ["import infer", "from likelihoods import *", "", f"data = {data}"]
    for n, fit in enumerate(fits):
        given = fit._problem.options | {"method": fit.method} | fit._record["settings"]
        options = "".join(
            f", {name}={value!r}" for name, value in given.items() if value is not None and name.isidentifier()
        )
        lines.append(f"fit{n + 1 if len(fits) > 1 else ''} = infer.fit({fit.model!r}, data{options})")
    if len(fits) > 1:
        lines.append(f"comparison = infer.compare([{', '.join(f'fit{n + 1}' for n in range(len(fits)))}])")
    return "\n".join(lines)

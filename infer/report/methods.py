"""A methods paragraph that a user can adapt for a paper, and the command that repeats the analysis."""

from collections.abc import Mapping
from dataclasses import asdict

from infer.checks.record import Analysis, Record
from infer.checks.stage_words import PARAMETER_WORDS
from infer.estimation.integrating import IMPORTANCE
from infer.report.action_words import METHOD as ACTION_METHOD
from infer.report.forecast_words import METHOD as FORECAST_METHOD
from infer.support.messages import listed, plural
from infer.tables.incidence import has_only_rates
from infer.terms.fading import WALKS
from likelihoods.interface import Stated, parse_prior

_NOISE_SENTENCES = {
    "negbin": "Counts were negative binomial, with variance mean + (dispersion × mean)².",
    "poisson": "Counts were Poisson.",
    "binomial": "Counts were binomial.",
    "student": "Log fractions had Student's t noise with 4 degrees of freedom.",
    "normal": "Log fractions had normal noise.",
    "censored": "The likelihood allowed for censoring and late entry.",
}


def methods(fits: list[Analysis]) -> str:
    """Return the methods paragraph for one fit, or for a comparison. The details are those of the first fit."""
    first = fits[0]
    is_maximum_likelihood = first.record.settings.method == "mle"
    sentences = [_what_was_fitted(fits), *_assumptions(first)]
    sentences.append(_how_maximised(first.record) if is_maximum_likelihood else _how_sampled(first))
    if first.record.goodness and has_only_rates(first.estimate.problem.table):
        sentences.append("The residuals were searched for patterns and outliers; their size could not be tested.")
    elif first.record.goodness:
        sentences.append("Goodness of fit was judged against counting error and any replicates.")
    if len(fits) > 1:
        sentences.append(_how_ranked(is_maximum_likelihood))
    return " ".join(sentences)


def _what_was_fitted(fits: list[Analysis]) -> str:
    """Return the sentence that names the models, their sources and the data."""
    problems = [fit.estimate.problem for fit in fits]
    citations = [node.fitting_hints.citation for problem in problems for _, node in problem.model.walk_nodes()]
    sources = [citation for citation in dict.fromkeys(citations) if citation]
    titles = "; ".join(problem.title for problem in problems)
    if sources:
        titles += f", following {listed(sources)},"
    noun = "models" if len(fits) > 1 else "model"
    table = problems[0].table
    version = fits[0].record.versions["multihit"]
    return f"We fitted the {noun} {titles} to {plural(len(table), 'row')} of {table.source} with multihit {version}."


def _assumptions(fit: Analysis) -> list[str]:
    """Return the sentences that say how the model was related to the data."""
    problem = fit.estimate.problem
    sentences = []
    if has_only_rates(problem.table):
        sentences.append(
            "The table gave rates without counts. Each log rate was normal around the log of the hazard averaged over its "
            "age band, with one standard deviation (the dispersion) for all rows."
        )
    else:
        if problem.table.kind == "incidence":
            sentences.append("Expected cases were person-years times the hazard averaged over each age band.")
        sentences.append(_NOISE_SENTENCES[problem.likelihood.noise])
    if problem.display.adjustment:
        sentences.append(f"Calendar time entered as {problem.display.adjustment}.")
    if fit.record.action_study:
        sentences.append(ACTION_METHOD)
    if fit.record.outlook:
        sentences.append(FORECAST_METHOD.format(**{scale: walk.kept for scale, walk in WALKS.items()}))
    if fit.record.study and fit.record.study.mechanisms:
        priors = listed(f"{PARAMETER_WORDS[name]} {prior}" for name, prior in fit.record.study.growth_priors.items())
        sentences.append(
            "This was weighed, with equal prior odds, against clonal expansion in the limit of rare early mutations (Meza "
            f"and others 2008), with the same distortions and with {priors}. Those posteriors and their evidences came "
            "from adaptive importance sampling (Cappé and others 2008), or where that failed from NUTS and bridge sampling."
        )
    if fit.record.study:
        sentences.append(
            "The power law was distorted by the parts that the table of priors lists, and their uncertainty is in the count's "
            "interval. Simpler models were also fitted, and scored by leave-one-out cross-validation (Vehtari, Gelman and Gabry 2017)."
        )
    sentences += [f"{variation.name} varied as {variation.formula}." for variation in problem.variations]
    return sentences


def _how_maximised(record: Record) -> str:
    """Describe a fit by maximum likelihood. One that was saved without its tests of fit has no profiles either."""
    intervals = "from its profile" if record.goodness else "Wald's for parameters, and from its profile for curves"
    return f"Estimates maximise the likelihood, and 95% intervals are {intervals}."


def _how_sampled(fit: Analysis) -> str:
    """Describe how the posterior was drawn and checked."""
    if fit.record.algorithm == IMPORTANCE:
        return (
            f"Priors were as tabulated. The posterior came from {IMPORTANCE} (Cappé and others 2008; seed "
            f"{fit.record.settings.seed}). Estimates are posterior medians with 95% equal-tailed intervals."
        )
    chains, draws = fit.estimate.u.shape[:2]
    return (
        f"Priors were as tabulated. We drew {chains} chains of {draws:,} with {_sampler_text(fit.record)}, "
        "and checked rank-normalised R-hat, effective sample size (Vehtari et al. 2021) and sensitivity to the priors "
        f"(Kallioinen et al. 2024) with ArviZ {fit.record.versions['arviz']}. "
        "Estimates are posterior medians with 95% equal-tailed intervals."
    )


def _sampler_text(record: Record) -> str:
    """Name the sampler, with its citation, its software and the seed."""
    software = f"PyMC {record.versions['pymc']}"
    if record.settings.sampler == "nutpie":
        software += f", nutpie {record.versions['nutpie']}"
    seed = f"seed {record.settings.seed}"
    if not record.algorithm:
        return f"the No-U-Turn sampler (Hoffman and Gelman 2014; {software}, {seed})"
    metropolis = f"independence Metropolis-Hastings (Tierney 1994, {seed})"
    if record.algorithm.startswith("NUTS"):
        return (
            f"the No-U-Turn sampler (Hoffman and Gelman 2014; {software}), each draw followed by steps of {metropolis}"
        )
    return metropolis


def _how_ranked(is_maximum_likelihood: bool) -> str:
    """Describe how the models of a comparison were ranked."""
    if is_maximum_likelihood:
        return "Models were ranked by AIC, shown as elpd = -AIC/2."
    return (
        "Models were ranked by leave-one-out cross-validation (Vehtari, Gelman and Gabry 2017), refitting rows where "
        "importance sampling was unreliable. Posterior probabilities came from bridge sampling (Meng and Wong 1996), "
        "with equal prior odds."
    )


def command(fits: list[Analysis]) -> str:
    """Return the command lines that made these fits or, if any was made in Python, a script that does the same."""
    command_lines = {fit.record.settings.command for fit in fits}
    if None not in command_lines:
        return "\n".join(sorted(map(str, command_lines)))

    first = fits[0]
    table = first.estimate.problem.table
    data = table.recipe or f"...  # {table.source!r}, as listed under Data"
    lines = ["import infer", "from likelihoods import *", "", f"data = {data}"]
    if first.record.study:
        lines.append(f"count = {_count_call(first)}")
    elif first.record.action_study:
        keywords = {"covariates": first.record.action_study.covariates, "seed": first.record.settings.seed}
        lines.append(f"result = infer.locate_exposure(data{_as_arguments(keywords)})")
    elif first.record.outlook:
        lines += [f"future = ...  # {first.record.outlook.future!r}", f"forecast = {_forecast_call(first)}"]
    elif len(fits) == 1:
        lines.append(f"fit = {_fit_call(first)}")
    else:
        calls = {f"fit{number}": _fit_call(fit) for number, fit in enumerate(fits, start=1)}
        lines += [f"{variable} = {call}" for variable, call in calls.items()]
        lines.append(f"comparison = infer.compare([{', '.join(calls)}])")
    return "\n".join(lines)


def _fit_call(fit: Analysis) -> str:
    """Return the call of `infer.fit` that repeats a fit."""
    problem = fit.estimate.problem
    keywords = problem.options.keywords() | _settings_keywords(fit)
    valid_keywords = {name: value for name, value in keywords.items() if name.isidentifier()}
    return f"infer.fit({problem.model!r}, data{_as_arguments(valid_keywords)})"


def _forecast_call(fit: Analysis) -> str:
    """Return the call of `infer.forecast` that repeats a forecast, but for its standard population."""
    problem = fit.estimate.problem
    keywords = problem.options.keywords() | _settings_keywords(fit) | {"adjust": None, "effects": None}
    return f"infer.forecast(data, future, {problem.model!r}{_as_arguments(keywords)})"


def _count_call(fit: Analysis) -> str:
    """Return the call of `infer.count_stages` that repeats a count."""
    problem = fit.estimate.problem
    keywords: dict[str, Stated] = dict(problem.model.shortest_arguments())
    del keywords["oldest"]  # the count takes it from the data
    if problem.table.kind == "incidence":
        keywords["youngest"] = float(problem.table["age_from"].min())
        keywords |= {"missed": 0, "drift": 0}  # these distortions were left out, unless the options give them
        keywords |= problem.options.keywords()
    keywords |= _settings_keywords(fit)
    keywords.pop("vary", None)  # comparing groups implies it
    study = fit.record.study
    assert study is not None
    if study.compared:
        compared = study.compared
        keywords |= {"compare": compared.column, "reference": compared.reference, "separate": list(compared.separate)}
    for name, given in study.growth_priors.items():
        keywords[name] = parse_prior(given) if isinstance(given, str) else given
    return f"infer.count_stages(data{_as_arguments(keywords)})"


def _settings_keywords(fit: Analysis) -> dict[str, Stated]:
    """Return a fit's settings as keywords. The progress bar is left unset, since it does not change the result."""
    return asdict(fit.record.settings) | {"progress": None}


def _as_arguments(keywords: Mapping[str, object]) -> str:
    """Write the keywords that are not None as further arguments of a call, each after a comma."""
    return "".join(f", {name}={value!r}" for name, value in keywords.items() if value is not None)

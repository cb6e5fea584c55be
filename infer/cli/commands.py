"""One function for each command, with the command's name. Each takes the parsed options and returns the exit status.

The heavy libraries take seconds to load. So the commands import them late, where possible after the data are read,
and a mistake in the input is reported at once.
"""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import infer
from infer.cli import burden, outputs, printing, scenarios
from infer.cli.listing import datasets as datasets
from infer.cli.listing import models as models
from infer.cli.values import by_name, numbers, pairs
from infer.support.messages import InputError, listed, notify
from infer.support.runs import USUAL_RUNS, check_runs

if TYPE_CHECKING:  # the commands that need these load them
    from infer.batch.driver import Build
    from infer.estimation.settings import Settings
    from infer.problem.problem import Problem
    from infer.responses.options import Keyword, Options
    from infer.tables.base import Table


_FAILED_DIAGNOSTICS = 3  # the exit status of a result that was produced but should not be used
_MOST_LISTED_COLUMNS = 40  # `read` accounts for every column of an ordinary file, but not of a very wide one


# Steps that several commands share


def _reading_keywords(options: Namespace) -> dict[str, Any]:
    """Return the keywords of `infer.read`."""
    from infer.reading.reader import OPTIONS

    where: dict[str, list[str]] = {}
    for column, value in pairs("--where", options.where):
        where.setdefault(column, []).append(value)
    keywords = {name: getattr(options, name, None) for name in OPTIONS}
    keywords["where"] = where
    keywords["columns"] = by_name("--column", options.column)
    keywords["units"] = by_name("--unit", options.unit)
    return keywords


def _fitting_keywords(options: Namespace) -> dict[str, "Keyword"]:
    """Return the keywords of `infer.fit`, except those that --set and --prior give."""
    from infer.cli.building import choices_of

    names = ("method", "sampler", "seed", "chains", "draws", "tune", "target_accept")
    formulas = by_name("--vary", getattr(options, "vary", []), joined_by=" + ")
    return {name: getattr(options, name, None) for name in names} | choices_of(options) | {"vary": formulas or None}


def _read_table(options: Namespace) -> "Table":
    """Read the data that the command names."""
    return infer.read(options.data, **_reading_keywords(options))


def _problems_and_settings(options: Namespace) -> tuple[list["Problem"], "Settings"]:
    """Return a problem for each model that is asked for, and the settings for solving them."""
    table = _read_table(options)
    if options.method != "mle":
        import arviz_base  # noqa: F401  Its import looks at every loaded module, so it is half a second quicker now.
    from infer.cli.building import build
    from infer.estimation.settings import split_keywords
    from infer.problem.building import build_problem

    chosen_models, declared_parameters = build(options, table)
    settings, fit_options = split_keywords({**_fitting_keywords(options), **declared_parameters}, options.typed)
    return [build_problem(model, table, fit_options) for model in chosen_models], settings


def _status_of(fits: list["infer.Fit"]) -> int:
    """Return the exit status of a command whose result rests on these fits."""
    return 0 if all(fitted.diagnostics["ok"] for fitted in fits) else _FAILED_DIAGNOSTICS


def _deliver(result: "infer.Fit | infer.Comparison", fits: list["infer.Fit"], options: Namespace) -> int:
    """Print a result, write the files that are asked for, and return the exit status. --out saves the first fit."""
    already_printed = tuple(fits[0].data.warnings)  # when the table was read

    def show() -> None:
        notify(dict.fromkeys(notice for fitted in fits for notice in fitted.notices))
        new_warnings = [warning for warning in result.warnings if not warning.endswith(already_printed)]
        printing.as_result(result, options.json, new_warnings)

    outputs.deliver(options, show, {"out": fits[0].save, "plot": result.plot, "report": result.report})
    return _status_of(fits)


# Commands that fit models


def fit(options: Namespace) -> int:
    """Fit one model."""
    problems, settings = _problems_and_settings(options)
    if len(problems) > 1:
        raise InputError("fit takes one model and one stage count. Use `multihit compare` for several.")
    from infer.tasks.fit import solve

    result = solve(problems[0], settings)
    return _deliver(result, [result], options)


def compare(options: Namespace) -> int:
    """Fit several models and rank them."""
    problems, settings = _problems_and_settings(options)
    from infer.tasks.compare import rank

    result = rank(problems, None, settings, problems[0].table, leave_out=options.leave_out)
    return _deliver(result, list(result.fits.values()), options)


def _check_group_flags(options: Namespace) -> None:
    """Refuse flags that do not go with --by, or that mean nothing without it."""
    if options.by and (options.plot or options.report or not options.out):
        raise InputError(
            "With --by, give --out DIR and neither --plot nor --report. `multihit report` takes each saved result."
        )
    if not options.by and (options.workers or options.scheduler):
        raise InputError("--workers and --scheduler share out groups. Give --by, or leave them out.")


def stages(options: Namespace) -> int:
    """Count the stages in the whole table, or with --by in each of its groups."""
    _check_group_flags(options)
    table = None if options.by else _read_table(options)
    from infer.batch.work import Counting
    from infer.cli.building import settings_of
    from infer.estimation.settings import split_keywords
    from infer.problem.distortions import Distortions, adults
    from infer.problem.stage_groups import Groups
    from infer.tasks.count_stages import count

    keywords = _fitting_keywords(options) | settings_of(options)
    groups = Groups.asked(options.compare, options.reference, options.separate)
    youngest = 0 if options.ages else None  # ages that the user chose are all kept; otherwise only adults are
    if table is None:
        return _run_in_groups(options, keywords, lambda _, fit_options: Counting(youngest, fit_options, groups))
    settings, fit_options = split_keywords(keywords, options.typed)
    result = count(Distortions(adults(table, youngest), fit_options, groups), settings)
    return _deliver(result, [result], options)


def forecast(options: Namespace) -> int:
    """Forecast the whole table, or with --by each of its groups."""
    _check_group_flags(options)
    from infer.batch.work import Forecasting
    from infer.cli.building import build
    from infer.estimation.settings import split_keywords
    from infer.problem.futures import OPEN_END
    from infer.reading.population import prepared_future
    from infer.reading.standards import standard_named

    options.open_end = options.open_end or OPEN_END
    options.model = options.model or ["free-hazard"]
    future, reading = prepared_future(options.future, _reading_keywords(options))
    standard = standard_named(options.standard)

    def build_work(table: "Table", fit_options: "Options") -> Forecasting:
        chosen_models, declared_parameters = build(options, table)
        if len(chosen_models) > 1:
            raise InputError("forecast takes one model and one stage count. Forecast with each in turn.")
        fit_options = replace(fit_options, parameters=fit_options.parameters | declared_parameters)
        return Forecasting(chosen_models[0], fit_options, future, reading, standard, not options.no_backtest)

    if options.by:
        return _run_in_groups(options, _fitting_keywords(options), build_work)
    table = _read_table(options)
    settings, fit_options = split_keywords(_fitting_keywords(options), options.typed)
    (result,), _ = build_work(table, fit_options).run(table, settings)
    return _deliver(result, [result], options)


def exposure(options: Namespace) -> int:
    """Find where the exposure acts in the whole table, or with --by in each of its groups."""
    _check_group_flags(options)
    table = None if options.by else _read_table(options)
    from infer.batch.work import Locating
    from infer.cli.building import settings_of
    from infer.estimation.settings import split_keywords

    keywords = _fitting_keywords(options) | settings_of(options)
    if table is None:
        return _run_in_groups(options, keywords, lambda _, fit_options: Locating(fit_options, options.covariates))
    settings, fit_options = split_keywords(keywords, options.typed)
    (result,), _ = Locating(fit_options, options.covariates).run(table, settings)
    return _deliver(result, [result], options)


def batch(options: Namespace) -> int:
    """Fit a model, or compare several, separately in each group of the table."""
    from infer.batch.work import Fitting
    from infer.cli.building import build

    def build_work(table: "Table", fit_options: "Options") -> Fitting:
        chosen_models, declared_parameters = build(options, table)
        return Fitting(chosen_models, replace(fit_options, parameters=fit_options.parameters | declared_parameters))

    return _run_in_groups(options, _fitting_keywords(options), build_work)


def _run_in_groups(options: Namespace, keywords: dict[str, "Keyword"], build_work: "Build") -> int:
    """Do the same work in each group of --by, print the summary, and return the exit status."""
    from infer.batch.driver import check_folder, run_batch

    folder = Path(options.out)
    check_folder(folder, outputs.inputs_of(options))
    keywords = _reading_keywords(options) | keywords
    summary = run_batch(
        build_work, options.data, [options.by], folder, options.scheduler, options.workers, keywords, options.typed
    )
    printing.as_table(summary, options.json)

    failed = summary[summary.status != "ok"]
    group_columns = slice(summary.columns.get_loc("status"))  # the columns before the status name the group
    printing.warn(f"{', '.join(row.iloc[group_columns])}: {row['reason']}" for _, row in failed.iterrows())
    passed_count = len(summary) - len(failed)
    notify([f"{passed_count} of {len(summary)} groups passed. See summary.csv and forest.png in {options.out}."])
    return _FAILED_DIAGNOSTICS if len(failed) else 0


# Commands that use a saved fit


def predict(options: Namespace) -> int:
    """Predict from a saved fit, at the conditions of --at and --ages."""
    fitted = infer.load(options.fit)
    entries = list(options.at)
    if options.ages:
        entries.append(f"ages={options.ages}")
    texts = by_name("--at", entries, joined_by=",")
    if options.standard is not None:
        burden.print_standardised(options, fitted, texts)
        return _status_of([fitted])
    conditions = {name: _condition_values(fitted, name, text) for name, text in texts.items()}
    predicted = fitted.predict(**conditions)
    from infer.checks.cautions import flagged

    def show() -> None:
        printing.as_table(predicted, options.json)
        _, prediction_warnings = flagged(fitted.analysis.estimate.problem, predicted)
        printing.warn(fitted.warnings + prediction_warnings)

    def plot(path: str | Path) -> None:
        x = predicted.select_dtypes("number").iloc[:, 0]
        fitted.plot(path, at=x)

    outputs.deliver(options, show, {"plot": plot})
    return _status_of([fitted])


def _condition_values(fitted: "infer.Fit", name: str, text: str) -> list[float] | list[str]:
    """Return the values in one --at. Levels stay text, for the table of conditions to match with the data's."""
    from infer.problem.conditions import is_factor

    problem = fitted.analysis.estimate.problem
    takes_levels = name not in problem.predictions.design and is_factor(problem, name)
    if takes_levels and text in set(problem.frame[name].astype(str)):  # a level may have a comma in it
        return [text]
    if name == "design" or (takes_levels and problem.frame[name].dtype.kind not in "if"):
        return text.split(",")
    try:
        return numbers("--ages" if name == "ages" else f"--at {name}", text)
    except InputError:
        if not takes_levels:
            raise
        return text.split(",")  # such as "new", among numbered groups


def risk(options: Namespace) -> int:
    """Give the chance of the event between two ages."""
    fitted = infer.load(options.fit)
    burden.print_risk(options, fitted)
    return _status_of([fitted])


def ratio(options: Namespace) -> int:
    """Compare two scenarios."""
    return _status_of([scenarios.print_ratio(options)])


def contrast(options: Namespace) -> int:
    """Compare each level of a factor with the reference level."""
    fitted = infer.load(options.fit)
    result = fitted.contrast(
        options.by, options.reference, survival=options.survival, test=options.test, **_covariates(options)
    )
    outputs.deliver(options, lambda: printing.as_result(result, options.json), {"plot": result.plot})
    return _status_of([fitted])


def check(options: Namespace) -> int:
    """Test a saved fit's method on data that are simulated from it."""
    check_runs(options.runs)
    fitted = infer.load(options.fit)
    by = [] if options.by == ["none"] and "none" not in fitted.data else options.by
    keywords = {name: getattr(options, name) for name in ("survival", "test", "seed")} | _covariates(options)
    result = infer.check(fitted, options.runs, by=by, **keywords)
    writers = {"plot": result.plot, "report": result.report}
    outputs.deliver(options, lambda: printing.as_result(result, options.json), writers)
    return _status_of([fitted])


def _covariates(options: Namespace) -> dict[str, Any]:
    """Return the values of --at as text. The table of conditions gives them the types of the data's columns."""
    return dict(by_name("--at", options.at))


def dose(options: Namespace) -> int:
    """Estimate the dose of each case from a calibration curve."""
    keywords = {name: getattr(options, name) for name in ("exposure", "duration", "repair_time", "d0", "seed")}
    keywords |= _covariates(options)
    keywords["columns"] = by_name("--column", options.column)
    result = infer.estimate_dose(options.fit, options.cases, **keywords)
    writers = {"plot": result.plot, "report": result.report}
    outputs.deliver(options, lambda: printing.as_result(result, options.json), writers)
    return 0 if result.ok else _FAILED_DIAGNOSTICS


def plan(options: Namespace) -> int:
    """Print what a saved fit implies for a schedule of irradiation."""
    from likelihoods import Exposure

    fitted = infer.load(options.fit)
    exposure = Exposure(options.dose, options.dose_rate, options.fractions, options.gap)
    keywords = {name: getattr(options, name) for name in ("survival", "cells", "control")} | _covariates(options)
    quantities = infer.plan(fitted, exposure, **keywords)
    printing.as_table(quantities.rename_axis("quantity").reset_index(), options.json)
    printing.warn(fitted.warnings)
    return _status_of([fitted])


def suggest(options: Namespace) -> int:
    """Suggest the further measurements that would best determine a target quantity."""
    fitted = infer.load(options.fit)
    suggestion = infer.suggest(fitted, options.target, count=options.count)
    printing.as_result(suggestion, options.json)
    return _status_of([fitted])


def report(options: Namespace) -> int:
    """Make the HTML report of a saved fit, or of a comparison of several. Without --out it is printed."""
    if options.check and len(options.fits) > 1:
        raise InputError("--check is for the report of one fit. Give one file, or leave it out.")
    if options.runs is not None and not options.check:
        raise InputError("--runs is the number of data sets for --check. Give --check too, or leave it out.")
    runs = USUAL_RUNS if options.runs is None else options.runs
    check_runs(runs)
    fits = [infer.load(path) for path in options.fits]
    if len(fits) == 1:
        page = fits[0].report(options.out, check=infer.check(fits[0], runs) if options.check else None)
    else:
        page = infer.compare(fits).report(options.out)
    if page:
        print(page, end="")
    return _status_of(fits)


# Commands that only describe. Two more are in listing.py.


def read(options: Namespace) -> int:
    """Print the table as it is understood, and say what became of each column of the file."""
    table = _read_table(options)
    headers_by_use: dict[str, list[str]] = {}
    for header, use in table.account.items():
        headers_by_use.setdefault(use, []).append(repr(header))
    notices = []
    for use, headers in headers_by_use.items():
        noun = "Columns" if len(headers) > 1 else "Column"
        notices.append(f"{noun} {listed(headers, _MOST_LISTED_COLUMNS)}: {use}.")
    notify(notices)
    printing.as_table(table.frame, options.json)
    return 0

"""One function for each command; each returns the exit status."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import infer
from infer.cli import outputs, printing
from infer.cli.values import by_name, numbers, pairs
from infer.reading.datasets import catalogue
from infer.support.messages import InputError, listed, notify

if TYPE_CHECKING:  # the commands that need these load them
    from infer.batch.driver import Build
    from infer.estimation.settings import Settings
    from infer.problem.problem import Problem
    from infer.responses.options import Keyword, Options
    from infer.tables.base import Table


def _reading(options: Namespace) -> dict[str, Any]:
    """The keywords of infer.read."""
    from infer.reading.reader import OPTIONS

    where: dict[str, list[str]] = {}
    for column, value in pairs("--where", options.where):
        where.setdefault(column, []).append(value)
    paired = {
        "where": where,
        "columns": by_name("--column", options.column),
        "units": by_name("--unit", options.unit),
    }
    return {name: getattr(options, name, None) for name in OPTIONS} | paired


def _fitting(options: Namespace) -> dict[str, "Keyword"]:
    """The keywords of infer.fit, but for the observation's parameters."""
    from infer.cli.building import choices_of

    names = ("method", "sampler", "seed", "chains", "draws", "tune", "target_accept")
    vary = by_name("--vary", getattr(options, "vary", []), " + ") or None
    return {name: getattr(options, name, None) for name in names} | choices_of(options) | {"vary": vary}


def _table(options: Namespace) -> "Table":
    return infer.read(options.data, **_reading(options))


def _job(options: Namespace) -> tuple[list["Problem"], "Settings"]:
    """A problem for each model, and how to solve them."""
    table = _table(options)
    if options.method != "mle":
        import arviz_base  # noqa: F401  Its import looks at every loaded module, so it is half a second quicker now.
    from infer.cli.building import build
    from infer.estimation.settings import split_keywords
    from infer.problem.building import build_problem

    found, own = build(options, table)
    settings, shared = split_keywords({**_fitting(options), **own}, options.typed)
    return [build_problem(model, table, shared) for model in found], settings


def _deliver(result: "infer.Fit | infer.Comparison", fits: list["infer.Fit"], options: Namespace) -> int:
    """The first of the fits is the one to save."""
    said = tuple(fits[0].data.warnings)  # when the table was read

    def show() -> None:
        notify(dict.fromkeys(notice for each in fits for notice in each.notices))
        printing.as_result(result, options.json, [each for each in result.warnings if not each.endswith(said)])

    outputs.deliver(options, show, {"out": fits[0].save, "plot": result.plot, "report": result.report})
    return 0 if all(each.diagnostics["ok"] for each in fits) else 3


def fit(options: Namespace) -> int:
    problems, settings = _job(options)
    if len(problems) > 1:
        raise InputError("fit takes one model and one stage count. Use `multihit compare` for several.")
    from infer.tasks.fit import solve

    result = solve(problems[0], settings)
    return _deliver(result, [result], options)


def compare(options: Namespace) -> int:
    problems, settings = _job(options)
    from infer.tasks.compare import rank

    result = rank(problems, None, settings, problems[0].table, leave_out=options.leave_out)
    return _deliver(result, list(result.fits.values()), options)


def stages(options: Namespace) -> int:
    if options.by and (options.plot or options.report or not options.out):
        raise InputError(
            "With --by, give --out DIR and neither --plot nor --report. `multihit report` takes each saved result."
        )
    if not options.by and (options.workers or options.scheduler):
        raise InputError("--workers and --scheduler share out groups. Give --by, or leave them out.")
    table = None if options.by else _table(options)
    from infer.batch.work import Counting
    from infer.cli.building import settings_of
    from infer.estimation.settings import split_keywords
    from infer.problem.distortions import Distortions, adults
    from infer.tasks.count_stages import count

    keywords, youngest = _fitting(options) | settings_of(options), 0 if options.ages else None
    if table is None:
        return _in_groups(options, keywords, lambda _, shared: Counting(youngest, shared))
    settings, shared = split_keywords(keywords, options.typed)
    result = count(Distortions(adults(table, youngest), shared), settings)
    return _deliver(result, [result], options)


def batch(options: Namespace) -> int:
    from infer.batch.work import Fitting
    from infer.cli.building import build

    def work(table: "Table", shared: "Options") -> Fitting:
        found, own = build(options, table)
        return Fitting(found, replace(shared, parameters=shared.parameters | own))

    return _in_groups(options, _fitting(options), work)


def _in_groups(options: Namespace, keywords: dict[str, "Keyword"], build: "Build") -> int:
    from infer.batch.driver import check_folder, run_batch

    check_folder(Path(options.out), outputs.inputs_of(options))
    by, keywords = [options.by], _reading(options) | keywords
    summary = run_batch(
        build, options.data, by, Path(options.out), options.scheduler, options.workers, keywords, options.typed
    )
    printing.as_table(summary, options.json)
    failed = summary[summary.status != "ok"]
    printing.warn(
        f"{', '.join(row.iloc[: summary.columns.get_loc('status')])}: {row['reason']}" for _, row in failed.iterrows()
    )
    notify(
        [
            f"{len(summary) - len(failed)} of {len(summary)} groups passed. See summary.csv and forest.png in {options.out}."
        ]
    )
    return 3 if len(failed) else 0


def read(options: Namespace) -> int:
    table = infer.read(options.data, **_reading(options))
    fates: dict[str, list[str]] = {}
    for header, fate in table.account.items():
        fates.setdefault(fate, []).append(repr(header))
    notify(f"Column{'s' * (len(headers) > 1)} {listed(headers, 40)}: {fate}." for fate, headers in fates.items())
    printing.as_table(table.frame, options.json)
    return 0


def _conditions(result: "infer.Fit", name: str, text: str) -> list[float] | list[str]:
    """Return the values in one --at. Levels stay text, for the table of conditions to match with the data's."""
    from infer.problem.conditions import is_factor

    problem = result.analysis.estimate.problem
    is_level = name not in problem.predictions.design and is_factor(problem, name)
    if is_level and text in set(problem.frame[name].astype(str)):  # a level may have a comma in it
        return [text]
    if name == "design" or (is_level and problem.frame[name].dtype.kind not in "if"):
        return text.split(",")
    try:
        return numbers("--ages" if name == "ages" else f"--at {name}", text)
    except InputError:
        if not is_level:
            raise
        return text.split(",")  # such as "new", among numbered groups


def predict(options: Namespace) -> int:
    result = infer.load(options.fit)
    at: dict[str, list[float] | list[str]] = {}
    for name, text in by_name("--at", options.at + ([f"ages={options.ages}"] if options.ages else []), ",").items():
        at[name] = _conditions(result, name, text)
    predicted = result.predict(**at)
    from infer.checks.cautions import flagged

    def show() -> None:
        printing.as_table(predicted, options.json)
        printing.warn(result.warnings + flagged(result.analysis.estimate.problem, predicted)[1])

    outputs.deliver(
        options, show, {"plot": lambda path: result.plot(path, at=predicted.select_dtypes("number").iloc[:, 0])}
    )
    return 0 if result.diagnostics["ok"] else 3


def contrast(options: Namespace) -> int:
    result = infer.load(options.fit)
    found = result.contrast(options.by, options.reference, survival=options.survival)
    outputs.deliver(options, lambda: printing.as_result(found, options.json), {"plot": found.plot})
    return 0 if result.diagnostics["ok"] else 3


def _covariates(options: Namespace) -> dict[str, Any]:
    """Return the values of --at as text, for the table of conditions to type by the data."""
    return dict(by_name("--at", options.at))


def dose(options: Namespace) -> int:
    given = {name: getattr(options, name) for name in ("exposure", "duration", "repair_time", "d0", "seed")}
    given |= _covariates(options) | {"columns": by_name("--column", options.column)}
    result = infer.estimate_dose(options.fit, options.cases, **given)
    outputs.deliver(
        options, lambda: printing.as_result(result, options.json), {"plot": result.plot, "report": result.report}
    )
    return 0 if result.ok else 3


def plan(options: Namespace) -> int:
    from likelihoods import Exposure

    result, exposure = (
        infer.load(options.fit),
        Exposure(options.dose, options.dose_rate, options.fractions, options.gap),
    )
    given = {name: getattr(options, name) for name in ("survival", "cells", "control")} | _covariates(options)
    printing.as_table(infer.plan(result, exposure, **given).rename_axis("quantity").reset_index(), options.json)
    printing.warn(result.warnings)
    return 0 if result.diagnostics["ok"] else 3


def suggest(options: Namespace) -> int:
    result = infer.load(options.fit)
    found = infer.suggest(result, options.target, count=options.count)
    printing.as_result(found, options.json)
    return 0 if result.diagnostics["ok"] else 3


def report(options: Namespace) -> int:
    fits = [infer.load(path) for path in options.fits]
    result = fits[0] if len(fits) == 1 else infer.compare(fits)
    print(result.report(options.out) or "", end="")
    return 0 if all(each.diagnostics["ok"] for each in fits) else 3


def models(options: Namespace) -> int:
    from infer.cli.building import COMPOSED, named_models

    described = [
        (name, (kind.__doc__ or "").splitlines()[0], {key: field.about for key, field in kind.declared_fields.items()})
        for name, kind in named_models().items()
    ]
    described += [(name, about, {}) for name, (_, about, _) in COMPOSED.items()]
    if options.json:
        printing.as_json([{"name": name, "about": about, "parameters": fields} for name, about, fields in described])
        return 0
    for name, about, fields in described:
        print(f"{name}: {about}")
        print("".join(f"    {key:16}{text}\n" for key, text in fields.items()))
    return 0


def datasets(options: Namespace) -> int:
    if options.json:
        printing.as_json([{"name": name, **entry} for name, entry in catalogue().items()])
    for name, entry in () if options.json else catalogue().items():
        print(
            f"{name}: {entry['about']}\n    {entry['publication']}\n    From {entry['package']}; {entry['licence']}\n"
        )
    return 0

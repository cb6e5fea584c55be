"""The commands and their flags. `commands` has a function of the same name for each command."""

import argparse
from typing import Any, NoReturn

from infer.cli import flags
from infer.support.runs import USUAL_RUNS

# What `add_subparsers` returns, to which each command is added. argparse gives its class no public name.
type _Commands = Any


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line long, and whose ordinary flags take only one value each."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, flags.Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line. The help lists the commands in the order in which they are added."""
    top = _Parser(
        prog="multihit",
        description="Fit mechanistic multi-hit models.",
        epilog="Exit status: 0 good, 2 bad input, 3 finished but failed its diagnostics.",
        allow_abbrev=False,
    )
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_fit(commands)
    _add_compare(commands)
    _add_stages(commands)
    _add_forecast(commands)
    _add_exposure(commands)
    _add_batch(commands)
    flags.data_flags(_new_command(commands, "read", "print the table as understood, as CSV"))
    _add_predict(commands)
    _add_risk(commands)
    _add_ratio(commands)
    _add_contrast(commands)
    _add_check(commands)
    _add_dose(commands)
    _add_plan(commands)
    _add_suggest(commands)
    _add_report(commands)
    _new_command(commands, "models", "list the models and their parameters")
    _new_command(commands, "datasets", "list the bundled data sets")
    return top


def _new_command(commands: _Commands, name: str, about: str) -> argparse.ArgumentParser:
    """Add a command that takes `--json`, and return its parser."""
    command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    return command


def _add_fit(commands: _Commands) -> None:
    fit = _new_command(commands, "fit", "fit one model")
    flags.data_flags(fit)
    flags.fitting_flags(fit, several=False)
    flags.output_flags(fit, "save the fit")


def _add_compare(commands: _Commands) -> None:
    compare = _new_command(commands, "compare", "rank models and stage counts")
    flags.data_flags(compare)
    flags.fitting_flags(compare, several=True)
    flags.output_flags(compare, "save the best fit")
    compare.add_argument("--leave-out", metavar="COLUMN", help="cross-validate by its whole groups, in place of rows")


def _add_stages(commands: _Commands) -> None:
    stages = _new_command(
        commands, "stages", "count the stages behind an incidence curve, with clonal growth and without"
    )
    flags.data_flags(stages)
    parts = (
        "The distortions are frailty, background, lag, drift, missed and dispersion; 0 switches one off. "
        "Clonal growth has net_growth and sojourn_time."
    )
    flags.parameter_flags(stages.add_argument_group("model", parts))
    groups = stages.add_argument_group("comparing groups")
    groups.add_argument(
        "--compare", metavar="COLUMN", help="fit its groups together, and give the difference in stages"
    )
    groups.add_argument("--reference", metavar="LEVEL", help="the group to compare with; by default the first")
    groups.add_argument(
        "--separate",
        metavar="PART[,PART]",
        help="what each group has for itself besides its count and height, or none; by default frailty",
    )
    flags.sampling_flags(stages.add_argument_group("estimation"))
    flags.output_flags(stages, "save the result; with --by, a folder for the results, summary.csv and forest.png")
    flags.batch_flags(stages, required=False)


def _add_forecast(commands: _Commands) -> None:
    forecast = _new_command(commands, "forecast", "forecast rates and numbers of cases in a future population")
    forecast.add_argument(
        "--future",
        required=True,
        metavar="FILE",
        help="person-years by age band and future period, laid out as the data",
    )
    forecast.add_argument(
        "--standard", metavar="NAME", help="segi (the default), who2000, europe2013, us2000, or a file of weights"
    )
    forecast.add_argument(
        "--no-backtest", action="store_true", help="do not hold back the last years to test the method"
    )
    flags.data_flags(forecast)
    flags.model_flags(
        forecast.add_argument_group("model", "the age curve; by default a free rate for each band"), required=False
    )
    flags.sampling_flags(forecast.add_argument_group("estimation"))
    flags.output_flags(forecast, "save the result; with --by, a folder for the results, summary.csv and forest.png")
    flags.batch_flags(forecast, required=False)


def _add_exposure(commands: _Commands) -> None:
    exposure = _new_command(
        commands, "exposure", "say whether an exposure acts on an early stage, a late one, or by promotion"
    )
    flags.data_flags(exposure)
    model = exposure.add_argument_group(
        "model", "lag, power (of the dose) and dispersion can be fixed, or given a prior"
    )
    flags.parameter_flags(model)
    model.add_argument(
        "--covariates",
        metavar="COLUMN[,COLUMN]",
        help="that the baseline depends on, or none; by default sex and period",
    )
    flags.sampling_flags(exposure.add_argument_group("estimation"))
    flags.output_flags(exposure, "save the result; with --by, a folder for the results, summary.csv and forest.png")
    flags.batch_flags(exposure, required=False)


def _add_batch(commands: _Commands) -> None:
    batch = _new_command(commands, "batch", "fit or compare in every group")
    flags.data_flags(batch)
    flags.fitting_flags(batch, several=True)
    flags.batch_flags(batch, required=True)
    batch.add_argument(
        "--out", required=True, metavar="DIR", help="for the fits, summary.csv and forest.png; a rerun resumes"
    )


def _add_predict(commands: _Commands) -> None:
    predict = _new_command(commands, "predict", "print a saved fit's curves with their intervals, as CSV")
    predict.add_argument("fit", metavar="FILE.nc")
    predict.add_argument("--ages", metavar="AGES", help="as in 40,50,60 or 30-84")
    predict.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="as in dose=2,4, sex=F, period=1990 or cohort=1920 (a year of birth); repeatable",
    )
    standards = "print age-standardised rates instead: segi, who2000, europe2013, us2000, or a file of weights"
    predict.add_argument("--standard", metavar="NAME|FILE", help=standards)
    predict.add_argument("--plot", metavar="FILE.png", help="write a picture")


def _add_risk(commands: _Commands) -> None:
    risk = _new_command(commands, "risk", "give the chance of the disease between two ages, from a saved fit")
    risk.add_argument("fit", metavar="FILE.nc")
    span = risk.add_mutually_exclusive_group(required=True)
    span.add_argument("--ages", metavar="FIRST-LAST", help="as in 0-74, which is from birth to the 75th birthday")
    span.add_argument("--times", metavar="START-END", help="an exact span, as in 0-100")
    risk.add_argument("--mortality", metavar="FILE", help="a life table of deaths from other causes")
    flags.covariate_flag(risk)
    flags.output_flags(risk, None)


def _add_ratio(commands: _Commands) -> None:
    ratio = _new_command(commands, "ratio", "compare the rates and risks of two scenarios, from a saved fit")
    ratio.add_argument("fit", metavar="FILE.nc")
    for flag, about in (("--at", "a condition, as in exposure=30"), ("--against", "its value to compare with")):
        ratio.add_argument(flag, action="append", required=True, metavar="NAME=VALUE", help=f"{about}; repeatable")
    where = ratio.add_mutually_exclusive_group()
    for flag in ("--ages", "--times", "--doses"):
        where.add_argument(flag, metavar="VALUES", help="where to compare, as in 40,50,60; by default over the data")
    flags.output_flags(ratio, None)


def _add_contrast(commands: _Commands) -> None:
    contrast = _new_command(commands, "contrast", "test whether a saved fit's groups differ, and give their ratios")
    contrast.add_argument("fit", metavar="FILE.nc")
    contrast.add_argument(
        "--by", required=True, metavar="COLUMN", help="one that parameters vary by, or A:B to test an interaction"
    )
    contrast.add_argument("--reference", metavar="LEVEL", help="by default the first")
    flags.contrast_flags(contrast)
    contrast.add_argument("--plot", metavar="FILE.png", help="write a picture")


def _add_check(commands: _Commands) -> None:
    check = _new_command(commands, "check", "test a saved fit's method on data simulated from it, at the same design")
    check.add_argument("fit", metavar="FILE.nc")
    check.add_argument(
        "--runs", type=int, default=USUAL_RUNS, metavar="N", help="data sets to simulate; by default %(default)s"
    )
    check.add_argument("--seed", type=int, metavar="N", help="by default the fit's")
    check.add_argument(
        "--by",
        action="append",
        metavar="COLUMN",
        help="a contrast to check, or none; repeatable. By default, each column with few levels that the fit varies by",
    )
    flags.contrast_flags(check)
    flags.output_flags(check, None)


def _add_dose(commands: _Commands) -> None:
    dose = _new_command(
        commands, "dose", "estimate doses from aberrations; for research and exercises, not for treating patients"
    )
    dose.add_argument("fit", metavar="FILE.nc", help="a calibration fit; or a published curve, in TOML or JSON")
    dose.add_argument("cases", metavar="CASES", help="a table with C0, C1, … or cells and aberrations")
    dose.add_argument("--exposure", choices=["whole", "partial", "mixed"], default="whole")
    dose.add_argument("--duration", type=float, metavar="H", help="of a protracted exposure")
    dose.add_argument("--repair-time", type=float, metavar="H", help="by default the fitted one, or else 2")
    dose.add_argument("--d0", type=float, default=2.7, metavar="GY", help="that leaves 37%% of cells able to divide")
    dose.add_argument("--column", action="append", default=[], metavar="ROLE=HEADER", help="say which column is which")
    dose.add_argument("--seed", type=int, default=0, metavar="N")
    flags.output_flags(dose, None)
    flags.covariate_flag(dose)


def _add_plan(commands: _Commands) -> None:
    plan = _new_command(
        commands, "plan", "print what a schedule achieves under a saved fit: survival, BED and EQD2, as CSV"
    )
    plan.add_argument("fit", metavar="FILE.nc")
    plan.add_argument("--dose", type=float, required=True, metavar="GY", help="the total")
    for flag, metavar, about in (
        ("--fractions", "N", "by default one"),
        ("--dose-rate", "GY/H", "by default acute"),
        ("--gap", "H", "between fractions; by default repair is complete"),
        ("--survival", "0.1", "add the dose that gives this"),
        ("--cells", "N", "in the tumour, for the chance of control"),
        ("--control", "0.95", "add the dose that gives this chance"),
    ):
        plan.add_argument(flag, type=float, metavar=metavar, help=about)
    flags.covariate_flag(plan)


def _add_suggest(commands: _Commands) -> None:
    suggest = _new_command(commands, "suggest", "say which measurements would narrow a quantity most")
    suggest.add_argument("fit", metavar="FILE.nc")
    suggest.add_argument("--for", dest="target", required=True, metavar="NAME", help="such as alpha_over_beta")
    suggest.add_argument("--count", type=int, metavar="N", help="of further rows; by default as many again, up to 24")


def _add_report(commands: _Commands) -> None:
    report = commands.add_parser("report", help="write the HTML report of a saved fit, or a comparison of several")
    report.add_argument("fits", nargs="+", metavar="FILE.nc")
    report.add_argument("--out", "--report", metavar="FILE.html", help="by default, stdout")
    report.add_argument("--check", action="store_true", help="include the result of `multihit check`")
    report.add_argument("--runs", type=int, metavar="N", help=f"data sets for --check; by default {USUAL_RUNS}")

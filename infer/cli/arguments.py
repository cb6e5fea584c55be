"""The commands and their flags."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn, Protocol


class Group(Protocol):
    """Of flags."""

    def add_argument(self, *flags: str, **options: Any) -> argparse.Action: ...


class _Once(argparse.Action):
    """argparse would keep the last of two values in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("given", {})
        if given.setdefault(self.dest, values) != values:
            parser.error(f"{flag} is given twice, as {given[self.dest]} and {values}. Give it once")
        setattr(namespace, self.dest, values)


class _Adjust(_Once):
    """Cohort and period together are both."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        if len(asked := {namespace.adjust, values}) > 1 and asked <= {"cohort", "period", "both"}:
            namespace.adjust = "both"
        else:
            super().__call__(parser, namespace, values, flag)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="multihit",
        description="Fit mechanistic multi-hit models.",
        epilog="Exit status: 0 good, 2 bad input, 3 finished but failed its diagnostics.",
        allow_abbrev=False,
    )
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        added.add_argument("--json", action="store_true", help="print the result as JSON")
        return added

    for name, about in (("fit", "fit one model"), ("compare", "rank models and stage counts")):
        fitting = command(name, about)
        _data(fitting)
        _fitting(fitting, several=name != "fit")
        _outputs(fitting, "save the fit" if name == "fit" else "save the best fit")

    fitting.add_argument("--leave-out", metavar="COLUMN", help="cross-validate by its whole groups, in place of rows")
    stages = command("stages", "count the stages, allowing for what bends a real incidence curve")
    _data(stages)
    _settings(
        stages.add_argument_group("model", "frailty, background, lag, drift, missed and dispersion; 0 switches one off")
    )
    _sampling(stages.add_argument_group("estimation"))
    _outputs(stages, "save the result; with --by, a folder for the results, summary.csv and forest.png")
    _groups(stages, required=False)

    batch = command("batch", "fit or compare in every group")
    _data(batch)
    _fitting(batch, several=True)
    _groups(batch, required=True)
    batch.add_argument(
        "--out", required=True, metavar="DIR", help="for the fits, summary.csv and forest.png; a rerun resumes"
    )

    _data(command("read", "print the table as understood, as CSV"))

    predict = command("predict", "print a saved fit's curves with 95%% intervals, as CSV")
    predict.add_argument("fit", metavar="FILE.nc")
    predict.add_argument("--ages", metavar="AGES", help="as in 40,50,60 or 30-84")
    predict.add_argument(
        "--at", action="append", default=[], metavar="NAME=VALUES", help="as in dose=2,4 or sex=F; repeatable"
    )
    predict.add_argument("--plot", metavar="FILE.png", help="write a picture")
    contrast = command("contrast", "test whether a saved fit's groups differ, and give their ratios")
    contrast.add_argument("fit", metavar="FILE.nc")
    contrast.add_argument("--by", required=True, metavar="COLUMN", help="one that parameters vary by")
    contrast.add_argument("--reference", metavar="LEVEL", help="by default the first")
    contrast.add_argument("--survival", type=float, metavar="0.1", help="at which to compare doses or times")
    contrast.add_argument("--plot", metavar="FILE.png", help="write a picture")
    _radiation(command)
    report = commands.add_parser("report", help="write the HTML report of a saved fit, or a comparison of several")
    report.add_argument("fits", nargs="+", metavar="FILE.nc")
    report.add_argument("--out", "--report", metavar="FILE.html", help="by default, stdout")
    command("models", "list the models and their parameters")
    command("datasets", "list the bundled data sets")
    return top


def _radiation(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    dose = command("dose", "estimate doses from aberrations; for research and exercises, not for treating patients")
    dose.add_argument("fit", metavar="FILE.nc", help="a calibration fit; or a published curve, in TOML or JSON")
    dose.add_argument("cases", metavar="CASES", help="a table with C0, C1, … or cells and aberrations")
    dose.add_argument("--exposure", choices=["whole", "partial", "mixed"], default="whole")
    dose.add_argument("--duration", type=float, metavar="H", help="of a protracted exposure")
    dose.add_argument("--repair-time", type=float, metavar="H", help="by default the fitted one, or else 2")
    dose.add_argument("--d0", type=float, default=2.7, metavar="GY", help="that leaves 37%% of cells able to divide")
    dose.add_argument("--column", action="append", default=[], metavar="ROLE=HEADER", help="say which column is which")
    dose.add_argument("--seed", type=int, default=0, metavar="N")
    _outputs(dose, None)
    plan = command("plan", "print what a schedule achieves under a saved fit: survival, BED and EQD2, as CSV")
    plan.add_argument("fit", metavar="FILE.nc")
    plan.add_argument("--dose", type=float, required=True, metavar="GY", help="the total")
    for flag, name, about in (
        ("--fractions", "N", "by default one"),
        ("--dose-rate", "GY/H", "by default acute"),
        ("--gap", "H", "between fractions; by default repair is complete"),
        ("--survival", "0.1", "add the dose that gives this"),
        ("--cells", "N", "in the tumour, for the chance of control"),
        ("--control", "0.95", "add the dose that gives this chance"),
    ):
        plan.add_argument(flag, type=float, metavar=name, help=about)
    for each in (dose, plan):
        each.add_argument(
            "--at", action="append", default=[], metavar="NAME=VALUE", help="a column that the fit varies by"
        )
    suggest = command("suggest", "say which measurements would narrow a quantity most")
    suggest.add_argument("fit", metavar="FILE.nc")
    suggest.add_argument("--for", dest="target", required=True, metavar="NAME", help="such as alpha_over_beta")
    suggest.add_argument("--count", type=int, metavar="N", help="of further rows; by default as many again, up to 24")


def _outputs(command: argparse.ArgumentParser, out: str | None) -> None:
    if out:
        command.add_argument("--out", metavar="FILE.nc", help=out)
    command.add_argument("--report", metavar="FILE.html", help="write a self-contained report")
    command.add_argument("--plot", metavar="FILE.png", help="write a picture")


def _groups(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument(
        "--by", required=required, metavar="COLUMN[,COLUMN]", help="the columns that define the groups"
    )
    command.add_argument("--workers", type=int, metavar="N", help="local processes; by default one for each core")
    command.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")


def _data(command: argparse.ArgumentParser) -> None:
    command.add_argument("data", metavar="DATA", help="a file, or the name of a bundled data set")
    group = command.add_argument_group("reading")
    group.add_argument(
        "--where", action="append", default=[], metavar="COLUMN=VALUE", help="keep these rows; repeatable"
    )
    group.add_argument("--ages", metavar="30-84", help="keep the age bands within these ages")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=HEADER",
        help="say which column is which: by header, by position as in dose=#1, or ROLE=none",
    )
    group.add_argument("--header", metavar="LINE", help="the header's line number, or none")
    group.add_argument("--kind", help="the kind of table, if it is in doubt")
    group.add_argument(
        "--unit", action="append", default=[], metavar="ROLE=UNIT", help="as in dose=cGy or fraction=percent"
    )
    group.add_argument("--open-end", type=float, metavar="AGE", help="where an open band such as 85+ ends")
    group.add_argument("--age-codes", choices=["ci5", "years"], help="what ages that run 1, 2, 3 … mean")
    group.add_argument("--suppressed", metavar="1-9", help="the range of a count that is withheld")
    group.add_argument("--event", metavar="VALUE[,VALUE]", help="the values that mean an event; the rest are censored")
    group.add_argument("--fractions", type=int, metavar="N", help="of each dose, where no column gives them")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if it is in doubt")
    group.add_argument("--population", metavar="FILE", help="a second file with the person-years")
    group.add_argument("--too-many", type=int, metavar="N", help="the count from which a dish was marked TNTC")
    group.add_argument(
        "--fleet", type=int, metavar="N", help="units watched by a fault log, with those that never failed"
    )
    group.add_argument("--window", metavar="START,END", help="the span that a fault log covers")
    group.add_argument("--dates", choices=["day-first", "month-first"], help="if the order is in doubt")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
    group.add_argument("--dictionary", metavar="FILE.dic", help="of a SEER*Stat export, if its name differs")
    group.add_argument("--encoding", help="of a text file, if it is in doubt")


def _fitting(command: argparse.ArgumentParser, several: bool) -> None:
    group = command.add_argument_group("model")
    again = "; repeatable" if several else ""
    group.add_argument(
        "--model",
        action="append",
        required=True,
        metavar="NAME",
        help=f"see `multihit models`; NAME:3-5 gives its own counts; or a TOML file{again}",
    )
    group.add_argument("--stages", metavar="3-9" if several else "K", help="the number of stages")
    group.add_argument(
        "--add",
        action="append",
        default=[],
        metavar="PART[,PART]",
        help="wrap a lifetime in frailty, susceptible, senescence, background or lag",
    )
    _settings(group)
    group.add_argument("--vary", action="append", default=[], metavar="NAME=FORMULA", help="as in 'rate=sex + period'")
    group.add_argument(
        "--measure", choices=["viable", "undamaged"], help="what a surviving fraction against time counts"
    )
    group.add_argument("--noise", metavar="NAME", help="the observation model, such as negbin or poisson")
    group.add_argument(
        "--adjust",
        action=_Adjust,
        choices=["cohort", "period", "both", "drift"],
        help="fit effects of birth cohort, of period or both; or only a steady drift",
    )
    group = command.add_argument_group("estimation")
    group.add_argument("--method", choices=["nuts", "mle"], default="nuts")
    _sampling(group)


def _settings(group: Group) -> None:
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="fix a parameter, or tie it to another"
    )
    group.add_argument(
        "--prior", action="append", default=[], metavar="NAME=SPEC", help="as in 'rate=LogNormal(mu=-5, sigma=1)'"
    )
    group.add_argument("--drift", choices=["cohort", "period"], help="what a steady trend over time is assigned to")


def _sampling(group: Group) -> None:
    group.add_argument("--sampler", choices=["nutpie", "pymc"], help="pymc is pm.sample: slower, but it runs any model")
    group.add_argument("--seed", type=int, default=0, metavar="N")
    group.add_argument("--chains", type=int, default=4, metavar="N")
    group.add_argument("--draws", type=int, metavar="N", help="for each chain; by default 1000, and more if needed")
    group.add_argument("--tune", type=int, metavar="N")
    group.add_argument("--target-accept", type=float, metavar="P")

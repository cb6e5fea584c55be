"""The groups of flags that several commands share."""

import argparse
from typing import Any, Protocol


class Group(Protocol):
    """Anything that flags can be added to: a parser, or one group of its flags."""

    def add_argument(self, *flags: str, **options: Any) -> argparse.Action: ...


class Once(argparse.Action):
    """Stores a flag's value, and refuses a second, different one. argparse would silently keep the last."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("given", {})
        first = given.setdefault(self.dest, values)
        if first != values:
            parser.error(f"{flag} is given twice, as {first} and {values}. Give it once")
        setattr(namespace, self.dest, values)


class _Adjust(Once):
    """Stores `--adjust`, which may be repeated: `--adjust cohort --adjust period` means `--adjust both`."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        asked = {namespace.adjust, values}
        if len(asked) > 1 and asked <= {"cohort", "period", "both"}:
            namespace.adjust = "both"
        else:
            super().__call__(parser, namespace, values, flag)


def contrast_flags(command: argparse.ArgumentParser) -> None:
    """Add the flags that say where a contrast is made, and by which test."""
    command.add_argument("--survival", type=float, metavar="0.1", help="at which to compare doses or times")
    command.add_argument(
        "--test",
        choices=["experiments", "dishes"],
        default="experiments",
        help="what is taken as independent: experiments, if the table has several, or every dish as in CFAssay",
    )
    covariate_flag(command)


def covariate_flag(command: argparse.ArgumentParser) -> None:
    """Add `--at`, which gives the value of a column that a saved fit's parameters vary by."""
    command.add_argument(
        "--at", action="append", default=[], metavar="NAME=VALUE", help="a column that the fit varies by"
    )


def output_flags(command: argparse.ArgumentParser, out_help: str | None) -> None:
    """Add the flags for the files that a command writes. There is an `--out` only if its help is given."""
    if out_help:
        command.add_argument("--out", metavar="FILE.nc", help=out_help)
    command.add_argument("--report", metavar="FILE.html", help="write a self-contained report")
    command.add_argument("--plot", metavar="FILE.png", help="write a picture")


def batch_flags(command: argparse.ArgumentParser, required: bool) -> None:
    """Add the flags that split a table into groups and share them out among workers."""
    command.add_argument(
        "--by", required=required, metavar="COLUMN[,COLUMN]", help="the columns that define the groups"
    )
    command.add_argument("--workers", type=int, metavar="N", help="local processes; by default one for each core")
    command.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")


def data_flags(command: argparse.ArgumentParser) -> None:
    """Add the data argument, and the flags that say how to read it."""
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
        help="say which column is which: by header, by position as in dose=#1, or ROLE=none; "
        "a number may stand for a column about exposure, as in exposure_from=0",
    )
    group.add_argument("--header", metavar="LINE", help="the header's line number, or none")
    group.add_argument("--kind", help="the kind of table, if it is in doubt")
    group.add_argument(
        "--unit", action="append", default=[], metavar="ROLE=UNIT", help="as in dose=cGy or fraction=percent"
    )
    group.add_argument("--open-end", type=float, metavar="AGE", help="where an open band such as 85+ ends")
    group.add_argument(
        "--age-codes",
        choices=["ci5", "years", "middles"],
        help="what lone ages mean: CI5's codes, starts or middles of bands",
    )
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


def fitting_flags(command: argparse.ArgumentParser, several: bool) -> None:
    """Add the flags that choose a model, or with `several` a list of models, and the method of estimation."""
    group = command.add_argument_group("model")
    model_flags(group, several=several)
    group.add_argument(
        "--measure", choices=["viable", "undamaged"], help="what a surviving fraction against time counts"
    )
    group.add_argument(
        "--adjust",
        action=_Adjust,
        choices=["cohort", "period", "both", "drift"],
        help="fit effects of birth cohort, of period or both; or only a steady drift",
    )
    group = command.add_argument_group("estimation")
    group.add_argument("--method", choices=["nuts", "mle"], default="nuts")
    sampling_flags(group)


def model_flags(group: Group, several: bool = False, required: bool = True) -> None:
    """Add the flags that name a model, set its parameters and choose its noise."""
    repeatable = "; repeatable" if several else ""
    group.add_argument(
        "--model",
        action="append",
        required=required,
        metavar="NAME",
        help=f"see `multihit models`; NAME:3-5 gives its own counts; or a TOML file{repeatable}",
    )
    group.add_argument("--stages", metavar="3-9" if several else "K", help="the number of stages")
    group.add_argument(
        "--add",
        action="append",
        default=[],
        metavar="PART[,PART]",
        help="wrap a lifetime in frailty, susceptible, senescence, background or lag",
    )
    parameter_flags(group)
    group.add_argument("--vary", action="append", default=[], metavar="NAME=FORMULA", help="as in 'rate=sex + period'")
    group.add_argument("--noise", metavar="NAME", help="the observation model, such as negbin or poisson")


def parameter_flags(group: Group) -> None:
    """Add the flags that fix parameters, set their priors, and assign the drift."""
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="fix a parameter, or tie it to another"
    )
    group.add_argument(
        "--prior", action="append", default=[], metavar="NAME=SPEC", help="as in 'rate=LogNormal(mu=-5, sigma=1)'"
    )
    group.add_argument("--drift", choices=["cohort", "period"], help="what a steady trend over time is assigned to")


def sampling_flags(group: Group) -> None:
    """Add the flags that control the sampler."""
    group.add_argument("--sampler", choices=["nutpie", "pymc"], help="pymc is pm.sample: slower, but it runs any model")
    group.add_argument("--seed", type=int, default=0, metavar="N")
    group.add_argument("--chains", type=int, default=4, metavar="N")
    group.add_argument("--draws", type=int, metavar="N", help="for each chain; by default 1000, and more if needed")
    group.add_argument("--tune", type=int, metavar="N")
    group.add_argument("--target-accept", type=float, metavar="P")

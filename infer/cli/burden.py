"""The commands that give the burden of a disease from a saved fit: `risk`, and `predict --standard`."""

from argparse import Namespace
from typing import Any

import infer
from infer.cli import outputs, printing
from infer.cli.values import by_name
from infer.reading.ages import parse_band
from infer.support.messages import InputError, notify


def print_risk(options: Namespace, fitted: "infer.Fit") -> None:
    """Print the risk over the span of --ages or --times, and write the files that are asked for."""
    at: dict[str, Any] = dict(by_name("--at", options.at))
    for name in at.keys() & {"start", "end", "mortality"}:
        raise InputError(f"--at cannot give {name}. Use --ages for the span, and --mortality for the life table.")
    result = fitted.risk(*_span(options), mortality=options.mortality, **at)
    writers = {"plot": result.plot, "report": result.report}
    outputs.deliver(options, lambda: printing.as_result(result, options.json), writers)


def _span(options: Namespace) -> tuple[float, float]:
    """Return the start and end. Whole ages include their last year, as in a table, and times are exact."""
    if options.times:
        try:
            start, end = map(float, options.times.split("-"))
        except ValueError:
            raise InputError(f"--times {options.times}: write the start and the end, as in 0-100.") from None
        return start, end
    band = parse_band(options.ages)
    if band is None or not band[0] < band[1] < float("inf"):
        raise InputError(
            f"--ages {options.ages}: write the first and the last year of age, as in 0-74. For a lifetime risk, end at "
            "an old age, as in 0-99."
        )
    return band


def print_standardised(options: Namespace, fitted: "infer.Fit", texts: dict[str, str]) -> None:
    """Print the age-standardised rates of the periods and strata that the `texts` of --at select."""
    from infer.checks.standardised import standardised_rates
    from infer.reading.standards import standard_named

    if options.plot:
        raise InputError("--plot draws the age curve, and not standardised rates. Leave out --plot or --standard.")
    conditions = {name: text.split(",") for name, text in texts.items()}
    table, notices, cautions = standardised_rates(
        fitted.analysis.estimate, standard_named(options.standard), conditions
    )
    notify(notices)
    printing.as_table(table, options.json)
    printing.warn(fitted.warnings + cautions)

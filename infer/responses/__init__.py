"""How each kind of table meets a model: its likelihood, its predictions, and its pictures and words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from infer.responses import aberrations, colonies, dose, events, fractions, incidence, repair, tumour_control, viability
from infer.responses.cohort_predictions import incidence_predictions
from infer.responses.display import Display
from infer.responses.incidence_display import IncidenceDisplay
from infer.responses.likelihood import Likelihood
from infer.responses.options import Options
from infer.responses.predictions import Predictions
from infer.responses.rates import RatesDisplay, RatesLikelihood
from infer.tables.base import Table
from infer.tables.incidence import has_only_rates
from likelihoods import Lifetime
from likelihoods.interface import Model


@dataclass(frozen=True)
class Response:
    """The three classes that serve one kind of table. The last two are made from an instance of the first."""

    likelihood: type[Likelihood[Any]]
    predictions: Callable[[Any], Predictions[Any]]
    display: Callable[[Any], Display]


_RESPONSES = {
    "incidence": Response(incidence.CasesLikelihood, incidence_predictions, IncidenceDisplay),
    "event-times": Response(events.EventsLikelihood, events.EventsPredictions, events.EventsDisplay),
    "repair-log": Response(repair.RepairLikelihood, repair.RepairPredictions, repair.RepairDisplay),
    "colonies": Response(colonies.ColoniesLikelihood, colonies.ColoniesPredictions, colonies.ColoniesDisplay),
    "aberrations": Response(
        aberrations.AberrationsLikelihood, aberrations.AberrationsPredictions, aberrations.AberrationsDisplay
    ),
    "tumour-control": Response(
        tumour_control.ControlLikelihood, tumour_control.ControlPredictions, tumour_control.ControlDisplay
    ),
    "surviving-fraction": Response(fractions.FractionByDose, dose.DosePredictions, fractions.FractionByDoseDisplay),
}
_RATES = Response(RatesLikelihood, incidence_predictions, RatesDisplay)
_FRACTION_BY_TIME = Response(viability.FractionByTime, viability.ViabilityPredictions, viability.ViabilityDisplay)


def response_for(table: Table, model: Model) -> Response:
    """Return the classes for this table. Surviving fractions are fitted against time or dose, as the model requires."""
    if has_only_rates(table):
        return _RATES
    has_times = table.kind == "surviving-fraction" and "time" in table
    if has_times and (isinstance(model, Lifetime) or "dose" not in table):
        return _FRACTION_BY_TIME
    return _RESPONSES[table.kind]


def likelihood_for(table: Table, model: Model, options: Options) -> Likelihood[Model]:
    """Return the likelihood of a table under a model, or raise an InputError if the two do not go together."""
    return response_for(table, model).likelihood(table, model, options)

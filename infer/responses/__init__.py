"""How each kind of table meets a model: its likelihood, simulation, predictions and picture."""

from typing import Any

from infer.responses.aberrations import AberrationsResponse
from infer.responses.base import Response
from infer.responses.colonies import ColoniesResponse
from infer.responses.events import EventsResponse
from infer.responses.fractions import FractionByDose
from infer.responses.incidence import IncidenceResponse
from infer.responses.options import Options
from infer.responses.repair import RepairResponse
from infer.responses.tumour_control import TumourControlResponse
from infer.responses.viability import FractionByTime
from infer.tables.base import Table
from likelihoods import Lifetime
from likelihoods.interface import Model

_RESPONSES: dict[str, type[Response[Any]]] = {
    "incidence": IncidenceResponse,
    "event-times": EventsResponse,
    "repair-log": RepairResponse,
    "colonies": ColoniesResponse,
    "aberrations": AberrationsResponse,
    "tumour-control": TumourControlResponse,
    "surviving-fraction": FractionByDose,
    "fraction-by-time": FractionByTime,
}


def response_for(table: Table, model: Model, options: Options) -> Response[Model]:
    timed = (
        table.kind == "surviving-fraction" and "time" in table and (isinstance(model, Lifetime) or "dose" not in table)
    )
    return _RESPONSES["fraction-by-time" if timed else table.kind](table, options)

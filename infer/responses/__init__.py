"""How each kind of table meets a model: its likelihood, simulation, predictions and picture."""

from collections.abc import Mapping
from typing import Any

from infer.responses.aberrations import AberrationsResponse
from infer.responses.base import Response
from infer.responses.colonies import ColoniesResponse
from infer.responses.events import EventsResponse
from infer.responses.fractions import FractionByDose, FractionByTime
from infer.responses.incidence import IncidenceResponse
from infer.responses.repair import RepairResponse
from infer.responses.tumour_control import TumourControlResponse
from infer.tables.base import Table
from likelihoods import Lifetime

_RESPONSES: dict[str, type[Response]] = {
    "incidence": IncidenceResponse,
    "event-times": EventsResponse,
    "repair-log": RepairResponse,
    "colonies": ColoniesResponse,
    "aberrations": AberrationsResponse,
    "tumour-control": TumourControlResponse,
    "surviving-fraction": FractionByDose,
}


def response_for(table: Table, model: Any, options: Mapping[str, Any]) -> Response:
    timed = (
        table.kind == "surviving-fraction" and "time" in table and (isinstance(model, Lifetime) or "dose" not in table)
    )
    return (FractionByTime if timed else _RESPONSES[table.kind])(table, options)

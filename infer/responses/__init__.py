"""How each kind of table meets a model: its likelihood, simulation, predictions and picture."""

from infer.responses.base import Response
from infer.responses.incidence import IncidenceResponse
from infer.tables.base import Table

RESPONSES: dict[str, type[Response]] = {"incidence": IncidenceResponse}


def response_for(table: Table, noise: str | None, adjust: str | None) -> Response:
    return RESPONSES[table.kind](table, noise, adjust)

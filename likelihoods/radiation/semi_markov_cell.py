"""Ali (2003), section 4.4.5: k kinds of damage, of which the last, to the nucleus, is the gravest.

From damage state i the cell is repaired after its own waiting time, escalates to state k, or is altered for good.
Escalation can happen only while the repair is unfinished; the thesis's (4.4.24) leaves that factor out.
"""

from likelihoods._fields import Count
from likelihoods.lifetimes.repair_laws import repair_laws
from likelihoods.radiation._scheme import Scheme
from likelihoods.radiation.cell import Cell, damage_parameter


class SemiMarkovCell(Cell):
    """Damage that is repaired, escalates to the nucleus, or alters the cell for good."""

    _words = "semi-Markov cell"
    _citation = "Ali (2003)"
    damage = damage_parameter("rate of each kind of damage").per("states")
    repair = repair_laws("states")
    escalate = damage_parameter("rate from each damage state but the last into the last").per("states", shorter=1)
    alter = damage_parameter("rate from each damage state into the altered state").per("states")
    states = Count(default=2, most=50, about="number of damage states, when the lists are left out")

    def damage_scheme(self) -> Scheme:
        return Scheme(self.damage, self.repair, self.escalate, self.alter)

"""Ali (2003), section 4.4: k kinds of damage, of which the last, to the nucleus, is the gravest.

From damage state i the cell is repaired after its own waiting time, escalates to state k, or is altered for good.
Escalation can happen only while the repair is unfinished; the thesis's (4.4.24) leaves that factor out.
Any rate may be a waiting time instead, whose clock restarts at every transition.
"""

from likelihoods._fields import Count
from likelihoods.errors import InputError
from likelihoods.lifetimes.rate_or_law import rate_or_law
from likelihoods.lifetimes.repair_laws import repair_laws
from likelihoods.radiation._scheme import Scheme, scheme_of
from likelihoods.radiation.cell import PER_EXPOSURE, Cell
from likelihoods.states.diagram import Diagram


class SemiMarkovCell(Cell):
    """Damage that is repaired, escalates to the nucleus, or alters the cell for good.

    >>> lk.SemiMarkovCell([0.3, 0.1], [lk.Gamma(2, 3), lk.Gamma(2, 1)], [0.4], [0.05, 0.6], start=1).logsf(24)
    """

    _words = "semi-Markov cell"
    _citation = "Ali (2003)"
    damage = rate_or_law("rate of each kind of damage", PER_EXPOSURE).per("states")
    repair = repair_laws("states")
    escalate = rate_or_law("rate from each damage state but the last into the last", PER_EXPOSURE).per(
        "states", shorter=1
    )
    alter = rate_or_law("rate from each damage state into the altered state", PER_EXPOSURE).per("states")
    states = Count(default=2, most=50, about="number of damage states, when the lists are left out")
    start = Count(default=0, least=0, most=50, about="the state at time 0: undamaged, or from 1 as after an acute dose")

    def _check(self) -> None:
        super()._check()
        if self.start > self.states:
            raise InputError(
                f"there is no state {self.start} to start in. Give 0 for undamaged, or 1 to {self.states}."
            )

    def state_scheme(self) -> Scheme | Diagram:
        return scheme_of(self.damage, self.repair, self.escalate, self.alter, self.start)

"""`infer.check`: a simulation study of a fit's method, at the user's own design.

`checks/trials.py` makes one run, and `checks/performance.py` counts up the runs. This file chooses the contrasts, and
shares the runs among the processor's cores.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from infer.checks.contrast import Contraster
from infer.checks.performance import performance_of
from infer.checks.record import Analysis
from infer.checks.trials import Trials
from infer.estimation.settings import split_keywords
from infer.results.check import Check
from infer.results.contrast import contraster_of
from infer.results.fit import Fit
from infer.results.sections import contrasted_columns
from infer.support.messages import InputError, announce, listed
from infer.support.processes import shared_out
from infer.support.progress import track
from infer.support.runs import USUAL_RUNS, check_runs


def check(
    fit: Fit,
    runs: int = USUAL_RUNS,
    *,
    by: str | Sequence[str] | None = None,
    survival: float | None = None,
    test: str = "experiments",
    seed: int | None = None,
    progress: bool = True,
    **at: Hashable,
) -> Check:
    """Test a fit's method: simulate data sets from the fit at the same design, and fit each again. Returns a `Check`.

    It gives the coverage and bias of each quantity, how often misfit is falsely declared, and the false-positive rate and
    power of each contrast. It does not test the model, since every data set comes from the fitted one.

    runs: the number of data sets.
    by: the contrasts to check, each as in `Fit.contrast`; or [] for none. By default they are those of the fit's report.
    survival, test: as in `Fit.contrast`.
    seed: by default the fit's. The same seed gives the same result, whatever the number of cores.
    Further keywords hold covariates at a value in the contrasts, as in sex="f".

    >>> fit = infer.fit(lk.Weibull(), "rats", vary={"scale": "rx"}, method="mle")
    >>> infer.check(fit, runs=10).contrasts
    """
    check_runs(runs)
    if not isinstance(fit, Fit):
        raise InputError("check needs a fit, as from infer.fit or infer.load. For a comparison, give one of its fits.")
    seed = fit.seed if seed is None else split_keywords({"seed": seed})[0].seed
    columns = [by] if isinstance(by, str) else by
    study = _Study(fit.analysis, seed, columns, survival, test, at)
    contrasters = study.contrasters()
    trials = Trials(fit.analysis, contrasters, seed)

    finished = dict(track(shared_out(trials, study.trials, int(runs)), "Simulated data sets", progress, runs))
    performance = performance_of([finished[number] for number in range(runs)], trials.truth)
    has_experiments = any((each.experiments or 0) > 1 and not each.is_in_model for each in contrasters)
    result = Check(seed, fit.analysis.record.serious, fit.analysis, performance, has_experiments)
    announce([], result.warnings)
    return result


@dataclass(frozen=True)
class _Study:
    """The arguments of a check. They hold nothing compiled, so they can be sent to another process."""

    fit: Analysis
    seed: int
    columns: Sequence[str] | None
    survival: float | None
    test: str
    at: dict[str, Hashable]

    def contrasters(self) -> list[Contraster]:
        """Return the contrasts to check. One that has no test is refused if it was asked for, and otherwise left out."""
        columns = self.columns
        if columns is None:
            columns = [name for name in contrasted_columns(self.fit.estimate.problem) if name not in self.at]
        if self.at and not columns:
            raise InputError(f"{listed(self.at)} would be held fixed in a contrast, but there is no contrast to check.")
        contrasters = []
        for column in dict.fromkeys(columns):
            contraster = contraster_of(self.fit, column, None, self.survival, self.test, self.at)
            if contraster.hypothesis is not None:
                contrasters.append(contraster)
            elif self.columns is not None:
                raise InputError(
                    f"The effects of {column} are fixed or part of the model, so its contrast has no test to check."
                )
        return contrasters

    def trials(self) -> Trials:
        """Return what makes the runs, for a worker process."""
        return Trials(self.fit, self.contrasters(), self.seed)

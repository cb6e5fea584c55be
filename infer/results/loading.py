"""`infer.load`: open a saved fit as the class of result that it was saved from."""

from pathlib import Path

from infer.results.exposure_action import ExposureAction
from infer.results.fit import Fit
from infer.results.forecast import Forecast
from infer.results.stage_count import StageCount
from infer.results.storage import from_file


def load(path: str | Path) -> Fit:
    """Open a fit, or any result that is one, that `save` or `--out` wrote, in this release or an earlier one.

    >>> infer.fit(lk.Weibull(), "rats", method="mle").save("rats.nc")
    >>> infer.load("rats.nc").method
    'mle'
    """
    analysis, idata = from_file(path)
    if analysis.record.study:
        return StageCount(analysis, idata)
    if analysis.record.outlook:
        return Forecast(analysis, idata)
    if analysis.record.action_study:
        return ExposureAction(analysis, idata)
    return Fit(analysis, idata)

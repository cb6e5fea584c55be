"""A published calibration curve: yield = background + alpha × dose + beta × dose²."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from infer.support.messages import InputError, unknown

_KEYS = ("coefficients", "covariance", "highest_dose")


@dataclass(frozen=True)
class Published:
    coefficients: np.ndarray
    covariance: np.ndarray
    highest_dose: float | None


def published(given: Mapping[str, Any] | Path) -> Published:
    """From a dict, or a TOML or JSON file."""
    if isinstance(given, Path):
        try:
            given = dict(
                (json.loads if given.suffix.lower() == ".json" else tomllib.loads)(given.read_text("utf-8-sig"))
            )
        except (OSError, ValueError, TypeError, RecursionError) as error:
            raise InputError(f"Cannot read the curve in {given}: {error}.") from None
    if strange := [name for name in given if name not in _KEYS]:
        raise unknown("part of a curve", strange[0], _KEYS)
    try:
        values, covariance = (np.array(given[name], float) for name in _KEYS[:2])
        highest = float(given["highest_dose"]) if "highest_dose" in given else None
        valid = values.shape in ((2,), (3,)) and covariance.shape == 2 * values.shape
    except (KeyError, ValueError, TypeError):
        valid = False
    if not (valid and np.isfinite(covariance + values).all() and (values[1:] > 0).any()):
        raise InputError(
            "A published curve needs `coefficients`, as [background, alpha, beta] for doses in Gy, and their 3 × 3 `covariance`."
        )
    sizes = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
    if (
        not np.allclose(covariance, covariance.T, rtol=1e-3, atol=0)
        or np.linalg.eigvalsh(covariance / sizes / sizes[:, None])[0] < -1e-3
    ):
        raise InputError(
            "That covariance is not symmetric and positive. Check its entries; the diagonal holds squared errors."
        )
    missing = 3 - len(values)
    return Published(np.pad(values, (0, missing)), np.pad(covariance, (0, missing)), highest)

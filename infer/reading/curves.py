"""Reads a published calibration curve: yield = background + alpha × dose + beta × dose²."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from infer.support.messages import InputError, unknown

_KEYS = ("coefficients", "covariance", "highest_dose")
_LINEAR_TERMS = 2
_QUADRATIC_TERMS = 3
_ROUNDING_TOLERANCE = 1e-3  # A printed covariance is rounded, so it need only be this nearly symmetric and positive.
_TINY = 1e-300  # added to the standard errors, so that one of zero can be divided by


@dataclass(frozen=True)
class Published:
    """A calibration curve as a paper gives it, for doses in Gy."""

    coefficients: np.ndarray  # background, alpha and beta
    covariance: np.ndarray  # 3 × 3
    highest_dose: float | None  # the highest dose of the calibration, if it is known


def published(given: Mapping[str, Any] | Path) -> Published:
    """Return the checked curve from a dict, or from a TOML or JSON file. A linear curve gets a beta of exactly zero."""
    if isinstance(given, Path):
        given = _load(given)
    for name in given:
        if name not in _KEYS:
            raise unknown("part of a curve", name, _KEYS)
    try:
        coefficients = np.array(given["coefficients"], float)
        covariance = np.array(given["covariance"], float)
        highest_dose = float(given["highest_dose"]) if "highest_dose" in given else None
    except (KeyError, ValueError, TypeError):
        is_valid = False
    else:
        is_valid = _is_curve(coefficients, covariance)
    if not is_valid:
        raise InputError(
            "A published curve needs `coefficients`, as [background, alpha, beta] for doses in Gy, and their 3 × 3 `covariance`."
        )
    if not _is_covariance(covariance):
        raise InputError(
            "That covariance is not symmetric and positive. Check its entries; the diagonal holds squared errors."
        )
    padding = (0, _QUADRATIC_TERMS - len(coefficients))
    return Published(np.pad(coefficients, padding), np.pad(covariance, padding), highest_dose)


def _load(path: Path) -> dict[str, Any]:
    """Return the contents of a JSON file or, with any other suffix, a TOML file."""
    try:
        text = path.read_text("utf-8-sig")
        return dict(json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text))
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"Cannot read the curve in {path}: {error}.") from None


def _is_curve(coefficients: np.ndarray, covariance: np.ndarray) -> bool:
    """Return whether the arrays have matching shapes and finite entries, and some term rises with dose."""
    if coefficients.shape not in ((_LINEAR_TERMS,), (_QUADRATIC_TERMS,)):
        return False
    if covariance.shape != (len(coefficients), len(coefficients)):
        return False
    return bool(np.isfinite(coefficients).all() and np.isfinite(covariance).all() and (coefficients[1:] > 0).any())


def _is_covariance(matrix: np.ndarray) -> bool:
    """Return whether the matrix is symmetric and positive semi-definite, to within the rounding of printed figures."""
    if not np.allclose(matrix, matrix.T, rtol=_ROUNDING_TOLERANCE, atol=0):
        return False
    errors = np.sqrt(np.abs(np.diag(matrix))) + _TINY
    correlation = matrix / errors / errors[:, None]
    has_negative_eigenvalue = np.linalg.eigvalsh(correlation)[0] < -_ROUNDING_TOLERANCE
    return not has_negative_eigenvalue

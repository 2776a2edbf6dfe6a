"""Estimated parameters and the covariance that an information matrix gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from riskagg.errors import Notice
from riskagg.numerics.arrays import Array

FLAT_LIKELIHOOD = Notice(
    "no_standard_errors",
    "There are no standard errors, as the likelihood is flat in some direction at the estimate.",
)


@dataclass(frozen=True)
class Estimate:
    """A parameter's value. On a boundary it has no standard error, as it is not normal there."""

    name: str
    value: float
    standard_error: float | None = None
    at_boundary: bool = False


def invert_information(information: Array) -> Array | None:
    """Return the inverse, or None where the likelihood is not curved downward in all directions."""
    if not np.isfinite(information).all():
        return None
    try:
        factor = linalg.cho_factor((information + information.T) / 2, check_finite=False)
    except linalg.LinAlgError:
        return None
    inverse: Array = linalg.cho_solve(factor, np.eye(len(information)), check_finite=False)
    return inverse


def list_estimates(
    names: Sequence[str], values: Array, at_boundary: Array, errors: Array
) -> tuple[Estimate, ...]:
    """Pair up the arrays. NaN in `errors` marks a parameter that has no standard error."""
    known = [float(error) if np.isfinite(error) else None for error in errors]
    return tuple(map(Estimate, names, values.tolist(), known, at_boundary.tolist()))

"""Standard errors of a fitted copula's parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from riskagg.copulas.base import CopulaFamily, Derivatives
from riskagg.copulas.sample import Sample
from riskagg.errors import Notice
from riskagg.margins.base import MarginError
from riskagg.numerics.arrays import Array
from riskagg.numerics.estimates import FLAT_LIKELIHOOD, Estimate, invert_information, list_estimates
from riskagg.numerics.search_space import SearchSpace

Scope = Literal["full", "known_margins", "none"]

SCOPE_DESCRIPTIONS: dict[Scope, str] = {
    "full": (
        "A copula's standard errors include its own sampling error and that of estimating the "
        "margins (a sandwich estimate). A margin's come from its observed information. Both take "
        "observations as independent and identically distributed, so they leave out volatility "
        "clustering, and the choice of family."
    ),
    "known_margins": (
        "A copula's standard errors come from its observed information with the margins taken as "
        "known, so they leave out the error of estimating the margins. A margin's come from its "
        "own observed information. Both take observations as independent and identically "
        "distributed, and the family as right."
    ),
    "none": (
        "No standard errors were computed for the copulas. A margin's come from its observed "
        "information, and take observations as independent and identically distributed."
    ),
}

# The work grows with the square of the first, and the memory with the second.
MOST_PARAMETERS = 2100
MOST_SCORES = 10_000_000
TOO_LARGE = Notice(
    "no_standard_errors",
    f"There are no standard errors. They are computed for up to {MOST_PARAMETERS:,} parameters, "
    f"and up to {MOST_SCORES:,} parameters times observations.",
)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    estimates: tuple[Estimate, ...]
    notices: tuple[Notice, ...] = ()


def assess(
    copula: CopulaFamily, sample: Sample, margin_errors: Iterable[MarginError], scope: Scope
) -> Uncertainty:
    space = SearchSpace(copula.axes(sample.names))
    values = copula.parameter_values()
    point = space.encode(values)
    free = ~space.on_boundary(point)
    errors = np.full(values.size, np.nan)
    notices = []
    if scope != "none" and free.any():
        covariance = _covariance(copula, sample, margin_errors if scope == "full" else None, free)
        if isinstance(covariance, Notice):
            notices.append(covariance)
        else:
            errors[free] = np.sqrt(covariance.diagonal()) * np.abs(space.slopes(point)[free])
    names = [axis.name for axis in space.axes]
    return Uncertainty(list_estimates(names, values, ~free, errors), tuple(notices))


def _covariance(
    copula: CopulaFamily, sample: Sample, margin_errors: Iterable[MarginError] | None, free: Array
) -> Array | Notice:
    """Return the covariance of the free coordinates, or the reason why there is none."""
    if free.size > MOST_PARAMETERS or free.size * sample.count > MOST_SCORES:
        return TOO_LARGE
    derivatives = copula.derivatives(sample)
    inverse = invert_information(derivatives.information[np.ix_(free, free)])
    if inverse is None:
        return FLAT_LIKELIHOOD
    if margin_errors is None:
        return inverse
    contributions = _score_contributions(derivatives, list(margin_errors))[free]
    result: Array = inverse @ (contributions @ contributions.T) @ inverse
    return result


def _score_contributions(derivatives: Derivatives, margin_errors: Sequence[MarginError]) -> Array:
    """Return each observation's pull on the summed score, directly and through the margins."""
    responses = [
        derivatives.score_response(factor, error.sensitivity)
        for factor, error in enumerate(margin_errors)
    ]
    total: Array = np.hstack(responses) @ np.hstack([error.influence for error in margin_errors]).T
    total += derivatives.scores
    total -= total.mean(axis=1, keepdims=True)
    return total

"""How a fit's quality is reported, for margins and copulas alike."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from riskagg.analyses.fit.result import FitQuality, Parameter
from riskagg.errors import Notice, listed
from riskagg.numerics.estimates import Estimate


def quality_fields(
    estimates: Sequence[Estimate], log_likelihood: float | None, converged: bool, observations: int
) -> dict[str, Any]:
    """Return the fields of `FitQuality`."""
    fields: dict[str, Any] = {
        "parameters": [Parameter.of(estimate) for estimate in estimates],
        "converged": bool(converged),
        "at_boundary": any(estimate.at_boundary for estimate in estimates),
    }
    if log_likelihood is not None:
        fields["log_likelihood"] = log_likelihood
        fields["aic"] = 2 * len(estimates) - 2 * log_likelihood
        fields["bic"] = math.log(observations) * len(estimates) - 2 * log_likelihood
    return fields


def quality_notices(subject: str, fit: FitQuality, own: Iterable[Notice]) -> list[Notice]:
    """Return the warnings that a fit calls for, with the estimator's `own`."""
    notices = [Notice(notice.code, f"{subject}: {notice.message}") for notice in own]
    if not fit.converged:
        message = f"{subject} did not converge: its parameters may not be the best ones."
        notices.append(Notice("not_converged", message))
    if fit.at_boundary:
        stopped = (f"{item.name} = {item.value:g}" for item in fit.parameters if item.at_boundary)
        message = f"{subject} stopped at the edge of its range, with {listed(stopped)}."
        notices.append(Notice("at_boundary", message))
    return notices

"""How a fit's quality is reported, for margins and copulas alike."""

from collections.abc import Iterable, Sequence
from typing import Any

from riskagg.analyses.fit.result import FitQuality, Parameter
from riskagg.errors import Notice
from riskagg.numerics.estimates import Estimate, information_criteria
from riskagg.phrases import listed


def criteria(
    estimates: Sequence[Estimate], log_likelihood: float | None, observations: int
) -> dict[str, Any]:
    """Return the fields of `Criteria`."""
    if log_likelihood is None:
        return {}
    aic, bic = information_criteria(estimates, log_likelihood, observations)
    return {"log_likelihood": log_likelihood, "aic": aic, "bic": bic}


def quality_fields(
    estimates: Sequence[Estimate], log_likelihood: float | None, converged: bool, observations: int
) -> dict[str, Any]:
    """Return the fields of `FitQuality`."""
    return {
        "parameters": [Parameter(**vars(estimate)) for estimate in estimates],
        "converged": bool(converged),
        "at_boundary": any(estimate.at_boundary for estimate in estimates),
        **criteria(estimates, log_likelihood, observations),
    }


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

"""How many scenarios a caller asks for, and what they are told of too few."""

import math
from typing import Annotated

from pydantic import Field, Strict

from riskagg.analyses.schema.common import WHOLE
from riskagg.copulas.base import Copula
from riskagg.errors import InputError, Notice
from riskagg.sampling.findings import KINDS, Findings
from riskagg.sampling.goal import FEWEST_TAIL_SCENARIOS, Goal, Sampling
from riskagg.sampling.sources import supports

MOST_SCENARIOS = 2_000_000_000
DEFAULT_SCENARIOS = 1_000_000

ScenarioCount = Annotated[int, Strict(), Field(ge=1, le=MOST_SCENARIOS), WHOLE]

_SUPPORTED = {
    "importance": "gaussian, student_t, gaussian_mixture, independence and comonotonic copulas",
    "sobol": "every copula but the empirical one",
}


def require_supported(sampling: Sampling, copula: Copula) -> None:
    if sampling != "auto" and not supports(copula, sampling):
        raise InputError(
            f"{sampling} sampling is for {_SUPPORTED[sampling]}. Use auto.", "/sampling"
        )


def thin_tail_notices(goal: Goal, found: Findings) -> list[Notice]:
    notices = []
    for level, beyond in zip(goal.levels, found.tail_counts[:, 0].tolist(), strict=True):
        if round(beyond, 6) < FEWEST_TAIL_SCENARIOS:
            wanted = math.ceil(round(found.count * FEWEST_TAIL_SCENARIOS / beyond, 3))
            message = (
                f"Only {math.floor(beyond)} of {found.count:,} scenarios lie beyond the level "
                f"{level}, so its figures and their standard errors are unreliable. Use at least "
                f"{wanted:,}."
            )
            notices.append(Notice("few_tail_scenarios", message))
    return notices + _missed_error_notices(goal, found)


def _missed_error_notices(goal: Goal, found: Findings) -> list[Notice]:
    if goal.relative_error is None:
        return []
    figures = (
        found.measures[goal.levels.index(level), KINDS.index(kind), 0]
        for kind, level in goal.measures
    )
    reached = max(item.figure().relative_error for item in figures)
    if reached <= goal.relative_error:
        return []
    message = (
        f"At the cap of {found.count:,} scenarios the largest relative error is {reached:.3g}, "
        f"not {goal.relative_error:g}. Raise max_scenarios: the error falls as its square root."
    )
    return [Notice("relative_error_not_reached", message)]

"""What a simulation under one copula may have seen too little of."""

import math

from riskagg.analyses.schema.sampling import thin_tail_notices
from riskagg.analyses.var.books import Books
from riskagg.analyses.var.case import Case
from riskagg.errors import Notice
from riskagg.phrases import listed
from riskagg.sampling.findings import KINDS, Findings
from riskagg.sampling.goal import FEWEST_TAIL_SCENARIOS

FEWEST_TAIL_POINTS = 10


def simulation_notices(case: Case, books: Books, found: Findings) -> list[Notice]:
    notices = thin_tail_notices(case.goal, found) + _unit_notices(books, found)
    notices += _unseen_notices(case, found) + _point_notices(case)
    if case.given:
        notices += case.given.notices(case.goal.levels[-1])
    return notices


def _unit_notices(books: Books, found: Findings) -> list[Notice]:
    is_thin = found.tail_counts.round(6).min(axis=0) < FEWEST_TAIL_SCENARIOS
    thin = [
        path
        for path, members in books.units.items()
        if len(members) > 1 and is_thin[books.simulated[members]]
    ]
    if is_thin[0] or not thin:
        return []
    message = (
        f"The tails of the units {listed(thin)} hold the equal of fewer than "
        f"{FEWEST_TAIL_SCENARIOS} scenarios, so their stand-alone figures and standard errors "
        f"are unreliable. Use more scenarios."
    )
    return [Notice("few_unit_tail_scenarios", message)]


def _unseen_notices(case: Case, found: Findings) -> list[Notice]:
    unseen, points, notices = case.goal.unseen, case.model.copula.point_count, []
    if unseen is None:
        return []
    for level in dict.fromkeys(level for kind, level in case.goal.measures if kind == "es"):
        place = case.goal.levels.index(level)
        reach = min(found.tail_counts[place, 0] / min(level, 1 - level), points or math.inf)
        amount, factor = unseen.shortfall(level, reach)
        if amount > found.measures[place, KINDS.index("es"), 0].errors:
            message = (
                f"ES at {level} may be too low by more than its standard error: on its own, "
                f"'{factor}' owes {amount:.4g} of it to outcomes rarer than 1 in {reach:,.0f}, "
                f"which {'the copula' if reach == points else 'this run'} hardly meets."
            )
            notices.append(Notice("es_tail_unseen", message))
    return notices


def _point_notices(case: Case) -> list[Notice]:
    points = case.model.copula.point_count
    return [
        Notice(
            "few_tail_observations",
            f"The empirical copula has {points:,} points, too few to show dependence at the "
            f"level {level}. Without smoothing it has no loss beyond its worst point.",
        )
        for level in case.goal.levels
        if points is not None and points * (1 - level) < FEWEST_TAIL_POINTS
    ]

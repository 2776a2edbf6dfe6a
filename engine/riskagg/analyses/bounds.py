"""`bounds`: how far VaR and ES can move with the dependence, when only the margins are known."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from riskagg.analyses import assumptions, examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.schema.common import Identifier, Number, Request, Result, Schema
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model import FactorList, build_margins
from riskagg.analyses.schema.positions import Measure, Measures, Positions, build_portfolio
from riskagg.analyses.schema.summary import (
    Column,
    Style,
    SummaryTable,
    columns_of,
    figure_text,
)
from riskagg.callbacks import Progress
from riskagg.copulas.comonotonic import ComonotonicCopula
from riskagg.errors import InputError, Notice
from riskagg.model import Model
from riskagg.risk.factor_loss import FactorLoss
from riskagg.risk.moment_checks import MomentChecks
from riskagg.risk.rearrangement import MOST_POINTS, MOST_VALUES, var_bound
from riskagg.sampling.survey import overflow


class BoundsRequest(Request):
    """The best and worst VaR, and the worst ES, over every dependence between the factors."""

    kind: Literal["bounds"] = "bounds"
    factors: FactorList | None = None
    """Give these or `model_id`."""
    model_id: Identifier | None = None
    """A stored model, whose margins are taken."""
    positions: Positions
    measures: Measures
    tolerance: Annotated[Number, Field(ge=1e-6, le=0.1)] = 0.001
    """How near `low` and `high` should come, relatively."""


class BoundRange(Schema):
    """A bound, from the two sides of its discretisation."""

    low: Number
    high: Number
    points: int
    """The cells of probability per factor. 0 where the bound is exact."""
    converged: bool
    """Whether the two sides are within `tolerance`."""


class MeasureBounds(Measure):
    comonotonic: Number
    """The sum of the factors' own figures, with the positions on each factor netted."""
    best: BoundRange | None
    """Null for ES."""
    worst: BoundRange


class BoundsResult(Result):
    measures: list[MeasureBounds]

    def headline(self) -> str:
        first = self.measures[0]
        worst = figure_text(first.worst.high)
        if first.best is None:
            return f"Whatever the dependence, {first.label} is at most {worst}."
        return (
            f"With these margins, {first.label} can lie anywhere from "
            f"{figure_text(first.best.low)} to {worst}. If all losses rise together, it is "
            f"{figure_text(first.comonotonic)}."
        )

    def tables(self) -> list[SummaryTable]:
        titles = ("Best, low", "Best, high", "Comonotonic", "Worst, low", "Worst, high")
        rows = [
            (item.label, *_ends(item.best), item.comonotonic, *_ends(item.worst))
            for item in self.measures
        ]
        return [
            SummaryTable(
                "Over all dependence", [Column("Measure"), *columns_of(Style.VALUE, *titles)], rows
            )
        ]


def _ends(bound: BoundRange | None) -> tuple[float | None, float | None]:
    return (None, None) if bound is None else (bound.low, bound.high)


class BoundsAnalysis(Analysis[BoundsRequest]):
    kind = "bounds"
    title = "Bounds over all dependence"
    assumptions = (
        assumptions.FIXED_POSITIONS,
        "The margins are taken as right, and nothing is assumed of the dependence between factors.",
    )
    request_type = BoundsRequest
    result_type = BoundsResult
    example: ClassVar = {
        "factors": examples.MODEL["factors"],
        "positions": examples.POSITIONS,
        "measures": [{"kind": "var", "level": 0.99}, {"kind": "es", "level": 0.975}],
    }

    def __init__(self, request: BoundsRequest, inputs: Inputs) -> None:
        self._request = request
        if (request.factors is None) == (request.model_id is None):
            raise InputError("Give exactly one of factors and model_id.", "/factors")
        factors = request.factors or inputs.models[request.model_id or ""].factors
        names = tuple(factor.name for factor in factors)
        margins, self._notices = build_margins(factors, inputs.datasets)
        portfolio = build_portfolio(request.positions, names)
        if any(measure.kind == "es" for measure in request.measures):
            model = Model(names, margins, ComonotonicCopula(len(names)))
            MomentChecks(model, portfolio).require_expected_shortfall()
        self._losses = [
            FactorLoss(margins[factor], payoffs) for factor, payoffs in portfolio.netted.items()
        ]

    def cost(self) -> Cost:
        values = min(MOST_VALUES, MOST_POINTS * len(self._losses))
        return Cost(2e-6 * values * len(self._request.measures), 40 * values)

    def plan(self) -> Plan:
        return Plan(len(self._request.measures))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        measure = self._request.measures[chunk]
        comonotonic = 0.0
        for loss in self._losses:
            progress(0)
            comonotonic += loss.measure(measure.kind, measure.level)
        if not math.isfinite(comonotonic):
            raise overflow(measure.label)
        # ES is subadditive and adds up over comonotonic losses, so no dependence is worse.
        exact = BoundRange(low=comonotonic, high=comonotonic, points=0, converged=True)
        if measure.kind == "es" or len(self._losses) == 1:
            best, worst = None if measure.kind == "es" else exact, exact
        else:
            best, worst = (
                self._rearranged(measure, is_worst, progress) for is_worst in (False, True)
            )
        found = MeasureBounds(
            kind=measure.kind, level=measure.level, comonotonic=comonotonic, best=best, worst=worst
        )
        return Part(document=found.model_dump_json())

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Outcome:
        measures = [MeasureBounds.model_validate_json(part.document) for part in parts]
        notices = [
            Notice(
                "bound_not_converged",
                f"The {side} {item.label} is known only to lie from {bound.low:.6g} to "
                f"{bound.high:.6g}, with {bound.points:,} points per factor.",
            )
            for item in measures
            for side, bound in (("best", item.best), ("worst", item.worst))
            if bound and not bound.converged
        ]
        return Outcome(BoundsResult(measures=measures), self._notices + notices)

    def _rearranged(self, measure: Measure, is_worst: bool, progress: Progress) -> BoundRange:
        heartbeat = partial(progress, is_worst / 2)
        bound = var_bound(self._losses, measure.level, is_worst, self._request.tolerance, heartbeat)
        if not math.isfinite(bound.low + bound.high):
            raise overflow(f"A bound on {measure.label}")
        return BoundRange(**vars(bound))

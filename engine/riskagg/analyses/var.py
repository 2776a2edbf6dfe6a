"""`var`: value at risk and expected shortfall of a portfolio under a model."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, Strict

from riskagg.analyses import examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan, Progress
from riskagg.analyses.schema.common import (
    WHOLE,
    Number,
    RandomRequest,
    Result,
    Schema,
    finite_or_none,
)
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model_request import ModelRequest
from riskagg.analyses.schema.positions import Measure, Measures, Positions, build_portfolio
from riskagg.analyses.schema.summary import Column, Style, SummaryTable
from riskagg.errors import InputError, Notice
from riskagg.model import Simulation, split_into_chunks
from riskagg.numerics.arrays import Array
from riskagg.numerics.moments import Moments
from riskagg.numerics.ranks import quantile_rank
from riskagg.risk.moment_checks import MomentChecks
from riskagg.risk.standalone import Standalone
from riskagg.risk.tail_window import PooledTail, TailWindow

MOST_SCENARIOS = 2_000_000_000
# About half a second's work, and at most 32 MB of losses.
VALUES_PER_CHUNK = 12_000_000
# With fewer scenarios than this beyond a level, the standard errors are themselves unreliable.
FEWEST_TAIL_SCENARIOS = 100
FEWEST_TAIL_POINTS = 10


class VarRequest(RandomRequest, ModelRequest):
    """VaR and ES of a portfolio, by simulation."""

    kind: Literal["var"] = "var"
    positions: Positions
    measures: Measures
    """All measures come from the same scenarios."""
    scenarios: Annotated[int, Strict(), Field(ge=1, le=MOST_SCENARIOS), WHOLE] = 1_000_000
    sampling: Literal["auto", "plain"] = "auto"
    """How scenarios are drawn. The result says what `auto` chose."""


class PositionRisk(Schema):
    name: str
    unit: str | None
    standalone: Number
    """The measure of this position alone. It is integrated, and has no simulation error."""


class MeasureResult(Measure):
    """One measure of the portfolio, beside its positions' own."""

    value: Number
    standard_error: Number | None
    """The Monte Carlo error of `value`. Null when too few scenarios lie beyond the level."""
    simple_sum: Number
    """The sum of the stand-alone figures."""
    diversification: Number | None
    """`1 - value / simple_sum`. Null when the simple sum is 0."""
    diversification_standard_error: Number | None
    positions: list[PositionRisk]


class VarResult(Result):
    """Standard errors are those of the simulation. They take the model as given."""

    scenarios: int
    sampling: str
    """The method that was used."""
    expected_loss: Number | None
    """Null, with a warning, when the loss has no mean."""
    expected_loss_standard_error: Number | None
    probability_of_loss: Number
    """The probability that the loss is above 0."""
    probability_of_loss_standard_error: Number
    measures: list[MeasureResult]

    def tables(self) -> list[SummaryTable]:
        return [self._measure_table(), self._position_table()]

    def _measure_table(self) -> SummaryTable:
        columns = [
            Column("Measure"),
            Column("Value", Style.VALUE),
            Column("Standard error", Style.ERROR),
            Column("Simple sum", Style.VALUE),
            Column("Diversification", Style.SHARE),
        ]
        rows = [
            (item.label, item.value, item.standard_error, item.simple_sum, item.diversification)
            for item in self.measures
        ]
        mean = ("Expected loss", self.expected_loss, self.expected_loss_standard_error, None, None)
        return SummaryTable(f"Portfolio, {self.scenarios:,} scenarios", columns, [*rows, mean])

    def _position_table(self) -> SummaryTable:
        columns = [Column("Position"), *(Column(item.label, Style.VALUE) for item in self.measures)]
        by_position = zip(*(item.positions for item in self.measures), strict=True)
        rows = [[risks[0].name, *(risk.standalone for risk in risks)] for risks in by_position]
        return SummaryTable("Stand-alone", columns, rows)


class VarAnalysis(Analysis[VarRequest]):
    kind = "var"
    request_type = VarRequest
    result_type = VarResult
    example: ClassVar = {
        "model": examples.MODEL,
        "positions": examples.POSITIONS,
        "measures": [{"kind": "var", "level": 0.99}, {"kind": "es", "level": 0.975}],
        "scenarios": 1_000_000,
        "seed": 1,
    }

    def __init__(self, request: VarRequest, inputs: Inputs) -> None:
        self._request = request
        self._model, self._notices = request.build_model(inputs)
        self._portfolio = build_portfolio(request.positions, self._model.names)
        self._checks = MomentChecks(self._model, self._portfolio)
        if any(measure.kind == "es" for measure in request.measures):
            self._checks.require_expected_shortfall()
            self._notices += self._checks.expected_shortfall_notices()
        self._levels = sorted({measure.level for measure in request.measures})
        self._simulation = Simulation(
            self._model, request.recorded_seed, request.scenarios, self._portfolio.factors
        )
        # A position costs about a tenth of what a factor does, and sorting the losses about two.
        work = self._model.dimension + len(request.positions) // 10 + 2
        self._chunks = split_into_chunks(request.scenarios, VALUES_PER_CHUNK // work)

    def plan(self) -> Plan:
        return Plan(len(self._chunks))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        losses = self._simulate_losses(self._chunks[chunk], progress)
        moments = Moments.of(losses)
        losses.sort()
        if np.isnan(losses[-1]):
            raise _overflow("The portfolio's loss")
        arrays = {
            f"window {place}": TailWindow.cut(losses, level).to_array()
            for place, level in enumerate(self._levels)
        }
        arrays["moments"] = moments.to_array()
        arrays["losing"] = np.array(losses.size - np.searchsorted(losses, 0, side="right"))
        return Part(arrays)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Outcome:
        chunks = [part.arrays for part in parts]
        tails = {
            level: PooledTail(
                [TailWindow.from_array(arrays[f"window {place}"]) for arrays in chunks], level
            )
            for place, level in enumerate(self._levels)
        }
        moments = reduce(
            Moments.merge, (Moments.from_array(arrays["moments"]) for arrays in chunks)
        )
        has_mean = self._checks.has_expected_loss
        count = self._request.scenarios
        losing = sum(int(arrays["losing"]) for arrays in chunks) / count
        result = VarResult(
            scenarios=count,
            sampling="plain",
            expected_loss=finite_or_none(moments.mean) if has_mean else None,
            expected_loss_standard_error=finite_or_none(moments.standard_error)
            if has_mean
            else None,
            probability_of_loss=losing,
            probability_of_loss_standard_error=math.sqrt(losing * (1 - losing) / count),
            measures=[self._measure(item, tails[item.level]) for item in self._request.measures],
        )
        notices = self._notices + self._thin_tail_notices() + self._checks.expected_loss_notices()
        return Outcome(result, notices)

    def _simulate_losses(self, blocks: range, progress: Progress) -> Array:
        losses = []
        for done, block in enumerate(blocks):
            progress(done / len(blocks))
            losses.append(self._portfolio.losses(self._simulation.rows(block)))
        return np.concatenate(losses)

    def _measure(self, measure: Measure, tail: PooledTail) -> MeasureResult:
        figure = tail.figure(measure.kind)
        positions = self._position_risks(measure)
        simple_sum = sum(position.standalone for position in positions)
        if not (math.isfinite(figure.value) and math.isfinite(simple_sum)):
            raise _overflow(measure.label)
        per_sum = 1 / simple_sum if simple_sum else math.nan
        return MeasureResult(
            kind=measure.kind,
            level=measure.level,
            value=figure.value,
            standard_error=finite_or_none(figure.standard_error),
            simple_sum=simple_sum,
            diversification=finite_or_none(1 - figure.value / (simple_sum or math.nan)),
            diversification_standard_error=finite_or_none(figure.standard_error * abs(per_sum)),
            positions=positions,
        )

    def _position_risks(self, measure: Measure) -> list[PositionRisk]:
        risks = []
        for position, holding in zip(
            self._request.positions, self._portfolio.holdings, strict=True
        ):
            alone = Standalone(self._model.margins[holding.factor], holding.payoff, measure.level)
            value = alone.value_at_risk if measure.kind == "var" else alone.expected_shortfall
            if not math.isfinite(value):
                raise _overflow(f"{measure.label} of '{position.name}' on '{position.factor}'")
            risks.append(PositionRisk(name=position.name, unit=position.unit, standalone=value))
        return risks

    def _thin_tail_notices(self) -> list[Notice]:
        count = self._request.scenarios
        notices = []
        for level in self._levels:
            rank = quantile_rank(count, level)
            if (beyond := min(count - rank, rank)) < FEWEST_TAIL_SCENARIOS:
                wanted = math.ceil(round(FEWEST_TAIL_SCENARIOS / min(level, 1 - level), 3))
                message = (
                    f"Only {beyond} of {count:,} scenarios lie beyond the level {level}, so its "
                    f"figures and their standard errors are unreliable. Use at least {wanted:,}."
                )
                notices.append(Notice("few_tail_scenarios", message))
            points = self._model.copula.point_count
            if points is not None and points * (1 - level) < FEWEST_TAIL_POINTS:
                message = (
                    f"The empirical copula has {points:,} points, too few to show dependence at "
                    f"the level {level}. Without smoothing it has no loss beyond its worst point."
                )
                notices.append(Notice("few_tail_observations", message))
        return notices


def _overflow(subject: str) -> InputError:
    return InputError(
        f"{subject} is too large for a floating-point number. Check the units of the margins and "
        f"positions: a log return or a change in yield must be a fraction, not a percentage.",
        "/positions",
    )

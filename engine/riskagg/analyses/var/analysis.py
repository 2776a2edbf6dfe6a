"""The one pass of `var`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np

from riskagg.analyses import examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan, Progress
from riskagg.analyses.schema.common import finite_or_none
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.positions import Measure, build_portfolio
from riskagg.analyses.var.given import Conditioning
from riskagg.analyses.var.request import FEWEST_TAIL_SCENARIOS, VarRequest, chunks_for
from riskagg.analyses.var.result import MeasureResult, PositionRisk, VarResult
from riskagg.errors import InputError, Notice
from riskagg.model import Simulation
from riskagg.numerics.arrays import Array
from riskagg.numerics.moments import Moments
from riskagg.numerics.ranks import quantile_rank
from riskagg.risk.moment_checks import MomentChecks
from riskagg.risk.standalone import Standalone
from riskagg.risk.tail_window import Figure, PooledTail, TailWindow

FEWEST_TAIL_POINTS = 10
# Given a scenario, each position's losses are sorted too, and their windows are stored.
MOST_CONDITIONAL_LOSSES = 1_000_000_000

Chunks = Sequence[Mapping[str, Array]]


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
        self._given = request.given and Conditioning(request.given, self._model)
        closed = self._given.closed_sides if self._given else set()
        self._checks = MomentChecks(self._model, self._portfolio, closed)
        if any(measure.kind == "es" for measure in request.measures):
            self._checks.require_expected_shortfall()
            self._notices += self._checks.expected_shortfall_notices()
        self._levels = sorted({measure.level for measure in request.measures})
        positions = len(request.positions)
        if (
            self._given
            and positions * len(self._levels) * request.scenarios > MOST_CONDITIONAL_LOSSES
        ):
            message = (
                "With given, scenarios times positions times levels is at most "
                f"{MOST_CONDITIONAL_LOSSES:,}."
            )
            raise InputError(message, "/scenarios")
        # A position costs about a tenth of what a factor does, unless its losses are sorted.
        work = self._model.dimension + (positions if self._given else positions // 10)
        self._chunks = chunks_for(request.scenarios, work)

    @cached_property
    def _simulation(self) -> Simulation:
        request, given = self._request, self._given
        conditional = (given.sampler, given.pinned_values) if given else (None, {})
        return Simulation(
            self._model,
            request.recorded_seed,
            request.scenarios,
            self._portfolio.factors,
            *conditional,
        )

    def plan(self) -> Plan:
        return Plan(len(self._chunks))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        blocks = self._simulation.blocks(self._chunks[chunk], progress)
        arrays: dict[str, Array] = {}
        if self._given:
            values = np.hstack([np.array(list(rows)) for rows in blocks])
            rows = dict(zip(self._portfolio.factors, values, strict=True))
            for place, holding in enumerate(self._portfolio.holdings):
                arrays |= self._windows(
                    str(place), np.sort(holding.payoff.loss(rows[holding.factor]))
                )
            losses = self._portfolio.losses(values)
        else:
            losses = np.concatenate([self._portfolio.losses(rows) for rows in blocks])
        arrays["moments"] = Moments.of(losses).to_array()
        losses.sort()
        arrays["losing"] = np.array(losses.size - np.searchsorted(losses, 0, side="right"))
        return Part(arrays | self._windows("total", losses))

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Outcome:
        chunks, count = [part.arrays for part in parts], self._request.scenarios
        moments = reduce(
            Moments.merge, (Moments.from_array(arrays["moments"]) for arrays in chunks)
        )
        mean = (
            Figure(moments.mean, moments.standard_error)
            if self._checks.has_expected_loss
            else Figure(math.nan, math.nan)
        )
        losing = sum(int(arrays["losing"]) for arrays in chunks) / count
        result = VarResult(
            scenarios=count,
            sampling="plain",
            expected_loss=finite_or_none(mean.value),
            expected_loss_standard_error=finite_or_none(mean.standard_error * self._inflation),
            probability_of_loss=losing,
            probability_of_loss_standard_error=math.sqrt(losing * (1 - losing) / count)
            * self._inflation,
            given=self._given.result(count) if self._given else None,
            measures=[self._measure(measure, chunks) for measure in self._request.measures],
        )
        notices = self._notices + self._thin_tail_notices() + self._checks.expected_loss_notices()
        return Outcome(
            result, notices + (self._given.notices(self._levels[-1]) if self._given else [])
        )

    @property
    def _inflation(self) -> float:
        return self._given.error_inflation(self._request.scenarios) if self._given else 1.0

    def _windows(self, owner: str, sorted_losses: Array) -> dict[str, Array]:
        if np.isnan(sorted_losses[-1]):
            raise _overflow("The portfolio's loss")
        return {
            f"{owner} {level}": TailWindow.cut(sorted_losses, level).to_array()
            for level in self._levels
        }

    def _simulated(self, owner: str, measure: Measure, chunks: Chunks) -> Figure:
        windows = [TailWindow.from_array(arrays[f"{owner} {measure.level}"]) for arrays in chunks]
        figure = PooledTail(windows, measure.level).figure(measure.kind)
        return Figure(figure.value, figure.standard_error * self._inflation)

    def _measure(self, measure: Measure, chunks: Chunks) -> MeasureResult:
        figure = self._simulated("total", measure, chunks)
        alone = [
            self._standalone(place, measure, chunks)
            for place in range(len(self._request.positions))
        ]
        simple_sum, sum_error = (
            sum(item.value for item in alone),
            sum(item.standard_error for item in alone),
        )
        if not (math.isfinite(figure.value) and math.isfinite(simple_sum)):
            raise _overflow(measure.label)
        ratio = figure.value / (simple_sum or math.nan)
        ratio_error = (figure.standard_error + abs(ratio) * sum_error) / abs(simple_sum or math.nan)
        return MeasureResult(
            kind=measure.kind,
            level=measure.level,
            value=figure.value,
            standard_error=finite_or_none(figure.standard_error),
            simple_sum=simple_sum,
            simple_sum_standard_error=finite_or_none(sum_error),
            diversification=finite_or_none(1 - ratio),
            diversification_standard_error=finite_or_none(ratio_error),
            positions=[
                PositionRisk(
                    name=position.name,
                    unit=position.unit,
                    standalone=item.value,
                    standalone_standard_error=finite_or_none(item.standard_error),
                )
                for position, item in zip(self._request.positions, alone, strict=True)
            ],
        )

    def _standalone(self, place: int, measure: Measure, chunks: Chunks) -> Figure:
        holding = self._portfolio.holdings[place]
        if self._given:
            figure = self._simulated(str(place), measure, chunks)
        else:
            alone = Standalone(self._model.margins[holding.factor], holding.payoff, measure.level)
            figure = Figure(
                alone.value_at_risk if measure.kind == "var" else alone.expected_shortfall, 0.0
            )
        if not math.isfinite(figure.value):
            raise _overflow(
                f"{measure.label} of '{holding.name}' on '{self._model.names[holding.factor]}'"
            )
        return figure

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

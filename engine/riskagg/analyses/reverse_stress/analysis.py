"""The passes of `reverse-stress`: the loss at a level, the scenarios beyond it, and the search."""

import math
from collections.abc import Iterable
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from riskagg.analyses import examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan, Progress
from riskagg.analyses.reverse_stress.result import (
    Basis,
    FactorMoves,
    Move,
    PositionLosses,
    ReverseStressResult,
)
from riskagg.analyses.reverse_stress.tail import Tail, TailCollector
from riskagg.analyses.schema.common import Level, Number, RandomRequest, finite_or_none
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model_request import ModelRequest
from riskagg.analyses.schema.positions import Positions, build_portfolio
from riskagg.analyses.var.request import FEWEST_TAIL_SCENARIOS, ScenarioCount, chunks_for
from riskagg.errors import InputError, Notice, listed
from riskagg.margins.parametric import ParametricMargin
from riskagg.model import Simulation
from riskagg.numerics.arrays import Array
from riskagg.numerics.moments import Moments
from riskagg.risk.moment_checks import MomentChecks
from riskagg.risk.tail_window import PooledTail, TailWindow
from riskagg.stress.most_likely import MostLikelySearch
from riskagg.stress.thresholds import Threshold

LEVEL_STAGE, TAIL_STAGE, SEARCH_STAGE = 0, 1, 2
# The search costs the cube of this.
MOST_FACTORS = 200


class ReverseStressRequest(RandomRequest, ModelRequest):
    """The most likely and the average factor moves behind a loss. Give `loss` or `level`."""

    kind: Literal["reverse-stress"] = "reverse-stress"
    positions: Positions
    loss: Number | None = None
    level: Level | None = None
    """The loss is then VaR at this level."""
    scenarios: ScenarioCount = 1_000_000


class ReverseStressAnalysis(Analysis[ReverseStressRequest]):
    kind = "reverse-stress"
    request_type = ReverseStressRequest
    result_type = ReverseStressResult
    example: ClassVar = {
        "model": examples.MODEL,
        "positions": examples.POSITIONS,
        "loss": 3,
        "scenarios": 100_000,
        "seed": 1,
    }

    def __init__(self, request: ReverseStressRequest, inputs: Inputs) -> None:
        self._request = request
        model, self._notices = request.build_model(inputs)
        self._model = model
        if (request.loss is None) == (request.level is None):
            raise InputError("Give exactly one of loss and level.", "/loss")
        if model.dimension > MOST_FACTORS:
            raise InputError(f"A reverse stress test takes up to {MOST_FACTORS} factors.", "/model")
        self._portfolio = build_portfolio(request.positions, model.names)
        self._simulation = Simulation(
            model, request.recorded_seed, request.scenarios, range(model.dimension)
        )
        self._chunks = chunks_for(request.scenarios, model.dimension + len(request.positions) // 10)

    def plan(self) -> Plan:
        if self._request.loss is None:
            return Plan(len(self._chunks), LEVEL_STAGE, progress=(0.0, 0.4))
        return Plan(
            len(self._chunks),
            TAIL_STAGE,
            Part({"loss": np.array([self._request.loss, 0.0])}),
            (0.0, 0.8),
        )

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        if plan.stage == LEVEL_STAGE:
            return self._window(self._chunks[chunk], progress)
        collector = self._collector(plan)
        if plan.stage == TAIL_STAGE:
            return collector.collect(self._chunks[chunk], progress)
        return self._search(collector, plan.carried.arrays["nearest"], progress)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        if plan.stage == LEVEL_STAGE:
            windows = [TailWindow.from_array(part.arrays["window"]) for part in parts]
            figure = PooledTail(windows, self._request.level or 0).value_at_risk()
            if not math.isfinite(figure.value):
                raise InputError("The loss at this level is too large for a number.", "/positions")
            loss = np.array([figure.value, figure.standard_error])
            return Plan(len(self._chunks), TAIL_STAGE, Part({"loss": loss}), (0.4, 0.8))
        if plan.stage == TAIL_STAGE:
            tail = self._collector(plan).merge(parts)
            found = {
                "moments": np.array([item.to_array() for item in tail.moments]),
                "nearest": tail.nearest,
            }
            return Plan(1, SEARCH_STAGE, Part({**plan.carried.arrays, **found}), (0.8, 1.0))
        (search,) = parts
        return self._outcome(plan, search.arrays["values"], bool(search.arrays["converged"]))

    @property
    def _basis(self) -> Basis:
        if not self._model.copula.has_smooth_density:
            return "best_scenario"
        parametric = all(isinstance(margin, ParametricMargin) for margin in self._model.margins)
        return "density" if parametric else "normal_scores"

    def _collector(self, plan: Plan) -> TailCollector:
        return TailCollector(
            self._simulation, self._portfolio, float(plan.carried.arrays["loss"][0])
        )

    def _window(self, blocks: range, progress: Progress) -> Part:
        losses = []
        for rows in map(list, self._simulation.blocks(blocks, progress)):
            losses.append(
                self._portfolio.losses(rows[factor] for factor in self._portfolio.factors)
            )
        return Part(
            {
                "window": TailWindow.cut(
                    np.sort(np.concatenate(losses)), self._request.level or 0
                ).to_array()
            }
        )

    def _search(self, collector: TailCollector, nearest: Array, progress: Progress) -> Part:
        search = MostLikelySearch(
            self._model, self._portfolio, collector.loss, partial(progress, 0)
        )
        found = (
            None if self._basis == "best_scenario" or not nearest.size else search.search(nearest)
        )
        converged = self._basis == "best_scenario" if found is None else found.converged
        found = found or search.best_scenario(nearest)
        if found is None:
            worst = collector.loss + collector.excess(nearest).max(initial=-math.inf)
            raise InputError(
                f"No moves were found that lose {collector.loss:g}. The worst simulated loss is "
                f"{worst:.6g}, and the model may allow no more.",
                "/loss",
            )
        return Part({"values": found.values, "converged": np.array(converged)})

    def _outcome(self, plan: Plan, likely: Array, converged: bool) -> Outcome:
        carried, collector, count = (
            plan.carried.arrays,
            self._collector(plan),
            self._request.scenarios,
        )
        tail = Tail([Moments.from_array(row) for row in carried["moments"]], carried["nearest"])
        averages = self._averages(collector, tail)
        losses = [float(row[0]) for row in collector.with_positions(likely[:, None])][likely.size :]
        positions = [
            PositionLosses(
                name=item.name,
                unit=item.unit,
                most_likely=loss,
                average=mean,
                average_standard_error=error,
            )
            for item, loss, (mean, error) in zip(
                self._request.positions, losses, averages[likely.size :], strict=True
            )
        ]
        share, means = tail.count / count, [item.average for item in positions]
        result = ReverseStressResult(
            scenarios=count,
            loss=collector.loss,
            loss_standard_error=finite_or_none(carried["loss"][1]),
            probability=share or None,
            probability_standard_error=math.sqrt(share * (1 - share) / count) if share else None,
            scenarios_beyond=tail.count,
            basis=self._basis,
            converged=converged,
            most_likely_loss=sum(losses),
            average_loss=None if None in means else sum(mean or 0 for mean in means),
            factors=[
                self._factor_moves(factor, likely[factor], *averages[factor])
                for factor in range(likely.size)
            ],
            positions=positions,
        )
        return Outcome(result, self._notices + self._result_notices(result))

    def _heavy_rows(self, order: float) -> list[bool]:
        """Return, for each factor and then each position, whether it may lack this moment."""
        factors = [
            min(tail.index for tail in margin.tails) <= order for margin in self._model.margins
        ]
        checks = MomentChecks(self._model, self._portfolio)
        return factors + [
            checks.lacks_moment(holding, order) for holding in self._portfolio.holdings
        ]

    def _averages(
        self, collector: TailCollector, tail: Tail
    ) -> list[tuple[float | None, float | None]]:
        no_mean = self._heavy_rows(1)
        if not tail.count:
            return [(None, None)] * len(no_mean)
        rows = zip(
            tail.moments,
            collector.standard_errors(tail, self._request.loss is None),
            no_mean,
            strict=True,
        )
        return [
            (None, None) if heavy else (finite_or_none(row.mean), finite_or_none(error))
            for row, error, heavy in rows
        ]

    def _factor_moves(
        self, factor: int, likely: float, mean: float | None, error: float | None
    ) -> FactorMoves:
        average = None if mean is None else self._move(factor, mean, error)
        return FactorMoves(
            name=self._model.names[factor], most_likely=self._move(factor, likely), average=average
        )

    def _move(self, factor: int, value: float, error: float | None = None) -> Move:
        below, above = (
            Threshold(factor, side, value).log_odds(self._model.margins[factor])
            for side in (False, True)
        )
        if below <= -above:
            return Move(
                value=value, standard_error=error, side="below", probability=special.expit(below)
            )
        return Move(
            value=value, standard_error=error, side="above", probability=special.expit(-above)
        )

    def _result_notices(self, result: ReverseStressResult) -> list[Notice]:
        notices = []
        if result.scenarios_beyond < FEWEST_TAIL_SCENARIOS:
            message = (
                f"Only {result.scenarios_beyond} of {result.scenarios:,} scenarios lose "
                "this much, so "
                f"the averages and the probability are unreliable or null. Use more scenarios."
            )
            notices.append(Notice("few_tail_scenarios", message))
        if not result.converged:
            message = (
                "The search did not converge: the moves cause the loss, but likelier "
                "ones may exist."
            )
            notices.append(Notice("not_converged", message))
        names = [*self._model.names, *(item.name for item in self._request.positions)]
        if heavy := list(
            dict.fromkeys(
                name for name, is_heavy in zip(names, self._heavy_rows(2), strict=True) if is_heavy
            )
        ):
            message = (
                f"The tails of {listed(heavy)} may have no variance, so the errors of "
                "their averages "
                f"are understated. An average that may not exist is null."
            )
            notices.append(Notice("average_unreliable", message))
        return notices

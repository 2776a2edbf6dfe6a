"""The result of a reverse stress test, from its tail and its most likely point."""

import math
from collections.abc import Mapping

from scipy import special

from riskagg.analyses.base import Outcome
from riskagg.analyses.reverse_stress.request import ReverseStressRequest
from riskagg.analyses.reverse_stress.result import (
    Basis,
    FactorMoves,
    Move,
    PositionLosses,
    ReverseStressResult,
)
from riskagg.analyses.reverse_stress.tail import TailCollector, TailScenarios
from riskagg.analyses.schema.common import finite_or_none
from riskagg.errors import Notice
from riskagg.numerics.arrays import Array
from riskagg.numerics.moments import Moments
from riskagg.phrases import listed
from riskagg.risk.moment_checks import MomentChecks
from riskagg.sampling.goal import FEWEST_TAIL_SCENARIOS
from riskagg.stress.thresholds import Threshold


class Moves:
    def __init__(
        self, request: ReverseStressRequest, collector: TailCollector, basis: Basis
    ) -> None:
        self._request, self._collector, self._basis = request, collector, basis
        self._model, self._portfolio = collector.simulation.model, collector.portfolio

    def outcome(self, carried: Mapping[str, Array], likely: Array, converged: bool) -> Outcome:
        collector, count = self._collector, self._request.scenarios
        tail = TailScenarios(
            [Moments.from_array(row) for row in carried["moments"]], carried["nearest"]
        )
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
        return Outcome(result, self._result_notices(result))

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
        self, collector: TailCollector, tail: TailScenarios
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
                f"Only {result.scenarios_beyond} of {result.scenarios:,} scenarios lose this "
                "much, so the averages and the probability are unreliable or null. Use more "
                "scenarios."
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
                f"The tails of {listed(heavy)} may have no variance, so the errors of their "
                "averages are understated. An average that may not exist is null."
            )
            notices.append(Notice("average_unreliable", message))
        return notices

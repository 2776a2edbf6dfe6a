"""From probabilities, draws and counts to the figures of a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from riskagg.analyses.schema.conditions import ResolvedCondition
from riskagg.analyses.stress.result import Band, Observed
from riskagg.data.observations import Observations
from riskagg.numerics.arrays import Array

# A waiting time for a rarer event would overflow.
SMALLEST_PROBABILITY = 1e-290


@dataclass(frozen=True)
class StressFigures:
    periods_per_year: float | None
    confidence: float

    def likelihood(self, probability: float, error: float, draws: Array) -> dict[str, Any]:
        """Return the fields of `Likelihood`."""
        tail = (1 - self.confidence) / 2
        band = _band(*np.quantile(draws, [tail, 1 - tail]).tolist()) if draws.size else None
        return {
            "probability": probability,
            "error": error,
            "band": band,
            **self._waiting(probability),
        }

    def observed(self, data: Observations, conditions: Sequence[ResolvedCondition]) -> Observed:
        inside = np.ones(data.count, dtype=bool)
        for condition in conditions:
            values = data.values[data.names.index(condition.factor)]
            inside &= (
                values >= condition.value
                if condition.side == "above"
                else values <= condition.value
            )
        count, tail = int(inside.sum()), (1 - self.confidence) / 2
        # Clopper and Pearson's interval.
        low = special.betaincinv(count, data.count - count + 1, tail) if count else 0.0
        high = (
            special.betaincinv(count + 1, data.count - count, 1 - tail)
            if count < data.count
            else 1.0
        )
        return Observed(
            count=count,
            observations=data.count,
            never_observed=not count,
            frequency=count / data.count or None,
            band=_band(low, high),
            **self._waiting(count / data.count),
        )

    def _waiting(self, probability: float) -> dict[str, Any]:
        periods = _periods(probability)
        years = periods / self.periods_per_year if periods and self.periods_per_year else None
        return {"waiting_periods": periods, "waiting_years": years}


def _periods(probability: float) -> float | None:
    return 1 / probability if probability > SMALLEST_PROBABILITY else None


def _band(low: float, high: float) -> Band:
    return Band(
        low=low,
        high=high,
        shortest_waiting_periods=_periods(high),
        longest_waiting_periods=_periods(low),
    )

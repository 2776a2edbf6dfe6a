"""What a job would take, judged from its request's sizes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from riskagg.model import BLOCK_SIZE


@dataclass(frozen=True)
class Cost:
    """A rough forecast, for refusing the absurd: seconds of one core, and one process's bytes."""

    seconds: float
    bytes: float

    @classmethod
    def of_simulation(cls, scenarios: float, factors: int, positions: int = 0) -> "Cost":
        per_scenario = 1e-7 + 6e-8 * factors + 5e-11 * factors**2 + 1e-8 * positions
        return cls(
            scenarios * per_scenario,
            8.0 * (8 * factors**2 + 6 * BLOCK_SIZE * factors + 1000 * positions),
        )

    @classmethod
    def of_tails(cls, scenarios: float, books: int, levels: Iterable[float]) -> "Cost":
        """The losses kept around each book's VaR grow as the root of the scenarios in its tail."""
        variances = (max(level * (1 - level), 0.01) * scenarios for level in levels)
        kept = books * sum(min(scenarios, 56 * math.sqrt(variance)) for variance in variances)
        return cls(2e-6 * kept, 120 * kept)

    @classmethod
    def of_fits(cls, count: float, observations: int, factors: int) -> "Cost":
        per_fit = 1e-3 + observations * (2e-6 * factors + 1e-8 * factors**2) + 1e-8 * factors**3
        return cls(count * per_fit, 8.0 * (30 * observations * factors + 20 * factors**2))

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.bytes + other.bytes)

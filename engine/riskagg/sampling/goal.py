"""What an estimation is asked for, and the method that `auto` takes for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from riskagg.model import BLOCK_SIZE, Simulation
from riskagg.numerics.ranks import tail_probability
from riskagg.risk.tail import Tail
from riskagg.risk.unseen import UnseenTails
from riskagg.sampling.sources import Method, supports

Sampling = Literal["auto", "plain", "sobol", "importance"]

# With fewer effective scenarios than this beyond a level, standard errors are unreliable.
FEWEST_TAIL_SCENARIOS = 100
# `auto` leaves plain sampling, the quickest per scenario, only for a thinner tail than this.
THINNEST_PLAIN_TAIL = 0.01
# It tilts only where every tail is this thin and the run repays the search, and it goes back on a
# tilt that shows no gain.
THICKEST_TILTED_TAIL = 0.1
FEWEST_STEERED_SCENARIOS = 2 * BLOCK_SIZE
SMALLEST_GAIN = 1.5


@dataclass(frozen=True)
class Goal:
    """With a `relative_error` for each of `measures`, the simulation's scenarios are the cap."""

    measures: Sequence[tuple[str, float]]
    sampling: Sampling = "plain"
    relative_error: float | None = None
    allocate: bool = False
    unseen: UnseenTails | None = None

    @cached_property
    def levels(self) -> list[float]:
        return sorted({level for _, level in self.measures})

    @cached_property
    def tail_probabilities(self) -> list[float]:
        return [tail_probability(level) for level in self.levels]

    def first_method(self, simulation: Simulation) -> Method:
        if self.sampling != "auto":
            return self.sampling
        is_demanding = (
            min(self.tail_probabilities) < THINNEST_PLAIN_TAIL or self.relative_error is not None
        )
        is_long = simulation.scenarios >= FEWEST_STEERED_SCENARIOS
        if not (is_demanding and is_long) or simulation.conditional is not None:
            return "plain"
        copula = simulation.model.copula
        if copula.normal_form is None:
            return "sobol" if supports(copula, "sobol") else "plain"
        return "importance" if max(self.tail_probabilities) <= THICKEST_TILTED_TAIL else "plain"

    def rejects_tilt(self, whole: Sequence[Tail]) -> bool:
        return self.sampling == "auto" and any(tail.gain < SMALLEST_GAIN for tail in whole)

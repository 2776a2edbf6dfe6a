"""The scenarios at or beyond a loss: their averages, and a few of them to search from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from riskagg.analyses.base import Part
from riskagg.callbacks import Progress
from riskagg.model import Simulation
from riskagg.numerics.arrays import Array
from riskagg.numerics.moments import Moments
from riskagg.risk.portfolio import Portfolio
from riskagg.risk.tail import ROUNDING

NEAREST_KEPT = 200


@dataclass(frozen=True, eq=False)
class TailScenarios:
    """`moments` are each factor's and then each position's, or none if the tail is empty."""

    moments: list[Moments]
    nearest: Array

    @property
    def count(self) -> int:
        return int(self.moments[0].count) if self.moments else 0


@dataclass(frozen=True, eq=False)
class TailCollector:
    simulation: Simulation
    portfolio: Portfolio
    loss: float

    def collect(self, blocks: range, progress: Progress) -> Part:
        beyond, nearest = [], []
        for scenarios in self.simulation.blocks(blocks, progress):
            excess = self.excess(scenarios)
            beyond.append(scenarios[:, excess >= 0])
            nearest.append(scenarios[:, _nearest_places(excess)])
        rows = self.with_positions(np.hstack(beyond))
        moments = np.array([Moments.of(row).to_array() for row in rows if row.size])
        return Part({"moments": moments, "nearest": self._nearest(nearest)})

    def merge(self, parts: Iterable[Part]) -> TailScenarios:
        chunks = [part.arrays for part in parts]
        by_row = zip(
            *(arrays["moments"] for arrays in chunks if arrays["moments"].size), strict=True
        )
        moments = [reduce(Moments.merge, map(Moments.from_array, row)) for row in by_row]
        return TailScenarios(moments, self._nearest([arrays["nearest"] for arrays in chunks]))

    def excess(self, scenarios: Array) -> Array:
        """A loss at a level is one scenario's, and may have been added up in another order."""
        losses = self.portfolio.losses(scenarios[self.portfolio.factors])
        return losses - (self.loss - ROUNDING * abs(self.loss))

    def with_positions(self, scenarios: Array) -> Iterable[Array]:
        yield from scenarios
        for holding in self.portfolio.holdings:
            yield holding.payoff.loss(scenarios[holding.factor])

    def standard_errors(self, tail: TailScenarios, loss_is_estimated: bool) -> list[float]:
        """An estimated loss moves the tail's edge, and each average with its value there."""
        if not loss_is_estimated:
            return [moments.standard_error for moments in tail.moments]
        outside = 1 - tail.count / self.simulation.scenarios
        at_edge = (row[: 1 + tail.count // 4].mean() for row in self.with_positions(tail.nearest))
        return [
            math.hypot(
                moments.standard_error, (moments.mean - edge) * math.sqrt(outside / tail.count)
            )
            for moments, edge in zip(tail.moments, at_edge, strict=True)
        ]

    def _nearest(self, candidates: list[Array]) -> Array:
        scenarios = np.hstack(candidates)
        return scenarios[:, _nearest_places(self.excess(scenarios))]


def _nearest_places(excess: Array) -> Array:
    """Return those that just reach the loss, nearest first, and then those that just miss it."""
    beyond, short = np.flatnonzero(excess >= 0), np.flatnonzero(excess < 0)
    places = beyond[np.argsort(excess[beyond], kind="stable")]
    if places.size < NEAREST_KEPT // 10:
        places = np.append(places, short[np.argsort(-excess[short])[: NEAREST_KEPT // 10]])
    return places[:NEAREST_KEPT]

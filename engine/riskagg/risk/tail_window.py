"""Exact VaR and ES of a simulation that is never held in one place.

Each chunk keeps only its order statistics around the level, and three sums over the losses above
them. Chunks are independent samples of one distribution, so the pooled quantile falls inside every
chunk's window, and the pooled figures are the ones that a sort of all the losses would give.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskagg.numerics.arrays import Array
from riskagg.numerics.ranks import quantile_rank, tail_probability

# A window reaches this many binomial standard deviations, plus a margin for the far tail where
# counts are Poisson. The chance that it misses the pooled quantile is below 1e-15.
WINDOW_DEVIATIONS = 10
WINDOW_MARGIN = 64
# VaR's standard error is read from the order statistics this many deviations to each side.
INTERVAL_DEVIATIONS = 1.96


@dataclass(frozen=True)
class Figure:
    """A simulated figure. The standard error is NaN where the sample cannot give one."""

    value: float
    standard_error: float


@dataclass(frozen=True, eq=False)
class TailWindow:
    """Sorted losses, the counts on either side of them, and sums of the excess over the last."""

    values: Array
    below: int
    above: int
    excess: float
    squared_excess: float

    @classmethod
    def cut(cls, sorted_losses: Array, level: float) -> "TailWindow":
        count = sorted_losses.size
        reach = math.ceil(WINDOW_DEVIATIONS * _rank_deviation(count, level)) + WINDOW_MARGIN
        centre = quantile_rank(count, level) - 1
        start, end = max(0, centre - reach), min(count, centre + reach + 1)
        with np.errstate(over="ignore", invalid="ignore"):
            excess = sorted_losses[end:] - sorted_losses[end - 1]
            sums = float(excess.sum()), float(np.square(excess).sum())
        return cls(sorted_losses[start:end].copy(), start, count - end, *sums)

    def to_array(self) -> Array:
        return np.append([self.below, self.above, self.excess, self.squared_excess], self.values)

    @classmethod
    def from_array(cls, packed: Array) -> "TailWindow":
        return cls(packed[4:], int(packed[0]), int(packed[1]), float(packed[2]), float(packed[3]))

    def covers(self, low: float, high: float) -> bool:
        return bool(
            (self.below == 0 or self.values[0] <= low)
            and (self.above == 0 or high <= self.values[-1])
        )

    def excess_sums(self, threshold: float) -> Array:
        """Return the sums of max(loss - threshold, 0) and of its square."""
        inside = np.maximum(self.values - threshold, 0)
        gap = inside[-1]
        first = inside.sum() + self.excess + self.above * gap
        outside = self.squared_excess + 2 * gap * self.excess + self.above * gap * gap
        return np.array([first, np.square(inside).sum() + outside])


class PooledTail:
    """The risk measures at one level, from every chunk's window."""

    def __init__(self, windows: Sequence[TailWindow], level: float) -> None:
        self._windows = windows
        self._level = level
        self._values = np.sort(np.concatenate([window.values for window in windows]))
        self._below = sum(window.below for window in windows)
        self._count = self._below + self._values.size + sum(window.above for window in windows)
        self._rank = quantile_rank(self._count, level)

    @classmethod
    def of_sorted(cls, losses: Array, level: float) -> "PooledTail":
        return cls([TailWindow.cut(losses, level)], level)

    def figure(self, kind: str) -> Figure:
        return self.value_at_risk() if kind == "var" else self.expected_shortfall()

    def value_at_risk(self) -> Figure:
        deviation = _rank_deviation(self._count, self._level)
        reach = math.ceil(INTERVAL_DEVIATIONS * deviation)
        low_rank, high_rank = max(1, self._rank - reach), min(self._count, self._rank + reach)
        low, value, high = map(self._order_statistic, (low_rank, self._rank, high_rank))
        if not all(window.covers(low, high) for window in self._windows):
            raise ArithmeticError("the chunks of a simulation disagree on where its quantile lies")
        if not low_rank < self._rank < high_rank:
            return Figure(value, math.nan)
        return Figure(value, (high - low) / (high_rank - low_rank) * deviation)

    def expected_shortfall(self) -> Figure:
        """Return VaR + mean(max(loss - VaR, 0)) / (1 - level).

        That expression is stationary in VaR, so to first order its error is that of the mean.
        """
        threshold = self.value_at_risk().value
        tail = tail_probability(self._level)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.sum([window.excess_sums(threshold) for window in self._windows], axis=0)
            mean, mean_square = sums / self._count
            variance = max(float(mean_square - mean * mean), 0.0)
        value = threshold + float(mean) / tail
        if self._rank == self._count:
            return Figure(value, math.nan)
        return Figure(value, math.sqrt(variance / (self._count - 1)) / tail)

    def _order_statistic(self, rank: int) -> float:
        return float(self._values[rank - self._below - 1])


def _rank_deviation(count: int, level: float) -> float:
    return math.sqrt(count * level * (1 - level))

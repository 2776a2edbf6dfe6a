"""A position's profit as a function of its factor."""

import math
from dataclasses import dataclass

import numpy as np

from riskagg.margins.base import Margin, TailDecay
from riskagg.numerics.arrays import Array


@dataclass(frozen=True)
class LossTail:
    """How a payoff's loss behaves as its factor runs off to one side.

    `direction` is 1 where the loss grows without bound, -1 where the gain does, and 0 otherwise.
    Moments of order below `index` exist. An index of 0 marks the exponential of a heavy tail.
    """

    direction: int
    index: float


@dataclass(frozen=True)
class Payoff:
    """The profit `linear x + quadratic x^2 + amount (exp(rate x) - 1)`.

    Every kind of position is either the polynomial or the exponential part of this.
    """

    linear: float = 0.0
    quadratic: float = 0.0
    amount: float = 0.0
    rate: float = 0.0

    @property
    def slope_at_zero(self) -> float:
        return self.linear + self.amount * self.rate

    def loss(self, values: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            if self.amount and self.rate:
                result: Array = -self.amount * np.expm1(self.rate * values)
                return result
            if self.quadratic:
                return (-self.quadratic * values - self.linear) * values
            return -self.linear * values if self.linear else np.zeros_like(values)

    def loss_tails(self, margin: Margin) -> tuple[LossTail, LossTail]:
        """Return the loss's behaviour for very low and for very high values of the factor."""
        lower, upper = margin.tails
        return self._loss_tail(-1, lower), self._loss_tail(1, upper)

    def _loss_tail(self, side: int, tail: TailDecay) -> LossTail:
        if self.amount and self.rate * side > 0:
            return LossTail(-int(np.sign(self.amount)), tail.exponential_rate / abs(self.rate))
        if self.quadratic:
            return LossTail(-int(np.sign(self.quadratic)), tail.index / 2)
        if self.linear:
            return LossTail(-int(np.sign(self.linear)) * side, tail.index)
        return LossTail(0, math.inf)

"""The distribution of the net loss of all the positions on one factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from riskagg.margins.base import Margin
from riskagg.margins.empirical import EmpiricalMargin
from riskagg.numerics.arrays import Array, ArrayMap
from riskagg.numerics.ranks import tail_probability
from riskagg.numerics.standard import StandardLogistic
from riskagg.risk.payoff import Payoff
from riskagg.risk.standalone import Standalone

# A loss that turns is sorted on a grid of the factor's log-odds, with steps of 0.0003.
GRID_REACH = 36.0
GRID_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class FactorLoss:
    margin: Margin
    payoffs: Sequence[Payoff]

    def quantile(self, probabilities: Array) -> Array:
        """At 0 and 1 it may be infinite."""
        if (outcomes := self._outcomes) is not None:
            return outcomes.quantile(special.logit(probabilities))
        if self._direction:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                return self._loss(self._values(self._direction * special.logit(probabilities)))
        losses, weights = _sorted_grid(self)
        result: Array = losses.take(np.searchsorted(np.cumsum(weights), probabilities), mode="clip")
        return result

    def measure(self, kind: str, level: float) -> float:
        if len(self.payoffs) == 1:
            return Standalone(self.margin, self.payoffs[0], level).measure(kind)
        if self._outcomes is not None:
            return Standalone(self._outcomes, Payoff(linear=-1), level).measure(kind)
        threshold = float(self.quantile(np.array([level]))[0])
        if kind == "var":
            return threshold
        losses, weights = _sorted_grid(self)
        excess = float(weights @ np.maximum(losses - threshold, 0))
        return threshold + excess / tail_probability(level)

    @cached_property
    def _outcomes(self) -> EmpiricalMargin | None:
        return (
            EmpiricalMargin(self._loss(self.margin.values))
            if isinstance(self.margin, EmpiricalMargin)
            else None
        )

    @cached_property
    def _direction(self) -> int:
        """Return 1 where the loss rises with the factor, -1 where it falls, and 0 otherwise."""
        slopes = {np.sign(item.slope_at_zero) for item in self.payoffs}
        if len(slopes) > 1 or any(item.quadratic for item in self.payoffs):
            return 0
        return -1 if slopes == {1} else 1

    @cached_property
    def _values(self) -> ArrayMap:
        return self.margin.fast_quantile(StandardLogistic())

    def sorted_grid(self) -> tuple[Array, Array]:
        """Return the losses on a grid of the factor, in rising order, and their probabilities."""
        centres = np.linspace(-GRID_REACH, GRID_REACH, GRID_CELLS)
        weights = special.expit(centres) * special.expit(-centres)
        with np.errstate(over="ignore", invalid="ignore"):
            losses = self._loss(self._values(centres))
        order = np.argsort(losses, kind="stable")
        return losses[order], weights[order] / weights.sum()

    def _loss(self, values: Array) -> Array:
        result: Array = np.sum([payoff.loss(values) for payoff in self.payoffs], axis=0)
        return result


# A grid takes 4 MB, so only the last factor's is kept.
_sorted_grid = lru_cache(maxsize=1)(FactorLoss.sorted_grid)

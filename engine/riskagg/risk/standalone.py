"""VaR and ES of one position on its own, from its margin and with no simulation.

A payoff is monotone or has one turning point, so its worst outcomes fill one or two intervals of
the factor's probabilities. VaR is the loss at their edge, and ES is an integral over them.
"""

import math
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from riskagg.margins.base import Margin
from riskagg.margins.empirical import EmpiricalMargin
from riskagg.numerics.arrays import Array
from riskagg.numerics.quadrature import close_interval
from riskagg.numerics.ranks import quantile_rank, tail_probability
from riskagg.risk.payoff import Payoff

# The worst outcomes are given this much more than their share, in log-odds. Where the level falls
# exactly on a step of the loss distribution, VaR is then the lower side, as defined.
NUDGE = 1e-11
# The search for the split between two tails: its range in log-odds, and its grid refinement.
SPLIT_REACH = 60.0
SPLIT_POINTS = 64
SPLIT_ROUNDS = 9

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Standalone:
    margin: Margin
    payoff: Payoff
    level: float

    def measure(self, kind: str) -> float:
        return self.value_at_risk if kind == "var" else self.expected_shortfall

    @cached_property
    def value_at_risk(self) -> float:
        if isinstance(self.margin, EmpiricalMargin):
            losses = self.payoff.loss(self.margin.values)
            place = quantile_rank(losses.size, self.level) - 1
            return float(np.partition(losses, place)[place])
        return self._worst_outcomes[0]

    @cached_property
    def expected_shortfall(self) -> float:
        whole = [(-math.inf, math.inf)]
        intervals = whole if isinstance(self.margin, EmpiricalMargin) else self._worst_outcomes[1]
        with np.errstate(over="ignore", invalid="ignore"):
            excess = sum(self._expected_excess(*interval) for interval in intervals)
        return self.value_at_risk + excess / tail_probability(self.level)

    @cached_property
    def _level_log_odds(self) -> float:
        return math.log(self.level) - math.log(tail_probability(self.level)) - NUDGE

    @cached_property
    def _worst_outcomes(self) -> tuple[float, list[Interval]]:
        """Return VaR, and the log-odds intervals in which the loss is at least that."""
        if self.payoff.quadratic:
            return self._around_turning_point()
        if self.payoff.slope_at_zero > 0:
            edge = -self._level_log_odds
            return self._loss_at(edge), [(-math.inf, edge)]
        return self._loss_at(self._level_log_odds), [(self._level_log_odds, math.inf)]

    def _around_turning_point(self) -> tuple[float, list[Interval]]:
        """Short gamma loses in both tails. Long gamma loses in the interval between them."""
        short_gamma = self.payoff.quadratic < 0
        inner_log_odds = self._level_log_odds if short_gamma else -self._level_log_odds
        edges = self._centred_interval(inner_log_odds)
        losses = self.payoff.loss(self.margin.quantile(edges))
        if short_gamma:
            best = losses.max(axis=0).argmin()
            start, end = edges[:, best]
            return float(losses[:, best].max()), [(-math.inf, start), (end, math.inf)]
        best = losses.min(axis=0).argmax()
        return float(losses[:, best].min()), [(edges[0, best], edges[1, best])]

    def _centred_interval(self, inner_log_odds: float) -> Array:
        """Bracket the interval of a given probability whose values straddle the turning point.

        Rows are its start and end; columns are the two sides of the bracket, which differ only
        where the margin jumps.
        """
        turning_point = -self.payoff.linear / (2 * self.payoff.quadratic)
        bracket = np.array([-SPLIT_REACH, SPLIT_REACH])
        for _ in range(SPLIT_ROUNDS):
            splits = np.linspace(bracket[0], bracket[1], SPLIT_POINTS)
            centres = self.margin.quantile(_interval_edges(inner_log_odds, splits)).mean(axis=0)
            place = min(max(int((centres < turning_point).sum()), 1), SPLIT_POINTS - 1)
            bracket = splits[place - 1 : place + 1]
        return _interval_edges(inner_log_odds, bracket)

    def _expected_excess(self, start: float, end: float) -> float:
        values, weights = integration_rule(self.margin, start, end)
        excess = float(weights @ np.maximum(self.payoff.loss(values) - self.value_at_risk, 0))
        return excess + tail_remainder(self.margin, self.payoff, (start, end), (1,))

    def _loss_at(self, log_odds: float) -> float:
        return float(self.payoff.loss(_quantile(self.margin, log_odds))[0])


def tail_remainder(
    margin: Margin, payoff: Payoff, interval: Interval, directions: Container[int]
) -> float:
    """Return the loss that a rule leaves out by stopping short of a power tail.

    It matters for an index near 1. `directions` chooses the tails, as `LossTail` gives them.
    """
    remainder = 0.0
    ends = zip(interval, close_interval(*interval), payoff.loss_tails(margin), strict=True)
    for wanted, reached, tail in ends:
        if math.isinf(wanted) and tail.direction in directions and math.isfinite(tail.index):
            loss = float(payoff.loss(_quantile(margin, reached))[0])
            remainder += float(special.expit(-abs(reached))) * loss * tail.index / (tail.index - 1)
    return remainder


def _interval_edges(inner_log_odds: float, splits: Array) -> Array:
    """Return the log-odds edges of intervals that leave expit(split) of the rest below them."""
    inner, outer = special.expit(inner_log_odds), special.expit(-inner_log_odds)
    below, above = outer * special.expit(splits), outer * special.expit(-splits)
    return np.array([np.log(below / (inner + above)), np.log((below + inner) / above)])


# Most positions on a factor are monotone, and so ask for the same quantiles and rules.
@lru_cache(maxsize=64)
def integration_rule(margin: Margin, start: float, end: float) -> tuple[Array, Array]:
    return margin.integration_rule(start, end)


@lru_cache(maxsize=64)
def _quantile(margin: Margin, log_odds: float) -> Array:
    return margin.quantile(np.array([log_odds]))

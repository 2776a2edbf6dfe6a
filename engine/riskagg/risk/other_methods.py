"""VaR and ES by the methods that a copula is set against (Yoshiba 2013, Table 5).

`history` has a row for each of the portfolio's factors. Errors are those of sampling it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from riskagg.numerics.arrays import Array
from riskagg.numerics.ranks import tail_probability
from riskagg.risk.figures import Figure
from riskagg.risk.portfolio import Portfolio
from riskagg.risk.tail import Tail


def historical(portfolio: Portfolio, history: Array, kind: str, level: float) -> Figure:
    return Tail.of_sample(portfolio.losses(history), level).measure(kind).figure()


def normal_measure(deviation: Figure, kind: str, level: float) -> Figure:
    """Return the measure of a normal loss with a mean of 0."""
    multiple = float(special.ndtri(level))
    if kind == "es":
        multiple = math.exp(-(multiple**2) / 2) / math.sqrt(2 * math.pi) / tail_probability(level)
    return Figure(multiple * deviation.value, abs(multiple) * deviation.standard_error)


def by_factor(portfolio: Portfolio, amounts: Array) -> Array:
    """Add up one amount per holding."""
    rows = np.searchsorted(portfolio.factors, [holding.factor for holding in portfolio.holdings])
    return np.bincount(rows, amounts, len(portfolio.factors))


def slopes(portfolio: Portfolio) -> Array:
    return np.array([holding.payoff.slope_at_zero for holding in portfolio.holdings])


def sample_deviation(portfolio: Portfolio, history: Array) -> Figure:
    """Return the standard deviation of the profit, with each position taken as linear."""
    profits = by_factor(portfolio, slopes(portfolio)) @ history
    return _root(float(profits.var(ddof=1)), np.square(profits - profits.mean()))


def correlated_sum(sizes: Array, correlation: Array) -> Figure:
    return Figure(math.sqrt(max(float(sizes @ correlation @ sizes), 0)), 0.0)


def sample_correlated_sum(portfolio: Portfolio, history: Array, standalone: Array) -> Figure:
    """Return the root of v' R v, where R has the correlations of the positions' own losses."""

    def scaled_losses() -> Iterator[tuple[float, Array]]:
        # One position at a time: R itself would not fit in memory for a large book.
        rows = dict(zip(portfolio.factors, history, strict=True))
        for holding, size in zip(portfolio.holdings, standalone.tolist(), strict=True):
            losses = holding.payoff.loss(rows[holding.factor])
            yield size, (losses - losses.mean()) / (losses.std() or math.inf)

    total: Array = np.zeros(history.shape[1])
    for size, scores in scaled_losses():
        total += size * scores
    influence = np.square(total)
    for size, scores in scaled_losses():
        influence -= size * np.mean(scores * total) * np.square(scores)
    return _root(float(np.mean(np.square(total))), influence)


def _root(square: float, influence: Array) -> Figure:
    error = float(influence.std(ddof=1)) / math.sqrt(influence.size)
    return Figure(math.sqrt(square), error / (2 * math.sqrt(square)) if square else 0.0)

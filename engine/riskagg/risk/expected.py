"""Means of payoffs, integrated over their margins. No copula enters them."""

import math

import numpy as np

from riskagg.margins.base import Margin
from riskagg.risk.payoff import Payoff
from riskagg.risk.standalone import integration_rule, tail_remainder

# A mean this small beside the mean size is a symmetric distribution's 0.
ROUNDING = 1e-13
TRIMMED_LOG_ODDS = math.log(1e6 - 1)


def expected_loss(margin: Margin, payoff: Payoff) -> float:
    """Return NaN where the loss has a power tail with no mean.

    The exponential of a heavy tail has none either, but only through outcomes that are absurdly
    rare. Its mean leaves out the most extreme millionth.
    """
    lower, upper = payoff.loss_tails(margin)
    if any(0 < tail.index <= 1 for tail in (lower, upper)):
        return math.nan
    interval = (
        -math.inf if lower.index else -TRIMMED_LOG_ODDS,
        math.inf if upper.index else TRIMMED_LOG_ODDS,
    )
    values, weights = integration_rule(margin, *interval)
    with np.errstate(over="ignore", invalid="ignore"):
        losses = payoff.loss(values)
        mean = float(weights @ losses) + tail_remainder(margin, payoff, interval, (-1, 1))
        return 0.0 if abs(mean) < ROUNDING * float(weights @ np.abs(losses)) else mean


def mean_and_deviation(margin: Margin) -> tuple[float, float]:
    """Return a margin's mean and standard deviation, or NaN for one that does not exist."""
    mean = expected_loss(margin, Payoff(linear=-1))
    if any(tail.index <= 2 for tail in margin.tails):
        return mean, math.nan
    values, weights = integration_rule(margin, -math.inf, math.inf)
    remainder = tail_remainder(margin, Payoff(quadratic=-1), (-math.inf, math.inf), (1,))
    return mean, math.sqrt(float(weights @ np.square(values - mean)) + remainder)

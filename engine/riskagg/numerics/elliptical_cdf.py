"""The cdf of a Gaussian or t copula, by whichever method reaches the accuracy."""

import math
from functools import partial

import numpy as np
from scipy import special

from riskagg.numerics.arrays import Array
from riskagg.numerics.elliptical_density import Radial
from riskagg.numerics.estimates import Probability
from riskagg.numerics.plackett import FINE_STEP, plackett_shortfall
from riskagg.numerics.tilted_cdf import tilted_cdf

LARGEST_PLACKETT_DIMENSION = 3
# The relative errors aimed at, in up to three dimensions and in more.
SMALL_TOLERANCE = 2e-4
LARGE_TOLERANCE = 4e-3
ROUNDING = 1e-13
# Limits are squared.
LARGEST_LIMIT = 1e140


def elliptical_cdf(log_odds: Array, correlation: Array, df: float) -> Probability:
    dimension = len(correlation)
    limits = np.clip(Radial(df, 1).univariate.quantile(log_odds), -LARGEST_LIMIT, LARGEST_LIMIT)
    smallest = special.expit(log_odds.min(axis=0))
    if dimension == 1:
        return Probability.exact(smallest)
    if dimension <= LARGEST_PLACKETT_DIMENSION:
        cdf = special.ndtr if math.isinf(df) else partial(special.stdtr, df)
        fine, coarse = plackett_shortfall(limits, correlation, df, FINE_STEP, cdf)
        values, errors = smallest - fine, np.abs(fine - coarse) + ROUNDING * smallest
        tolerance = SMALL_TOLERANCE
    else:
        values, errors, tolerance = np.zeros_like(smallest), smallest.copy(), LARGE_TOLERANCE
    # Plackett's integral is subtracted from a margin, so it loses a probability far below that.
    for point in np.flatnonzero(errors > tolerance * values):
        values[point], errors[point] = tilted_cdf(limits[:, point], correlation, df, tolerance)
    return Probability(values, errors)

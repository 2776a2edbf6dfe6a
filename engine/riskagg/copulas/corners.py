"""Corner probabilities of Archimedean copulas, by inclusion and exclusion."""

import numpy as np
from scipy import special

from riskagg.copulas.base import Factors
from riskagg.errors import InputError
from riskagg.numerics.arrays import Array, ArrayMap
from riskagg.numerics.estimates import Probability

# The number of terms doubles with each reversed factor.
MOST_REVERSED = 22
TERMS_PER_BATCH = 2**18
# The rounding error of one term, which has been through several logs and exponentials.
TERM_ERROR = 2e-15


def corner_probability(
    log_t: Array, above: Factors, powers: Array, log_odds_at: ArrayMap
) -> Probability:
    """Add up the t of the factors in turn, first raising the sum so far to its power.

    The powers are 1 in a plain Archimedean copula, and the ratios of the thetas in a nested one.
    The terms cancel, so the error that is returned grows with their number and size.
    """
    if len(above) > MOST_REVERSED:
        raise InputError(
            f"This copula's probabilities can have at most {MOST_REVERSED} factors on the side "
            f"opposite to its cdf."
        )
    size = max(1, TERMS_PER_BATCH >> len(above))
    batches = [
        _signed_sum(log_t[:, start : start + size], above, powers, log_odds_at)
        for start in range(0, log_t.shape[1], size)
    ]
    values, errors = map(np.concatenate, zip(*batches, strict=True))
    return Probability(np.maximum(values, 0), errors)


def _signed_sum(
    log_t: Array, above: Factors, powers: Array, log_odds_at: ArrayMap
) -> tuple[Array, Array]:
    log_sums, signs = np.full((1, log_t.shape[1]), -np.inf), np.ones(1)
    for factor, row in enumerate(log_t):
        log_sums *= powers[factor]
        included = np.logaddexp(log_sums, row)
        if factor in above:
            log_sums, signs = np.vstack([log_sums, included]), np.append(signs, -signs)
        else:
            log_sums = included
    with np.errstate(invalid="ignore", divide="ignore"):
        log_odds = np.where(log_sums == -np.inf, np.inf, log_odds_at(log_sums))
    terms = special.expit(log_odds)
    if above:
        # The signs add up to 0, so u may be replaced by u - 1 where that is the smaller.
        terms = np.where(terms.mean(axis=0) > 0.5, -special.expit(-log_odds), terms)
    sizes = np.abs(terms) * (1 + np.minimum(np.abs(log_odds), 800))
    return (signs[:, None] * terms).sum(axis=0), TERM_ERROR * sizes.sum(axis=0)

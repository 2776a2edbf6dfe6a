"""How the error of a fitted margin passes into a copula's estimating equations.

Each class takes the derivatives of the copula's scores with respect to one factor's log-odds, and
returns what each observation adds to the summed score through its pull on that margin. Both have a
row per copula parameter and a column per observation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from riskagg.numerics.arrays import Array
from riskagg.numerics.ranks import tie_spans


@dataclass(frozen=True, eq=False)
class ParametricError:
    """The second term of the Godambe information of a two-step fit (Joe 2005)."""

    influence: Array
    sensitivity: Array

    def propagate(self, score_slopes: Array) -> Array:
        result: Array = score_slopes @ self.sensitivity @ self.influence.T
        return result


@dataclass(frozen=True, eq=False)
class RankError:
    """An observation raises the rank of all those above it (Genest, Ghoudi and Rivest 1995)."""

    log_odds: Array

    def propagate(self, score_slopes: Array) -> Array:
        count = self.log_odds.size
        order, below, at_or_below = tie_spans(self.log_odds)
        probability_variance = special.expit(self.log_odds) * special.expit(-self.log_odds)
        # The floor is the variance of the extreme rank; a smoothed margin may go far below it.
        per_rank = 1 / np.maximum(count * probability_variance, 0.5)
        sums = np.zeros((len(score_slopes), count + 1))
        np.cumsum((score_slopes * per_rank).take(order, axis=1), axis=1, out=sums[:, 1:])
        # The sum over those above differs from minus the sum over those below by a constant,
        # which has no variance. Ties count half.
        result: Array = -(sums.take(below, axis=1) + sums.take(at_or_below, axis=1)) / 2
        return result


MarginError = ParametricError | RankError

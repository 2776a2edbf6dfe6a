"""The description of each pair of factors."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from riskagg.analyses.describe.result import PairDescription, TailFrequency
from riskagg.data.observations import Observations
from riskagg.numerics.arrays import Array
from riskagg.numerics.concordance import Concordance
from riskagg.numerics.elliptical_cdf import elliptical_cdf
from riskagg.numerics.ranks import average_ranks

# Identical or mirrored factors are described too, with a matrix that can still be factorised.
LARGEST_CORRELATION = 1 - 1e-12


class PairDescriber:
    def __init__(self, data: Observations, probabilities: Sequence[float]) -> None:
        self._data = data
        self._probabilities = probabilities
        self._concordance = Concordance(data.values)
        self._ranks = np.array([average_ranks(row) for row in data.values])

    def describe(self, first: int, second: int) -> PairDescription:
        pair = [first, second]
        pearson = float(np.corrcoef(self._data.values[pair])[0, 1])
        tau, influence = self._concordance.pair(first, second)
        return PairDescription(
            factors=[self._data.names[factor] for factor in pair],
            pearson=pearson,
            spearman=np.corrcoef(self._ranks[pair])[0, 1],
            kendall=tau,
            kendall_standard_error=float(np.linalg.norm(influence)),
            tail_frequencies=self._tail_frequencies(self._ranks[pair], pearson),
        )

    def _tail_frequencies(self, ranks: Array, pearson: float) -> list[TailFrequency]:
        """Table 1 of Štulajter, for both tails."""
        count = self._data.count
        rho = np.clip(pearson, -LARGEST_CORRELATION, LARGEST_CORRELATION)
        corners = np.tile(special.logit(self._probabilities), (2, 1))
        gaussian = elliptical_cdf(corners, np.array([[1, rho], [rho, 1]]), math.inf).value
        frequencies = []
        for probability, expected in zip(self._probabilities, gaussian.tolist(), strict=True):
            for side, depth in (("lower", ranks), ("upper", count + 1 - ranks)):
                observed = float(np.mean(depth.max(axis=0) / (count + 1) <= probability))
                error = math.sqrt(observed * (1 - observed) / count)
                frequencies.append(
                    TailFrequency.model_validate(
                        {
                            "side": side,
                            "probability": probability,
                            "observed": observed,
                            "standard_error": error,
                            "gaussian": expected,
                        }
                    )
                )
        return frequencies

"""Pseudo-observations, with the transforms that several families' fits share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from riskagg.errors import InputError, listed
from riskagg.numerics.arrays import Array
from riskagg.numerics.correlation import scale_to_correlation
from riskagg.numerics.student_scores import StudentScores

SINGULAR_EIGENVALUE = 1e-10


@dataclass(frozen=True, eq=False)
class Sample:
    """Log-odds with a row per factor and a column per observation."""

    log_odds: Array
    names: Sequence[str]

    @property
    def dimension(self) -> int:
        return int(self.log_odds.shape[0])

    @property
    def count(self) -> int:
        return int(self.log_odds.shape[1])

    @cached_property
    def student_scores(self) -> StudentScores:
        return StudentScores(self.log_odds)

    @cached_property
    def normal_scores(self) -> Array:
        return self.student_scores.normal()

    @cached_property
    def normal_score_correlation(self) -> Array:
        """Return the start of a correlation fit. Collinear factors leave it with no maximum."""
        correlation = scale_to_correlation(self.normal_scores @ self.normal_scores.T)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        if eigenvalues[0] > SINGULAR_EIGENVALUE:
            return correlation
        involved = compress(self.names, np.abs(vectors[:, 0]) > 1e-4)
        raise InputError(
            f"The columns {listed(involved)} are linearly dependent: one follows from the others. "
            f"Leave it out by listing the others in series."
        )

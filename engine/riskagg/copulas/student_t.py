"""The Student t copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from riskagg.copulas.base import CopulaEstimate, Derivatives
from riskagg.copulas.elliptical import EllipticalCopula
from riskagg.copulas.sample import Sample
from riskagg.copulas.student_profile import StudentProfile
from riskagg.fields import DECLARED_DF
from riskagg.numerics.arrays import Array
from riskagg.numerics.elliptical_density import EllipticalDensity, Radial
from riskagg.numerics.search_space import DF_AXIS, Axis

# The step in 1 / df for numerical derivatives.
RECIPROCAL_DF_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class StudentTCopula(EllipticalCopula):
    """The copula of a multivariate t distribution. The lower `df`, the more joint extremes."""

    family = "student_t"

    df: Annotated[float, DECLARED_DF]

    @property
    def radial(self) -> Radial:
        return Radial(self.df, self.dimension)

    @classmethod
    def fit(cls, sample: Sample, options: Any) -> CopulaEstimate:
        best = StudentProfile(sample).maximise()
        copula = cls(sample.dimension, best.correlation, best.df)
        return CopulaEstimate(copula, best.log_likelihood, best.converged)

    def axes(self, names: Sequence[str]) -> list[Axis]:
        return [*super().axes(names), DF_AXIS]

    def parameter_values(self) -> Array:
        return np.append(super().parameter_values(), self.df)

    def derivatives(self, sample: Sample) -> Derivatives:
        """Differentiate in closed form for the correlations, and numerically for 1 / df."""
        step = min(RECIPROCAL_DF_STEP, 0.5 / self.df)
        below, here, above = (
            self._density(sample, 1 / (1 / self.df + offset)) for offset in (-step, 0, step)
        )
        df_scores = (above.log_density - below.log_density) / (2 * step)
        df_slopes = (above.log_odds_gradient - below.log_odds_gradient) / (2 * step)
        mixed = (below.correlation_gradient() - above.correlation_gradient()) / (2 * step)
        curvature = (2 * here.log_density - above.log_density - below.log_density).sum() / step**2
        information = np.block(
            [[here.correlation_information(), mixed[:, None]], [mixed, curvature]]
        )

        def score_response(factor: int, shifts: Array) -> Array:
            return np.vstack(
                [here.correlation_score_response(factor, shifts), df_slopes[factor] @ shifts]
            )

        return Derivatives(
            np.vstack([here.correlation_scores(), df_scores]), information, score_response
        )

    def _density(self, sample: Sample, df: float) -> EllipticalDensity:
        scores, _ = sample.student_scores.student(df)
        radial = Radial(df, self.dimension)
        return EllipticalDensity(radial, self.correlation, scores, sample.log_odds)

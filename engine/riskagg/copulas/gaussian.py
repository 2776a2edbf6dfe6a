"""The Gaussian copula."""

import math
from dataclasses import dataclass
from typing import Any

from riskagg.copulas.base import CopulaEstimate, Derivatives
from riskagg.copulas.elliptical import EllipticalCopula
from riskagg.copulas.sample import Sample
from riskagg.numerics.elliptical_density import EllipticalDensity, Radial
from riskagg.numerics.elliptical_likelihood import CorrelationLikelihood


@dataclass(frozen=True, eq=False)
class GaussianCopula(EllipticalCopula):
    """The copula of a multivariate normal distribution. It has no tail dependence."""

    family = "gaussian"

    @property
    def radial(self) -> Radial:
        return Radial(math.inf, self.dimension)

    @classmethod
    def fit(cls, sample: Sample, options: Any) -> CopulaEstimate:
        scores = sample.normal_scores
        radial = Radial(math.inf, sample.dimension)
        found = CorrelationLikelihood(scores, radial).maximise(sample.normal_score_correlation)
        log_likelihood = found.value + float((scores * scores).sum()) / 2
        copula = cls(sample.dimension, found.correlation)
        return CopulaEstimate(copula, log_likelihood, found.converged)

    def derivatives(self, sample: Sample) -> Derivatives:
        density = EllipticalDensity(
            self.radial, self.correlation, sample.normal_scores, sample.log_odds
        )
        return Derivatives(
            density.correlation_scores(),
            density.correlation_information(),
            density.correlation_score_response,
        )

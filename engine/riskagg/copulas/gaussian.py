"""The Gaussian copula."""

import math
from dataclasses import dataclass
from typing import Any

from riskagg.copulas.correlation_fits import starting_correlation
from riskagg.copulas.elliptical import EllipticalCopula
from riskagg.copulas.family import NOTHING_HELD, CopulaEstimate, Derivatives, Held
from riskagg.copulas.sample import Sample
from riskagg.numerics.arrays import Array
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
    def fit(cls, sample: Sample, options: Any, held: Held = NOTHING_HELD) -> CopulaEstimate:
        scores = sample.normal_scores
        start, mask = starting_correlation(sample, held)
        radial = Radial(math.inf, sample.dimension)
        found = CorrelationLikelihood(scores, radial, mask).maximise(start)
        log_likelihood = found.value + float((scores * scores).sum()) / 2
        return CopulaEstimate(
            cls(sample.dimension, found.correlation), log_likelihood, found.converged
        )

    def scores(self, sample: Sample) -> Array:
        return self.density_of(sample).correlation_scores()

    def derivatives(self, sample: Sample) -> Derivatives:
        density = self.density_of(sample)
        return Derivatives(
            density.correlation_scores(),
            density.correlation_information(),
            density.correlation_score_response,
        )

    def density_of(self, sample: Sample) -> EllipticalDensity:
        return EllipticalDensity(
            self.radial, self.correlation, sample.normal_scores, sample.log_odds
        )

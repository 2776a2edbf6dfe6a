"""The independence copula."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from riskagg.copulas.base import CopulaEstimate, CopulaFamily
from riskagg.copulas.sample import Sample
from riskagg.numerics.arrays import Array
from riskagg.numerics.standard import Distribution, StandardNormal


@dataclass(frozen=True, eq=False)
class IndependenceCopula(CopulaFamily):
    """Factors that have nothing to do with each other."""

    family = "independence"

    @classmethod
    def fit(cls, sample: Sample, options: Any) -> CopulaEstimate:
        return CopulaEstimate(cls(sample.dimension), log_likelihood=0.0)

    def latents(self) -> list[Distribution]:
        return [StandardNormal()] * self.dimension

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        return generator.standard_normal((self.dimension, count))

    def log_density(self, log_odds: Array) -> Array:
        return np.zeros(log_odds.shape[1])

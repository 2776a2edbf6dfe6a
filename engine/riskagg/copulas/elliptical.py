"""What the Gaussian and t copulas share: a correlation matrix and a radial density."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Annotated

import numpy as np

from riskagg.copulas.base import CopulaFamily
from riskagg.fields import DECLARED_CORRELATION
from riskagg.numerics.arrays import Array
from riskagg.numerics.elliptical_density import EllipticalDensity, Radial
from riskagg.numerics.search_space import Axis
from riskagg.numerics.standard import Distribution


def correlation_axes(names: Sequence[str], prefix: str = "") -> list[Axis]:
    pairs = combinations(names, 2)
    return [Axis(f"{prefix}correlation[{first},{second}]", -1, 1) for first, second in pairs]


def upper_triangle(matrix: Array) -> Array:
    result: Array = matrix[np.triu_indices(len(matrix), 1)]
    return result


@dataclass(frozen=True, eq=False)
class EllipticalCopula(CopulaFamily):
    correlation: Annotated[Array, DECLARED_CORRELATION]

    @property
    @abstractmethod
    def radial(self) -> Radial: ...

    @cached_property
    def cholesky_factor(self) -> Array:
        return np.linalg.cholesky(self.correlation)

    def latents(self) -> list[Distribution]:
        return [self.radial.univariate] * self.dimension

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        values: Array = self.cholesky_factor @ generator.standard_normal((self.dimension, count))
        df = self.radial.df
        if math.isfinite(df):
            values *= np.sqrt(df / 2 / generator.standard_gamma(df / 2, count))
        return values

    def log_density(self, log_odds: Array) -> Array:
        scores = self.radial.univariate.quantile(log_odds)
        return EllipticalDensity(self.radial, self.correlation, scores, log_odds).log_density

    def axes(self, names: Sequence[str]) -> list[Axis]:
        return correlation_axes(names)

    def parameter_values(self) -> Array:
        return upper_triangle(self.correlation)

"""What the Gaussian and t copulas share: a correlation matrix and a radial density."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np

from riskagg.copulas.base import NO_FACTORS, Copula, Factors, flip_rows
from riskagg.copulas.conditional.elliptical import EllipticalCondition
from riskagg.copulas.conditional.event import Event, Sampler
from riskagg.copulas.correlation_fits import kendall_correlation
from riskagg.copulas.family import NOTHING_HELD, CopulaEstimate, CopulaFamily, Held
from riskagg.copulas.flipped import flip_matrix
from riskagg.copulas.normal_form import NormalForm
from riskagg.copulas.sample import Sample
from riskagg.fields import DECLARED_CORRELATION
from riskagg.numerics.arrays import Array
from riskagg.numerics.correlation import correlation_from, is_positive_definite, upper_triangle
from riskagg.numerics.elliptical_cdf import elliptical_cdf, quick_elliptical_cdf
from riskagg.numerics.elliptical_density import EllipticalDensity, Radial
from riskagg.numerics.estimates import Probability
from riskagg.numerics.search_space import Axis
from riskagg.numerics.standard import Distribution


def correlation_axes(names: Sequence[str], prefix: str = "", limit: float = 1.0) -> list[Axis]:
    pairs = combinations(names, 2)
    return [
        Axis(f"{prefix}correlation[{first},{second}]", -limit, limit) for first, second in pairs
    ]


@dataclass(frozen=True, eq=False)
class EllipticalCopula(CopulaFamily):
    correlation: Annotated[Array, DECLARED_CORRELATION]

    @property
    @abstractmethod
    def radial(self) -> Radial: ...

    @abstractmethod
    def density_of(self, sample: Sample) -> EllipticalDensity:
        """Return the density at a sample, through the scores that the sample keeps."""

    @classmethod
    def axes(cls, names: Sequence[str], options: Any) -> list[Axis]:
        return correlation_axes(names)

    @classmethod
    def fit_by_kendall(
        cls, sample: Sample, options: Any, held: Held = NOTHING_HELD
    ) -> CopulaEstimate:
        """Any other parameter is then found by maximum likelihood (Mashal and Zeevi 2002)."""
        correlation, influence, notices = kendall_correlation(sample, held)
        found = cls.fit(sample, options, {**held, **dict(enumerate(upper_triangle(correlation)))})
        return replace(found, influence=influence, notices=notices)

    def parameter_values(self) -> Array:
        return upper_triangle(self.correlation)

    def with_parameter_values(self, values: Array) -> Self | None:
        correlation = correlation_from(values, self.dimension)
        return replace(self, correlation=correlation) if is_positive_definite(correlation) else None

    @cached_property
    def cholesky_factor(self) -> Array:
        return np.linalg.cholesky(self.correlation)

    @property
    def normal_form(self) -> NormalForm:
        return NormalForm([self.cholesky_factor], df=self.radial.df)

    def latents(self) -> list[Distribution]:
        return [self.radial.univariate] * self.dimension

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        values: Array = self.cholesky_factor @ generator.standard_normal((self.dimension, count))
        df = self.radial.df
        if math.isfinite(df):
            values *= np.sqrt(df / 2 / generator.standard_gamma(df / 2, count))
        return values

    def density_at(self, log_odds: Array) -> EllipticalDensity:
        scores = self.radial.scores(log_odds)
        return EllipticalDensity(self.radial, self.correlation, scores, log_odds)

    def log_density(self, log_odds: Array) -> Array:
        return self.density_at(log_odds).log_density

    def log_odds_gradient(self, log_odds: Array) -> Array:
        return self.density_at(log_odds).log_odds_gradient

    def cdf(self, log_odds: Array, above: Factors = NO_FACTORS) -> Probability:
        correlation = flip_matrix(self.correlation, above)
        return elliptical_cdf(flip_rows(log_odds, above), correlation, self.radial.df)

    def quick_cdf(self, log_odds: Array, above: Factors = NO_FACTORS) -> Array | None:
        correlation = flip_matrix(self.correlation, above)
        return quick_elliptical_cdf(flip_rows(log_odds, above), correlation, self.radial.df)

    def given(self, event: Event) -> Sampler:
        return (
            EllipticalCondition(self.correlation, self.radial, event)
            .sampler()
            .within(event, event.two_sided)
        )

    def marginal(self, factors: Sequence[int]) -> Copula:
        kept = self.correlation[np.ix_(factors, factors)]
        return replace(self, dimension=len(factors), correlation=kept)

    def kendall_tau(self) -> Array:
        result: Array = np.arcsin(self.correlation) / (np.pi / 2)
        return result

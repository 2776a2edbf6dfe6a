"""Replacing u by 1 - u for some factors. Families know nothing of it."""

from dataclasses import dataclass

import numpy as np

from riskagg.copulas.base import Copula
from riskagg.numerics.arrays import Array
from riskagg.numerics.standard import Distribution


@dataclass(frozen=True)
class Mirrored:
    """A latent distribution read from its other end, so that flipping costs no work per draw."""

    original: Distribution

    def log_odds(self, values: Array) -> Array:
        return -self.original.log_odds(values)

    def quantile(self, log_odds: Array) -> Array:
        return self.original.quantile(-log_odds)


def flip_rows(log_odds: Array, flipped: frozenset[int]) -> Array:
    result = log_odds.copy()
    result[sorted(flipped)] *= -1
    return result


@dataclass(frozen=True, eq=False)
class FlippedCopula(Copula):
    original: Copula
    flipped: frozenset[int]

    def latents(self) -> list[Distribution]:
        return [
            Mirrored(latent) if factor in self.flipped else latent
            for factor, latent in enumerate(self.original.latents())
        ]

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        return self.original.draw(generator, count)

    def log_density(self, log_odds: Array) -> Array:
        return self.original.log_density(flip_rows(log_odds, self.flipped))


def flip(copula: Copula, flipped: frozenset[int]) -> Copula:
    return FlippedCopula(copula.dimension, copula, flipped) if flipped else copula

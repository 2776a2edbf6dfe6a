"""What every copula provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from riskagg.copulas.sample import Sample
from riskagg.errors import Notice
from riskagg.fields import NoOptions
from riskagg.numerics.arrays import Array
from riskagg.numerics.search_space import Axis
from riskagg.numerics.standard import Distribution


@dataclass(frozen=True, eq=False)
class Copula(ABC):
    """A dependence structure. Points are log-odds, in arrays with one row per factor.

    A copula is sampled as latent values, whatever its construction gives most cheaply. Their
    distribution turns them into probabilities, and a margin tabulates the whole way from latent
    value to factor value.
    """

    dimension: int

    @abstractmethod
    def latents(self) -> list[Distribution]:
        """Return, for each row of `draw`, the map from latent value to log-odds."""

    @abstractmethod
    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Return `count` columns of latent values."""

    @abstractmethod
    def log_density(self, log_odds: Array) -> Array: ...

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        """Return `count` points as exact log-odds."""
        rows = zip(self.latents(), self.draw(generator, count), strict=True)
        return np.array([latent.log_odds(row) for latent, row in rows])


@dataclass(frozen=True, eq=False)
class CopulaEstimate:
    copula: "CopulaFamily"
    log_likelihood: float
    converged: bool = True
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The log-likelihood's derivatives along a family's axes, in search coordinates.

    `scores` has a row per axis and a column per observation. `score_response(factor, shifts)`
    is the change in the summed scores when that factor's log-odds move by each column of `shifts`.
    """

    scores: Array
    information: Array
    score_response: Callable[[int, Array], Array]


@dataclass(frozen=True, eq=False)
class CopulaFamily(Copula):
    """A copula that callers can name. Subclasses are frozen dataclasses with `Declared` fields."""

    family: ClassVar[str]
    options_type: ClassVar[type] = NoOptions

    @classmethod
    @abstractmethod
    def fit(cls, sample: Sample, options: Any) -> CopulaEstimate:
        """Maximise the likelihood. `options` is an instance of `options_type`."""

    def axes(self, names: Sequence[str]) -> list[Axis]:
        """Return the parameters that a fit estimates, named after the factors in `names`."""
        return []

    def parameter_values(self) -> Array:
        """Return the parameters in the order of `axes`."""
        return np.empty(0)

    def derivatives(self, sample: Sample) -> Derivatives:
        nothing = np.empty((0, sample.count))
        return Derivatives(nothing, np.empty((0, 0)), lambda _, shifts: nothing @ shifts)

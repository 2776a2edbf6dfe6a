"""What a copula needs besides, for callers to name it and to fit it."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from riskagg.copulas.base import NO_FACTORS, Copula, Factors
from riskagg.copulas.sample import Sample
from riskagg.errors import InputError, Notice
from riskagg.fields import NoOptions
from riskagg.numerics.arrays import Array
from riskagg.numerics.search_space import Axis, SearchSpace

# Parameters that a fit must leave alone, by their place among the axes.
Held = Mapping[int, float]
NOTHING_HELD: Held = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class CopulaEstimate:
    """`log_likelihood` is None for a copula with no parametric density.

    A parameter that was not found by maximum likelihood has an `influence`: what each observation
    adds to its error.
    """

    copula: "CopulaFamily"
    log_likelihood: float | None
    converged: bool = True
    notices: tuple[Notice, ...] = ()
    influence: Mapping[int, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The log-likelihood's derivatives along some axes, in search coordinates.

    `scores` has a row per axis and a column per observation. `score_response(factor, shifts)`
    is the change in the summed scores when that factor's log-odds move by each column of `shifts`.
    """

    scores: Array
    information: Array
    score_response: Callable[[int, Array], Array]

    def along(self, chosen: Array) -> "Derivatives":
        return Derivatives(
            self.scores[chosen],
            self.information[np.ix_(chosen, chosen)],
            lambda factor, shifts: self.score_response(factor, shifts)[chosen],
        )


@dataclass(frozen=True, eq=False)
class CopulaFamily(Copula):
    """Subclasses are frozen dataclasses with `Declared` fields."""

    family: ClassVar[str]
    options_type: ClassVar[type] = NoOptions
    is_parametric: ClassVar[bool] = True
    determined_by_kendall: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def fit(cls, sample: Sample, options: Any, held: Held = NOTHING_HELD) -> CopulaEstimate:
        """Maximise the likelihood. `options` is an instance of `options_type`."""

    @classmethod
    def fit_by_kendall(
        cls, sample: Sample, options: Any, held: Held = NOTHING_HELD
    ) -> CopulaEstimate:
        """A family with parameters overrides this, or says that tau does not determine them."""
        if not cls.determined_by_kendall:
            raise InputError(f"Kendall's tau does not determine the parameters of {cls.family}.")
        return cls.fit(sample, options, held)

    @classmethod
    def axes(cls, names: Sequence[str], options: Any) -> list[Axis]:
        """Return the parameters that a fit estimates, named after the factors in `names`."""
        return []

    @classmethod
    def default_flips(cls, sample: Sample) -> list[Factors]:
        """Return the flips that a fit with no list of candidates should try, if any."""
        return [NO_FACTORS]

    @property
    def has_smooth_density(self) -> bool:
        return self.is_parametric

    @property
    def options(self) -> Any:
        """Return options under which a fit has this copula's parameters."""
        return self.options_type()

    def parameter_values(self) -> Array:
        """Return the parameters in the order of `axes`."""
        return np.empty(0)

    def with_parameter_values(self, values: Array) -> Self | None:
        """Return None where the values, though each within its axis, do not make a copula."""
        return self

    def on_boundary(self, space: SearchSpace) -> Array:
        return space.on_boundary(space.encode(self.parameter_values()))

    def scores(self, sample: Sample) -> Array | None:
        """Return the scores in search coordinates, a row per axis, if there is a closed form."""
        return None

    def derivatives(self, sample: Sample) -> Derivatives | None:
        """Return the derivatives along all axes, if there is a closed form."""
        return None

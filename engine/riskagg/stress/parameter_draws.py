"""Other parameters that the data would have supported: normal draws around the estimates."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from riskagg.copulas.family import CopulaFamily
from riskagg.errors import InputError
from riskagg.fields import Declared, declared_fields
from riskagg.margins.base import Margin
from riskagg.numerics.arrays import Array
from riskagg.numerics.search_space import SearchSpace

Drawn = TypeVar("Drawn")

MOST_TRIES = 200


@dataclass(frozen=True, eq=False)
class ParameterCovariance:
    names: Sequence[str]
    matrix: Array

    def deviations(self, generator: np.random.Generator) -> Array:
        result: Array = self._root @ generator.standard_normal(len(self.names))
        return result

    @cached_property
    def _root(self) -> Array:
        """The matrix may be singular, and its parameters may differ greatly in size."""
        sizes = np.sqrt(self.matrix.diagonal())
        units = np.where(sizes > 0, sizes, 1)
        eigenvalues, vectors = np.linalg.eigh(self.matrix / np.outer(units, units))
        result: Array = units[:, None] * (
            (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
        )
        return result


def draw_copula(
    copula: CopulaFamily,
    names: Sequence[str],
    covariance: ParameterCovariance,
    generator: np.random.Generator,
) -> tuple[CopulaFamily, int]:
    """Return a valid draw, and the number refused before it.

    The draw is normal on the scale of the fit's search, such as 1 / df, where that is nearer true.
    """
    axes = {
        axis.name: (place, axis) for place, axis in enumerate(copula.axes(names, copula.options))
    }
    places, chosen = zip(*(axes[name] for name in covariance.names), strict=True)
    space, values = SearchSpace(chosen), copula.parameter_values().copy()
    centre = space.encode(values[list(places)])

    def attempt() -> CopulaFamily | None:
        point = centre + covariance.deviations(generator) / space.slopes(centre)
        if np.any((point < space.bounds[:, 0]) | (point > space.bounds[:, 1])):
            return None
        values[list(places)] = space.decode(point)
        return copula.with_parameter_values(values.copy())

    return _first_valid(attempt, "the copula")


def draw_margin(
    margin: Margin, covariance: ParameterCovariance, generator: np.random.Generator
) -> tuple[Margin, int]:
    instance: Any = margin
    limits = {item.name: item.declared for item in declared_fields(instance.__class__)}
    centre = np.array([getattr(margin, name) for name in covariance.names])

    def attempt() -> Margin | None:
        values = dict(
            zip(covariance.names, (centre + covariance.deviations(generator)).tolist(), strict=True)
        )
        if not all(_within(value, limits[name]) for name, value in values.items()):
            return None
        drawn: Margin = replace(instance, **values)
        return drawn

    return _first_valid(attempt, "a margin")


def _within(value: float, declared: Declared) -> bool:
    rules = zip(
        (operator.gt, operator.ge, operator.lt, operator.le),
        (declared.above, declared.at_least, declared.below, declared.at_most),
        strict=True,
    )
    return all(limit is None or holds(value, limit) for holds, limit in rules)


def _first_valid(attempt: Callable[[], Drawn | None], subject: str) -> tuple[Drawn, int]:
    for refused in range(MOST_TRIES):
        if (drawn := attempt()) is not None:
            return drawn, refused
    raise InputError(
        f"{MOST_TRIES} draws in a row from the covariance of {subject} were not valid parameters. "
        f"Set band_draws to 0.",
        "/band_draws",
    )

"""Margins with a density and a few parameters, and their maximum-likelihood fit."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskagg.margins.base import Margin, MarginError, MarginFit
from riskagg.numerics.arrays import Array
from riskagg.numerics.estimates import FLAT_LIKELIHOOD, invert_information, list_estimates
from riskagg.numerics.maximisation import Maximum, maximise, observed_information
from riskagg.numerics.search_space import Axis, SearchSpace
from riskagg.numerics.standard import within_reach


class ParametricMargin(Margin):
    """A family names its axes and starting points. The fit is the same for all."""

    @classmethod
    @abstractmethod
    def axes(cls, values: Array) -> list[Axis]:
        """Return one axis per field, scaled for this sample."""

    @classmethod
    @abstractmethod
    def starts(cls, values: Array) -> list[dict[str, float]]: ...

    @abstractmethod
    def log_density(self, values: Array) -> Array: ...

    def log_density_and_scores(self, values: Array) -> tuple[Array, dict[str, Array]]:
        """Add the derivatives that are known in closed form. The rest are taken numerically."""
        return self.log_density(values), {}

    def check_fit(self, values: Array) -> None:
        """Refuse a fit that the sample has made meaningless."""

    @classmethod
    def fit(cls, values: Array, options: Any) -> MarginFit:
        return MarginLikelihood(cls, values, SearchSpace(cls.axes(values))).fit()


@dataclass(frozen=True, eq=False)
class MarginLikelihood:
    family: type[ParametricMargin]
    values: Array
    space: SearchSpace

    def margin_at(self, point: Array) -> ParametricMargin:
        names = [axis.name for axis in self.space.axes]
        return self.family(**dict(zip(names, self.space.decode(point).tolist(), strict=True)))

    def objective(self, point: Array) -> tuple[float, Array]:
        log_density, known = self.margin_at(point).log_density_and_scores(self.values)
        axes = zip(
            self.space.axes, self.space.slopes(point), self.space.neighbours(point), strict=True
        )
        scores = [
            known[axis.name] * slope if axis.name in known else self._difference(*neighbours)
            for axis, slope, neighbours in axes
        ]
        return float(log_density.sum()), np.column_stack(scores)

    def fit(self) -> MarginFit:
        starts = [
            self.space.encode([start[axis.name] for axis in self.space.axes])
            for start in self.family.starts(self.values)
        ]
        maximum = maximise(self.objective, self.space, starts)
        self.margin_at(maximum.point).check_fit(self.values)
        return self.describe(maximum)

    def describe(self, maximum: Maximum) -> MarginFit:
        """Add standard errors, from the observed information, to a maximum."""
        point, space = maximum.point, self.space
        free = ~space.on_boundary(point)
        information = observed_information(self.objective, space, point)
        covariance = invert_information(information[np.ix_(free, free)])
        errors = np.full(point.size, np.nan)
        error = None
        if covariance is not None:
            errors[free] = np.sqrt(covariance.diagonal()) * np.abs(space.slopes(point)[free])
            influence = self.objective(point)[1][:, free] @ covariance
            error = MarginError(influence, space.differentiate(self._log_odds_at, point)[:, free])
        names = [axis.name for axis in space.axes]
        return MarginFit(
            margin=self.margin_at(point),
            log_odds=self.margin_at(point).log_odds(self.values),
            estimates=list_estimates(names, space.decode(point), ~free, errors),
            log_likelihood=maximum.value,
            converged=maximum.converged,
            error=error,
            notices=(FLAT_LIKELIHOOD,) if covariance is None else (),
        )

    def _difference(self, below: Array, above: Array, distance: float) -> Array:
        higher = self.margin_at(above).log_density(self.values)
        result: Array = (higher - self.margin_at(below).log_density(self.values)) / distance
        return result

    def _log_odds_at(self, point: Array) -> Array:
        return within_reach(self.margin_at(point).log_odds(self.values))

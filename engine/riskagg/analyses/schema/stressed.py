"""The model's margins under another copula: given, stored, or fitted in the same request."""

from contextlib import AbstractContextManager
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field, Strict

from riskagg.analyses.schema.alternatives import AlternativeCopula
from riskagg.analyses.schema.choices import CopulaChoice, choose_copula
from riskagg.analyses.schema.common import WHOLE, Number
from riskagg.analyses.schema.data import DataSpec
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model import CopulaSpec, ModelSpec, copula_spec
from riskagg.copulas.base import Factors
from riskagg.copulas.family import CopulaFamily
from riskagg.copulas.flipped import flip
from riskagg.copulas.gaussian_mixture import GaussianMixtureCopula
from riskagg.copulas.sample import Sample
from riskagg.errors import InputError, Notice, located
from riskagg.fitting.sample_checks import check_observations
from riskagg.model import Model
from riskagg.numerics.ranks import rank_log_odds

NOT_CONVERGED = Notice("not_converged", "Its fit did not converge, so its figures are unreliable.")


class StressedCopula(AlternativeCopula):
    """Another copula for the model's margins: `copula`, `model`, `model_id`, or `fit` and `data`.

    With none of them, `component` refers to the model's own copula.
    """

    model: ModelSpec | None = None
    """Another model in full, whose copula is taken."""
    fit: CopulaChoice | None = None
    """A family to fit to the ranks of `data`, by maximum likelihood."""
    data: DataSpec | None = None
    component: Annotated[int, Strict(), Field(ge=0), WHOLE] | None = None
    """A mixture's component, from 0, to use alone. A fit puts the lowest correlations first."""
    component_weight: Annotated[Number, Field(ge=0, le=1)] | None = None
    """Gives the component this weight instead. The others share the rest as before."""


def located_entry(index: int, entry: StressedCopula) -> AbstractContextManager[None]:
    return located(f"/copulas/{index}", f"Copula '{entry.name}'")


class StressedModel:
    """The constructor checks. A fit is left until a worker needs it."""

    def __init__(
        self, entry: StressedCopula, own: CopulaSpec, base: Model, needed: list[str], inputs: Inputs
    ) -> None:
        self.entry, self._base = entry, base
        self._notices: list[Notice] = []
        given = [entry.copula, entry.model, entry.model_id, entry.fit]
        count = sum(item is not None for item in given)
        if count > 1 or (count == 0 and entry.component is None):
            raise InputError("Give one of copula, model, model_id and fit, or a component alone.")
        if (entry.fit is None) != (entry.data is None):
            raise InputError("fit and data go together.", "/data")
        if entry.component_weight is not None and entry.component is None:
            raise InputError("Say which component gets this weight.", "/component")
        source = inputs.models[entry.model_id] if entry.model_id else entry.model
        self._spec = source.copula if source else entry.copula or own
        self._sources = [factor.name for factor in source.factors] if source else list(base.names)
        if entry.data is not None and entry.fit is not None:
            self._read_data(entry.data, entry.fit, inputs)
        self._places = entry.matched(base.names, self._sources, needed)
        if entry.fit is None:
            _ = self.model

    @property
    def is_fitted(self) -> bool:
        return self.entry.fit is not None

    @cached_property
    def model(self) -> Model:
        family, flipped, _ = self._copula
        margins = dict(zip(self._base.names, self._base.margins, strict=True))
        copula = flip(family, flipped)
        if list(self._places.values()) != list(range(family.dimension)):
            copula = copula.marginal(list(self._places.values()))
        return Model(tuple(self._places), tuple(margins[name] for name in self._places), copula)

    @property
    def notices(self) -> list[Notice]:
        return self._notices + self._copula[2]

    def description(self) -> dict[str, Any]:
        family, flipped, _ = self._copula
        return {
            "copula": copula_spec(family, self._sources, flipped),
            "copula_factors": self._sources,
        }

    def _read_data(self, data: DataSpec, fit: CopulaChoice, inputs: Inputs) -> None:
        with located("/data"):
            self._data = data.observations(inputs)
            self._notices += [
                *self._data.notices,
                *check_observations(self._data.names, self._data.values),
            ]
        self._sources = list(self._data.names)
        with located("/fit"):
            self._choice = choose_copula(fit, self._sources)

    @cached_property
    def _copula(self) -> tuple[CopulaFamily, Factors, list[Notice]]:
        if self.is_fitted:
            sample = Sample(
                np.array([rank_log_odds(row) for row in self._data.values]), self._sources
            )
            flipped = self._choice.flipped
            found = self._choice.fit(sample.flipped(flipped))
            family, notices = found.copula, list(found.notices)
            if not found.converged:
                notices.append(NOT_CONVERGED)
        else:
            with located("/model/copula" if self.entry.model else "/copula"):
                family, notices = self._spec.build_unflipped(self._sources)
                flipped = self._spec.flipped_factors(self._sources)
        return self._reweighted(family), flipped, notices

    def _reweighted(self, family: CopulaFamily) -> CopulaFamily:
        component, weight = self.entry.component, self.entry.component_weight
        if component is None:
            return family
        with located("/component"):
            if not isinstance(family, GaussianMixtureCopula):
                raise InputError(
                    f"Only a gaussian_mixture has components, and this is {family.family}."
                )
            if component >= len(family.components):
                raise InputError(
                    f"The components are numbered from 0 to {len(family.components) - 1}."
                )
            return family.with_component_weight(component, 1.0 if weight is None else weight)

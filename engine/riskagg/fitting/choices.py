"""A family that a caller has asked for, with its options, ready to be fitted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from riskagg.copulas import COPULA_FAMILIES
from riskagg.copulas.base import NO_FACTORS, Factors
from riskagg.copulas.family import CopulaEstimate, CopulaFamily, Held
from riskagg.copulas.independence import IndependenceCopula
from riskagg.copulas.sample import Sample
from riskagg.errors import InputError
from riskagg.margins import MARGIN_FAMILIES
from riskagg.margins.base import Margin, MarginFit
from riskagg.margins.empirical import EmpiricalMargin
from riskagg.margins.parametric import ParametricMargin
from riskagg.margins.pareto_tails import ParetoTailsMargin
from riskagg.numerics.arrays import Array


@dataclass(frozen=True)
class ChosenMargin:
    """Without a `family`, the parametric one with the lowest BIC is taken."""

    family: type[Margin] | None
    options: Any = None
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_parametric(self) -> bool:
        return self.family is None or issubclass(self.family, ParametricMargin)

    @property
    def by_likelihood(self) -> bool:
        if self.family is None:
            return True
        return self.is_parametric and self.options == self.family.options_type()

    @property
    def is_quick(self) -> bool:
        """Whether a fit is little more than a sort."""
        return self.family in (EmpiricalMargin, ParetoTailsMargin)

    def fit(self, values: Array) -> MarginFit:
        return min(self.fit_all(values), key=lambda fit: fit.bic)

    def fit_all(self, values: Array) -> list[MarginFit]:
        if self.family is None:
            return _fit_parametric_families(values)
        if self.fixed and issubclass(self.family, ParametricMargin):
            return [self.family.likelihood(values, self.fixed).fit()]
        return [self.family.fit(values, self.options)]


def _fit_parametric_families(values: Array) -> list[MarginFit]:
    """A family that the sample rules out, as ties can, is simply not in the running."""
    fits = []
    for family in MARGIN_FAMILIES:
        if issubclass(family, ParametricMargin):
            try:
                fits.append(family.fit(values, family.options_type()))
            except InputError:
                continue
    return fits


@dataclass(frozen=True)
class ChosenCopula:
    family: type[CopulaFamily]
    options: Any
    flipped: Factors = NO_FACTORS
    held: Held = field(default_factory=dict)

    def flipped_names(self, names: Sequence[str]) -> list[str]:
        return [names[factor] for factor in sorted(self.flipped)]

    def fit(self, flipped_sample: Sample, by_kendall: bool = False) -> CopulaEstimate:
        """Fit the family itself, to a sample that has been flipped already."""
        estimator = self.family.fit_by_kendall if by_kendall else self.family.fit
        found = estimator(flipped_sample, self.options, self.held)
        if found.log_likelihood is not None and not math.isfinite(found.log_likelihood):
            raise InputError("Its likelihood is not finite on this sample.")
        return found


def default_copulas(sample: Sample, by_kendall: bool = False) -> list[ChosenCopula]:
    """With one factor all copulas are the same, so only the simplest is listed."""
    families = COPULA_FAMILIES if sample.dimension > 1 else (IndependenceCopula,)
    return [
        ChosenCopula(family, family.options_type(), flipped)
        for family in families
        if family.determined_by_kendall or not by_kendall
        for flipped in family.default_flips(sample)
    ]

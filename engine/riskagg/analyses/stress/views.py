"""The copulas under which a scenario is judged, and the points of a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskagg.analyses.schema.alternatives import AlternativeCopula
from riskagg.analyses.schema.conditions import read_thresholds, require_consistent
from riskagg.analyses.schema.covariance import CovarianceBlock
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model import CopulaSpec
from riskagg.analyses.stress.request import Scenario, Sweep
from riskagg.copulas.base import NO_FACTORS, Copula, Factors
from riskagg.copulas.family import CopulaFamily
from riskagg.copulas.flipped import flip
from riskagg.errors import InputError, Notice, located
from riskagg.model import Model, factor_index
from riskagg.stress.parameter_draws import ParameterCovariance, draw_copula
from riskagg.stress.thresholds import Threshold

# The thresholds of a scenario as it is given, and then at each point of its sweep.
Points = list[list[Threshold]]


@dataclass(frozen=True, eq=False)
class CopulaView:
    """A copula over its own factors, `names`, with the covariance of its parameters."""

    name: str
    family: CopulaFamily
    names: Sequence[str]
    flipped: Factors = NO_FACTORS
    covariance: ParameterCovariance | None = None
    places: Mapping[str, int] | None = None
    """Where the model's factors are among its own, if not by name."""

    @classmethod
    def of(
        cls,
        name: str,
        spec: CopulaSpec,
        names: Sequence[str],
        blocks: Sequence[CovarianceBlock] | None,
    ) -> tuple["CopulaView", list[Notice]]:
        family, notices = spec.build_unflipped(names)
        view = cls(name, family, names, spec.flipped_factors(names), covariance_of(blocks, None))
        return view, notices

    def over(self, names: Sequence[str]) -> Copula:
        places = [self.places[name] if self.places else self.names.index(name) for name in names]
        return flip(self.family, self.flipped).marginal(places)

    def drawn(self, generator: np.random.Generator) -> tuple["CopulaView", int]:
        if self.covariance is None:
            return self, 0
        family, refused = draw_copula(self.family, self.names, self.covariance, generator)
        return replace(self, family=family), refused


def covariance_of(
    blocks: Sequence[CovarianceBlock] | None, factor: str | None
) -> ParameterCovariance | None:
    for block in blocks or []:
        if block.factor == factor:
            return ParameterCovariance(block.parameters, np.array(block.matrix))
    return None


def alternative_view(
    alternative: AlternativeCopula, model: Model, stressed: Sequence[str], inputs: Inputs
) -> tuple[CopulaView, list[Notice]]:
    if alternative.copula is not None and alternative.model_id is None:
        with located("/copula"):
            view, notices = CopulaView.of(alternative.name, alternative.copula, model.names, None)
    elif alternative.copula is None and alternative.model_id is not None:
        stored = inputs.models[alternative.model_id]
        names = [factor.name for factor in stored.factors]
        view, notices = CopulaView.of(alternative.name, stored.copula, names, stored.covariance)
    else:
        raise InputError("Give exactly one of copula and model_id.")
    return replace(view, places=alternative.matched(model.names, view.names, stressed)), notices


def scenario_points(scenario: Scenario, model: Model) -> Points:
    thresholds = read_thresholds(scenario.conditions, model)
    if scenario.sweep is None:
        return [thresholds]
    with located("/sweep"):
        return [thresholds, *_swept(scenario.sweep, thresholds, model)]


def _swept(sweep: Sweep, thresholds: Sequence[Threshold], model: Model) -> Points:
    factor = factor_index(model.names, sweep.factor, "/factor")
    own = [item for item in thresholds if item.factor == factor]
    if len(own) != 1:
        raise InputError(f"A sweep needs exactly one condition on '{sweep.factor}'.", "/factor")
    if (sweep.values is None) == (sweep.probabilities is None):
        raise InputError("Give exactly one of values and probabilities.")
    moves = [Threshold(factor, own[0].above, value=value) for value in sweep.values or []]
    moves += [
        Threshold(factor, own[0].above, probability=chance) for chance in sweep.probabilities or []
    ]
    points = [[move if item is own[0] else item for item in thresholds] for move in moves]
    for index, (move, point) in enumerate(zip(moves, points, strict=True)):
        with located(f"/{'values' if sweep.values else 'probabilities'}/{index}"):
            move.check(model.margins[factor], sweep.factor)
            require_consistent(point, model)
    return points

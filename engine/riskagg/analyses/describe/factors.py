"""The description of one factor."""

import math
from collections.abc import Sequence

import numpy as np

from riskagg.analyses.describe.result import (
    FactorDescription,
    HistoricalMeasure,
    NormalityTest,
    TailIndex,
    TailIndices,
)
from riskagg.analyses.schema.common import finite_or_none
from riskagg.analyses.schema.positions import Measure
from riskagg.errors import InputError, Notice
from riskagg.numerics.arrays import Array
from riskagg.numerics.tail_index import TailSide, modified_hill
from riskagg.risk.tail import Tail

SIDES: tuple[TailSide, ...] = ("lower", "upper", "both")


def describe_factor(
    name: str, values: Array, measures: Sequence[Measure], tail_observations: int | None
) -> tuple[FactorDescription, list[Notice]]:
    standardised = (values - values.mean()) / values.std()
    skewness, kurtosis = (float(np.mean(standardised**power)) for power in (3, 4))
    jarque_bera = values.size * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    notices: list[Notice] = []
    indices = {side: _tail_index(name, values, side, tail_observations, notices) for side in SIDES}
    ordered = np.sort(values)
    description = FactorDescription(
        name=name,
        mean=values.mean(),
        mean_standard_error=values.std(ddof=1) / math.sqrt(values.size),
        sd=values.std(ddof=1),
        skewness=skewness,
        kurtosis=kurtosis,
        min=ordered[0],
        max=ordered[-1],
        # Chi-square with two degrees of freedom is an exponential distribution.
        jarque_bera=NormalityTest(statistic=jarque_bera, p_value=math.exp(-jarque_bera / 2)),
        measures=[_historical(measure, values) for measure in measures],
        tail_index=TailIndices.model_validate(indices),
    )
    return description, notices


def _historical(measure: Measure, values: Array) -> HistoricalMeasure:
    long, short = (
        Tail.of_sample(losses, measure.level).measure(measure.kind).figure()
        for losses in (-values, values)
    )
    return HistoricalMeasure(
        kind=measure.kind,
        level=measure.level,
        long=long.value,
        long_standard_error=finite_or_none(long.standard_error),
        short=short.value,
        short_standard_error=finite_or_none(short.standard_error),
    )


def _tail_index(
    name: str, values: Array, side: TailSide, tail_observations: int | None, notices: list[Notice]
) -> TailIndex | None:
    try:
        hill = modified_hill(values, side, tail_observations)
    except InputError as error:
        notices.append(Notice("no_tail_index", f"Factor '{name}': {error}"))
        return None
    heavy = hill.gamma > 1e-100
    if not heavy:
        message = f"Factor '{name}': the {side} tail index is null, as the data shows no power law."
        notices.append(Notice("no_tail_index", message))
    return TailIndex(
        alpha=1 / hill.gamma if heavy else None,
        standard_error=hill.standard_error / hill.gamma**2 if heavy else None,
        gamma=hill.gamma,
        gamma_standard_error=hill.standard_error if heavy else None,
        tail_observations=hill.tail_observations,
    )

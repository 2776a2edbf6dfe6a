"""The chunks of `describe`: each takes some factors, and their pairs with those after them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, Strict

from riskagg.analyses import assumptions, examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.describe.factors import describe_factor
from riskagg.analyses.describe.pairs import PairDescriber
from riskagg.analyses.describe.result import (
    Correlations,
    DescribeResult,
    FactorDescription,
    PairDescription,
)
from riskagg.analyses.exhibits import grade_exhibits
from riskagg.analyses.schema.common import WHOLE, JobWarning, Number, Request, Schema
from riskagg.analyses.schema.data import DataSpec
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.positions import Measure, Measures
from riskagg.callbacks import Progress
from riskagg.errors import InputError, Notice, located
from riskagg.fitting.sample_checks import refuse_constant_columns
from riskagg.numerics.correlation import correlation_from
from riskagg.numerics.ranks import quantile_rank
from riskagg.numerics.streams import split_evenly
from riskagg.numerics.tail_index import FEWEST_TAIL_OBSERVATIONS
from riskagg.phrases import counted

MOST_FACTORS = 200
FEWEST_OBSERVATIONS = 4
FEWEST_BEYOND_LEVEL = 5
VALUES_PER_CHUNK = 1_000_000

TailProbability = Annotated[Number, Field(ge=1e-6, le=0.5)]


class DescribeRequest(Request):
    """Moments, tails and dependence of the data itself."""

    kind: Literal["describe"] = "describe"
    data: DataSpec
    tail_observations: (
        Annotated[int, Strict(), Field(ge=FEWEST_TAIL_OBSERVATIONS), WHOLE] | None
    ) = None
    """How many extremes a tail index is taken from. A tenth of the sample by default."""
    measures: Measures = [
        Measure(kind="var", level=0.95),
        Measure(kind="es", level=0.95),
        Measure(kind="var", level=0.99),
        Measure(kind="es", level=0.99),
    ]
    tail_probabilities: Annotated[list[TailProbability], Field(min_length=1, max_length=10)] = [
        0.05,
        0.1,
        0.2,
    ]
    """The corners in which joint frequencies are counted."""


class _Report(Schema):
    factors: list[FactorDescription] = []
    pairs: list[PairDescription] = []
    warnings: list[JobWarning] = []


class DescribeAnalysis(Analysis[DescribeRequest]):
    kind = "describe"
    title = "Description of the data"
    assumptions = (
        assumptions.INDEPENDENT_OBSERVATIONS,
        "Historical VaR and ES see no loss beyond the worst in the data.",
    )
    request_type = DescribeRequest
    result_type = DescribeResult
    example: ClassVar = {"data": examples.DATA, "measures": [{"kind": "var", "level": 0.5}]}

    def __init__(self, request: DescribeRequest, inputs: Inputs) -> None:
        self._request = request
        with located("/data"):
            self._data = data = request.data.observations(inputs)
            if data.count < FEWEST_OBSERVATIONS:
                raise InputError(
                    f"There are {data.count} observations, and {FEWEST_OBSERVATIONS} are needed."
                )
            if len(data.names) > MOST_FACTORS:
                raise InputError(f"Choose at most {MOST_FACTORS} factors to describe.", "/series")
            refuse_constant_columns(data.names, data.values)
        if (request.tail_observations or 0) >= data.count:
            raise InputError(f"There are only {data.count} observations.", "/tail_observations")
        self._chunks = split_evenly(len(data.names), VALUES_PER_CHUNK // data.values.size)

    @cached_property
    def _pairs(self) -> PairDescriber:
        return PairDescriber(self._data, self._request.tail_probabilities)

    def cost(self) -> Cost:
        values = self._data.values.size
        return Cost(3e-7 * values * len(self._data.names), 80 * values)

    def plan(self) -> Plan:
        return Plan(len(self._chunks))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        report, names = _Report(), self._data.names
        for done, factor in enumerate(self._chunks[chunk]):
            progress(done / len(self._chunks[chunk]))
            description, notices = describe_factor(
                names[factor],
                self._data.values[factor],
                self._request.measures,
                self._request.tail_observations,
            )
            report.factors.append(description)
            report.warnings.extend(map(JobWarning.of, notices))
            report.pairs.extend(
                self._pairs.describe(factor, other) for other in range(factor + 1, len(names))
            )
        return Part(document=report.model_dump_json())

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Outcome:
        reports = [_Report.model_validate_json(part.document) for part in parts]
        pairs = [pair for report in reports for pair in report.pairs]
        result = DescribeResult(
            **self._data.extent(),
            factors=[factor for report in reports for factor in report.factors],
            pairs=pairs,
            correlations=Correlations(
                **{name: self._matrix(pairs, name) for name in Correlations.model_fields}
            ),
        )
        notices = [warning.to_notice() for report in reports for warning in report.warnings]
        exhibits = grade_exhibits(self._data.values, np.array(result.correlations.kendall))
        return Outcome(
            result, [*self._data.notices, *notices, *self._thin_tail_notices()], exhibits=exhibits
        )

    def _matrix(self, pairs: Sequence[PairDescription], name: str) -> list[list[float]]:
        entries = np.array([getattr(pair, name) for pair in pairs])
        rows: list[list[float]] = correlation_from(entries, len(self._data.names)).tolist()
        return rows

    def _thin_tail_notices(self) -> list[Notice]:
        count, notices = self._data.count, []
        for level in sorted({measure.level for measure in self._request.measures}):
            if (beyond := count - quantile_rank(count, level)) < FEWEST_BEYOND_LEVEL:
                message = (
                    f"The level {level} has only {counted(beyond, 'observation')} beyond it, so "
                    "its figures are rough."
                )
                notices.append(Notice("few_tail_observations", message))
        return notices

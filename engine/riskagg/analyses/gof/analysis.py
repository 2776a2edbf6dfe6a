"""The three passes of `gof`: the margins, each candidate on the data, and the replicates."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from riskagg.analyses import assumptions, examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.exhibits import MOST_POINTS, spread_evenly
from riskagg.analyses.fit.margin_pass import MarginPass, MarginReport, pseudo_observations
from riskagg.analyses.gof.applicability import check_data, plan_examinations, rounding_notices
from riskagg.analyses.gof.observed import Observed, observe
from riskagg.analyses.gof.request import GofRequest
from riskagg.analyses.gof.result import GofResult
from riskagg.analyses.gof.verdicts import Judge, with_lattice_ranks
from riskagg.analyses.schema.choices import choose_copulas
from riskagg.analyses.schema.common import Schema
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model import CopulaSpec
from riskagg.callbacks import Progress
from riskagg.copulas.flipped import flip
from riskagg.errors import InputError, located
from riskagg.gof.bootstrap import Bootstrap, MarginResampler
from riskagg.gof.lattice import LATTICE_TESTS
from riskagg.gof.statistics import LIKELIHOOD_RATIO, Examination
from riskagg.numerics.arrays import Array
from riskagg.numerics.streams import block_generator, split_evenly

MARGIN_STAGE, OBSERVED_STAGE, REPLICATE_STAGE = 0, 1, 2
# About a second's work when margins are ranks. A refitted density costs about this much more.
VALUES_PER_CHUNK = 300_000
DENSITY_COST = 10


class _Findings(Schema):
    margins: MarginReport
    observed: list[Observed]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some replicates of some of a candidate's tests, drawn from one null."""

    candidate: int
    examination: Examination
    null: CopulaSpec
    replicates: range


class GofAnalysis(Analysis[GofRequest]):
    kind = "gof"
    title = "Goodness of fit"
    assumptions = (
        assumptions.INDEPENDENT_OBSERVATIONS,
        (
            "Every replicate refits the margins and the copula. A copula that is not rejected is "
            "not thereby proved."
        ),
    )
    request_type = GofRequest
    result_type = GofResult
    example: ClassVar = {
        "data": examples.LONGER_DATA,
        "copulas": [{"family": "gaussian"}, {"family": "clayton"}],
        "tests": ["cramer_von_mises"],
        "replicates": 99,
        "seed": 1,
    }

    def __init__(self, request: GofRequest, inputs: Inputs) -> None:
        self._request = request
        with located("/data"):
            self._data = data = request.data.observations(inputs)
            check_data(data)
        self._margins = MarginPass(data, request.margins)
        choices = choose_copulas(request.copulas, data.names)
        self._examinations, self._notices = plan_examinations(request, choices, len(data.names))

    def cost(self) -> Cost:
        fits = self._request.replicates * len(self._examinations)
        return Cost.of_fits(fits, self._data.count, len(self._data.names))

    def plan(self) -> Plan:
        return Plan(self._margins.chunk_count, MARGIN_STAGE, progress=(0.0, 0.02))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        if plan.stage == MARGIN_STAGE:
            return self._margins.run(chunk, progress)
        if plan.stage == OBSERVED_STAGE:
            sample = pseudo_observations(plan.carried, self._data.names)
            observed = observe(
                self._examinations[chunk], sample, self._generator(0), partial(progress, 0)
            )
            return Part(document=observed.model_dump_json())
        findings = _Findings.model_validate_json(plan.carried.document)
        return self._replicate(findings.margins, self._batches(findings)[chunk], progress)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        if plan.stage == MARGIN_STAGE:
            return Plan(
                len(self._examinations), OBSERVED_STAGE, self._margins.merge(parts), (0.02, 0.05)
            )
        if plan.stage == REPLICATE_STAGE:
            return self._outcome(_Findings.model_validate_json(plan.carried.document), parts)
        findings = _Findings(
            margins=MarginReport.model_validate_json(plan.carried.document),
            observed=[Observed.model_validate_json(part.document) for part in parts],
        )
        if all(item.candidate.copula is None for item in findings.observed):
            raise InputError(
                " ".join(item.candidate.summary for item in findings.observed), "/copulas"
            )
        if batches := self._batches(findings):
            return Plan(
                len(batches),
                REPLICATE_STAGE,
                Part(document=findings.model_dump_json()),
                (0.05, 1.0),
            )
        return self._outcome(findings, [])

    def _generator(self, block: int) -> np.random.Generator:
        """All candidates share the streams, so one's p-values do not depend on the others."""
        return block_generator(self._request.recorded_seed, block)

    def _batches(self, findings: _Findings) -> list[_Batch]:
        left_out = {LIKELIHOOD_RATIO, *(() if self._request.lattice_p_values else LATTICE_TESTS)}
        parts = split_evenly(self._request.replicates, VALUES_PER_CHUNK // self._replicate_cost())
        batches = []
        for index, (examination, observed) in enumerate(
            zip(self._examinations, findings.observed, strict=True)
        ):
            own = [test for test in examination.tests if test not in left_out]
            for tests, null in (
                (own, observed.candidate.copula),
                ([LIKELIHOOD_RATIO], observed.gaussian),
            ):
                if tests and null is not None:
                    batches += [
                        _Batch(index, replace(examination, tests=tests), null, part)
                        for part in parts
                    ]
        return batches

    def _replicate_cost(self) -> int:
        if self._request.lattice_p_values:
            return self._data.count**2
        costs = [1 if margin.is_quick else DENSITY_COST for margin in self._margins.chosen]
        return self._data.count * sum(costs)

    def _replicate(self, margins: MarginReport, batch: _Batch, progress: Progress) -> Part:
        names = self._data.names
        null = flip(batch.null.build_unflipped(names)[0], batch.examination.choice.flipped)
        fitted = (factor.margin.build() for factor in margins.factors)
        resamplers = map(MarginResampler, self._margins.chosen, fitted, self._data.values)
        bootstrap = Bootstrap(batch.examination, null, list(resamplers), names)
        rows = []
        for done, replicate in enumerate(batch.replicates):
            heartbeat = partial(progress, done / len(batch.replicates))
            heartbeat()
            rows.append(bootstrap.replicate(self._generator(1 + replicate), heartbeat))
        return Part(dict(zip(batch.examination.tests, np.transpose(rows), strict=True)))

    def _outcome(self, findings: _Findings, parts: Iterable[Part]) -> Outcome:
        pieces: list[dict[str, list[Array]]] = [defaultdict(list) for _ in findings.observed]
        for batch, part in zip(self._batches(findings), parts, strict=True):
            for test, values in part.arrays.items():
                pieces[batch.candidate][test].append(values)
        notices = [*self._margins.notices, *self._notices]
        notices += rounding_notices(self._data, self._margins.chosen)
        notices += [warning.to_notice() for warning in findings.margins.warnings]
        candidates = []
        for observed, own in zip(findings.observed, pieces, strict=True):
            judge = Judge(
                self._request, observed.candidate, {test: np.concatenate(own[test]) for test in own}
            )
            candidates.append(
                observed.candidate if observed.candidate.copula is None else judge.judged()
            )
            notices += [warning.to_notice() for warning in observed.warnings] + judge.notices()
        result = GofResult(
            **self._data.extent(),
            replicates=self._request.replicates,
            significance=self._request.significance,
            margins=findings.margins.margins,
            candidates=with_lattice_ranks(candidates),
        )
        exhibits = {
            f"{place} {test}": _thinned(np.concatenate(own[test]))
            for place, own in enumerate(pieces)
            for test in own
        }
        return Outcome(result, notices, exhibits=exhibits)


def _thinned(replicates: Array) -> Array:
    kept = np.sort(replicates[np.isfinite(replicates)])
    return kept[spread_evenly(kept.size, MOST_POINTS)]

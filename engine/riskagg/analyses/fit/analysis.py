"""The two passes of a fit, and the selection at the end."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from riskagg.analyses import examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan, Progress
from riskagg.analyses.fit.copula_pass import CopulaPass, CopulaReport
from riskagg.analyses.fit.margin_pass import MarginReport, fit_margins, merge_margins
from riskagg.analyses.fit.request import FitRequest
from riskagg.analyses.fit.result import Candidate, FitResult, StandardErrorScope
from riskagg.analyses.schema.choices import choose_copulas, choose_margins, default_copulas
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model import ModelSpec, factors_json
from riskagg.errors import InputError, Notice, located
from riskagg.fitting.sample_checks import check_observations
from riskagg.fitting.uncertainty import SCOPE_DESCRIPTIONS
from riskagg.numerics.streams import split_evenly

MARGIN_STAGE, COPULA_STAGE = 0, 1
# A chunk takes as many margins, or candidates, as read about this many values between them.
MARGIN_VALUES_PER_CHUNK = 20_000
COPULA_VALUES_PER_CHUNK = 100_000


class FitAnalysis(Analysis[FitRequest]):
    kind = "fit"
    request_type = FitRequest
    result_type = FitResult
    example: ClassVar = {
        "data": examples.DATA,
        "margins": [{"family": "normal"}],
        "copulas": [{"family": "gaussian"}, {"family": "student_t"}],
    }

    def __init__(self, request: FitRequest, inputs: Inputs) -> None:
        self._request = request
        with located("/data"):
            self._data = data = request.data.observations(inputs)
            self._notices = [*data.notices, *check_observations(data.names, data.values)]
        self._margins = choose_margins(request.margins or [], data.names)
        if request.copulas is None:
            self._copulas = default_copulas(len(data.names))
        else:
            self._copulas = choose_copulas(request.copulas, data.names)
        self._margin_chunks = split_evenly(len(data.names), MARGIN_VALUES_PER_CHUNK // data.count)
        self._copula_chunks = split_evenly(
            len(self._copulas), COPULA_VALUES_PER_CHUNK // data.values.size
        )

    def plan(self) -> Plan:
        return Plan(len(self._margin_chunks), MARGIN_STAGE, progress=(0.0, 0.5))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        if plan.stage == MARGIN_STAGE:
            return fit_margins(self._data, self._margins, self._margin_chunks[chunk], progress)
        chosen = [self._copulas[index] for index in self._copula_chunks[chunk]]
        return CopulaPass(self._request, self._data.names, plan.carried).fit_all(chosen, progress)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        if plan.stage == MARGIN_STAGE:
            return Plan(len(self._copula_chunks), COPULA_STAGE, merge_margins(parts), (0.5, 1.0))
        margins = MarginReport.model_validate_json(plan.carried.document)
        reports = [CopulaReport.model_validate_json(part.document) for part in parts]
        candidates = [candidate for report in reports for candidate in report.candidates]
        warnings = margins.warnings + [warning for report in reports for warning in report.warnings]
        notices = self._notices + [warning.to_notice() for warning in warnings]
        return self._outcome(margins, candidates, notices)

    def _outcome(
        self, margins: MarginReport, candidates: list[Candidate], notices: list[Notice]
    ) -> Outcome:
        models = {
            index: ModelSpec(factors=margins.factors, copula=candidate.copula)
            for index, candidate in enumerate(candidates)
            if candidate.copula is not None
        }
        shared_factors = factors_json(margins.factors)
        documents = {index: model.document(shared_factors) for index, model in models.items()}
        ranking = self._ranking(candidates)
        for rank, index in enumerate(ranking, start=1):
            placed = {"rank": rank, "model_id": documents[index].id}
            candidates[index] = candidates[index].model_copy(update=placed)
        dates, scope = self._data.dates, self._request.standard_errors
        result = FitResult(
            observations=self._data.count,
            first_date=None if dates is None else dates[0].item(),
            last_date=None if dates is None else dates[-1].item(),
            method=self._request.method,
            criterion=self._request.criterion,
            standard_errors=StandardErrorScope(scope=scope, description=SCOPE_DESCRIPTIONS[scope]),
            selected=ranking[0],
            model_id=documents[ranking[0]].id,
            model=models[ranking[0]],
            margins=margins.margins,
            candidates=candidates,
        )
        return Outcome(result, notices, list(documents.values()))

    def _ranking(self, candidates: Sequence[Candidate]) -> list[int]:
        """Return the indices of the fitted candidates, best first. A tie goes to the earlier."""
        fitted = [index for index, candidate in enumerate(candidates) if candidate.error is None]
        if not fitted:
            reasons = " ".join(dict.fromkeys(str(candidate.error) for candidate in candidates))
            raise InputError(f"No copula could be fitted. {reasons}", "/data")
        return sorted(fitted, key=lambda index: getattr(candidates[index], self._request.criterion))

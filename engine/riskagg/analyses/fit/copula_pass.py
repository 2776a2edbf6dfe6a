"""The second pass of a fit: each candidate copula."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

from riskagg.analyses.base import Part, Progress
from riskagg.analyses.fit.margin_pass import margin_error, pseudo_observations
from riskagg.analyses.fit.quality import quality_fields, quality_notices
from riskagg.analyses.fit.request import FitRequest
from riskagg.analyses.fit.result import Candidate
from riskagg.analyses.schema.choices import ChosenCopula
from riskagg.analyses.schema.common import JobWarning, Schema
from riskagg.analyses.schema.model import copula_spec
from riskagg.copulas.flipped import flip_rows
from riskagg.copulas.sample import Sample
from riskagg.errors import InputError, Notice
from riskagg.fitting.uncertainty import assess
from riskagg.margins.base import MarginError


class CopulaReport(Schema):
    candidates: list[Candidate] = []
    warnings: list[JobWarning] = []


class CopulaPass:
    def __init__(self, request: FitRequest, names: Sequence[str], margins: Part) -> None:
        self._request = request
        self._margin_error = cache(partial(margin_error, margins))
        self._sample = pseudo_observations(margins, names)

    def fit_all(self, chosen: Sequence[ChosenCopula], progress: Progress) -> Part:
        report = CopulaReport()
        for done, choice in enumerate(chosen):
            progress(done / len(chosen))
            try:
                candidate, notices = self._fit(choice)
            except InputError as error:
                candidate, notices = self._failed(choice, error)
            report.candidates.append(candidate)
            report.warnings.extend(map(JobWarning.of, notices))
        return Part(document=report.model_dump_json())

    def _fit(self, choice: ChosenCopula) -> tuple[Candidate, list[Notice]]:
        sample = self._sample
        if choice.flipped:
            sample = Sample(flip_rows(sample.log_odds, choice.flipped), sample.names)
        found = choice.family.fit(sample, choice.options)
        errors = self._margin_errors(choice.flipped)
        uncertainty = assess(found.copula, sample, errors, self._request.standard_errors)
        flipped = choice.flipped_names(sample.names)
        candidate = Candidate(
            family=choice.family.family,
            flip=flipped,
            copula=copula_spec(found.copula, flipped),
            **quality_fields(
                uncertainty.estimates, found.log_likelihood, found.converged, sample.count
            ),
        )
        own = found.notices + uncertainty.notices
        return candidate, quality_notices(f"The copula {candidate.label}", candidate, own)

    def _margin_errors(self, flipped: frozenset[int]) -> Iterator[MarginError]:
        for factor in range(self._sample.dimension):
            error = self._margin_error(factor)
            yield error.flipped() if factor in flipped else error

    def _failed(self, choice: ChosenCopula, error: InputError) -> tuple[Candidate, list[Notice]]:
        flipped = choice.flipped_names(self._sample.names)
        candidate = Candidate(family=choice.family.family, flip=flipped, error=str(error))
        message = f"The copula {candidate.label} could not be fitted. {error}"
        return candidate, [Notice("candidate_failed", message)]

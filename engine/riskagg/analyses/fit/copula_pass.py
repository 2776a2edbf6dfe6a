"""The second pass of a fit: each candidate copula."""

import logging
from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from riskagg.analyses.base import Part
from riskagg.analyses.fit.details import dependence, df_profile, pair_fits
from riskagg.analyses.fit.margin_pass import MarginReport, margin_error, pseudo_observations
from riskagg.analyses.fit.quality import criteria, quality_fields, quality_notices
from riskagg.analyses.fit.request import FitRequest
from riskagg.analyses.fit.result import Candidate, Criteria
from riskagg.analyses.schema.common import JobWarning, Schema
from riskagg.analyses.schema.covariance import CovarianceBlock
from riskagg.analyses.schema.model import copula_spec
from riskagg.callbacks import Heartbeat, Progress
from riskagg.copulas.base import Factors
from riskagg.copulas.family import CopulaEstimate
from riskagg.copulas.flipped import flip
from riskagg.copulas.sample import Sample
from riskagg.copulas.student_t import StudentTCopula
from riskagg.data.observations import Observations
from riskagg.errors import InputError
from riskagg.fitting.choices import ChosenCopula, ChosenMargin
from riskagg.fitting.joint import JointFit, JointLikelihood
from riskagg.fitting.uncertainty import Uncertainty, assess
from riskagg.margins.base import MarginError
from riskagg.margins.parametric import ParametricMargin

logger = logging.getLogger(__name__)


class CandidateReport(Schema):
    """`margins` are the candidate's own, from a joint fit."""

    candidate: Candidate
    covariance: list[CovarianceBlock] = []
    margins: MarginReport | None = None
    warnings: list[JobWarning] = []


class CopulaReport(Schema):
    candidates: list[CandidateReport]


class CopulaPass:
    def __init__(
        self, request: FitRequest, data: Observations, chosen: Sequence[ChosenMargin], margins: Part
    ) -> None:
        self._request, self._data = request, data
        self._chosen_margins, self._margins = chosen, margins
        self._margin_error = cache(partial(margin_error, margins))
        self._flipped_sample = cache(pseudo_observations(margins, data.names).flipped)

    def fit_all(self, chosen: Sequence[ChosenCopula], progress: Progress) -> Part:
        reports = []
        for done, choice in enumerate(chosen):
            heartbeat = partial(progress, done / len(chosen))
            heartbeat()
            try:
                reports.append(self._fit(choice, heartbeat))
            except InputError as error:
                reports.append(self._failed(choice, str(error)))
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                logger.exception("The fit of %s failed", choice.family.family)
                reports.append(self._failed(choice, f"The numerical search failed: {error}."))
        return Part(document=CopulaReport(candidates=reports).model_dump_json())

    def _fit(self, choice: ChosenCopula, heartbeat: Heartbeat) -> CandidateReport:
        request, sample = self._request, self._flipped_sample(choice.flipped)
        found = choice.fit(sample, by_kendall=request.method == "kendall_tau")
        errors = partial(self._margin_errors, choice.flipped)
        if request.method == "joint_likelihood":
            report = self._joint_report(choice, self._fit_jointly(choice, found, sample))
        else:
            uncertainty = assess(found, sample, choice.held, errors(), request.standard_errors)
            report = self._report(choice, found, uncertainty)
        if choice.family is not StudentTCopula or sample.dimension == 1:
            return report
        studies = {
            "df_profile": df_profile(sample, choice.held) if request.df_profile else None,
            "pairs": pair_fits(sample, list(errors()), request.standard_errors, heartbeat)
            if request.pairwise
            else None,
        }
        return report.model_copy(update={"candidate": report.candidate.model_copy(update=studies)})

    def _fit_jointly(
        self, choice: ChosenCopula, two_step: CopulaEstimate, sample: Sample
    ) -> JointFit:
        likelihoods, starts = [], []
        factors = MarginReport.model_validate_json(self._margins.document).factors
        for factor, chosen, values in zip(
            factors, self._chosen_margins, self._data.values, strict=True
        ):
            margin = factor.margin.build()
            if isinstance(margin, ParametricMargin):
                likelihoods.append(margin.likelihood(values, chosen.fixed))
                starts.append(likelihoods[-1].point_of(vars(margin)))
        return JointLikelihood(likelihoods, two_step, sample, choice.flipped, choice.held).fit(
            starts
        )

    def _joint_report(self, choice: ChosenCopula, fit: JointFit) -> CandidateReport:
        margins = MarginReport()
        for factor, margin in enumerate(fit.margins):
            margins.add(self._data, factor, margin)
        estimates = [item for margin in fit.margins for item in margin.estimates] + [
            *fit.uncertainty.estimates
        ]
        joint = Criteria(**criteria(estimates, fit.log_likelihood, self._data.count))
        report = self._report(choice, fit.copula, fit.uncertainty, joint)
        return report.model_copy(update={"margins": margins})

    def _report(
        self,
        choice: ChosenCopula,
        found: CopulaEstimate,
        uncertainty: Uncertainty,
        joint: Criteria | None = None,
    ) -> CandidateReport:
        names = self._data.names
        candidate = Candidate(
            family=choice.family.family,
            flip=choice.flipped_names(names),
            copula=copula_spec(found.copula, names, choice.flipped),
            joint=joint,
            dependence=dependence(flip(found.copula, choice.flipped)),
            **quality_fields(
                uncertainty.estimates, found.log_likelihood, found.converged, self._data.count
            ),
        )
        notices = quality_notices(
            f"The copula {candidate.label}", candidate, found.notices + uncertainty.notices
        )
        return CandidateReport(
            candidate=candidate,
            covariance=CovarianceBlock.of(uncertainty.estimates, uncertainty.covariance),
            warnings=[JobWarning.of(notice) for notice in notices],
        )

    def _margin_errors(self, flipped: Factors) -> Iterator[MarginError]:
        for factor in range(len(self._data.names)):
            error = self._margin_error(factor)
            yield error.flipped() if factor in flipped else error

    def _failed(self, choice: ChosenCopula, reason: str) -> CandidateReport:
        flipped = choice.flipped_names(self._data.names)
        candidate = Candidate(family=choice.family.family, flip=flipped, error=reason)
        message = f"The copula {candidate.label} could not be fitted. {reason}"
        return CandidateReport(
            candidate=candidate, warnings=[JobWarning(code="candidate_failed", message=message)]
        )

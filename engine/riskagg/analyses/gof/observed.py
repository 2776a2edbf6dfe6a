"""The second pass: one candidate, fitted to the data and measured against it."""

import numpy as np

from riskagg.analyses.fit.quality import quality_fields, quality_notices
from riskagg.analyses.fit.result import FitQuality, copula_label
from riskagg.analyses.gof.result import CopulaTest, TestedCopula
from riskagg.analyses.schema.common import JobWarning, Schema
from riskagg.analyses.schema.model import CopulaSpec, copula_spec
from riskagg.callbacks import Heartbeat
from riskagg.copulas.sample import Sample
from riskagg.errors import InputError
from riskagg.fitting.uncertainty import assess
from riskagg.gof.statistics import LIKELIHOOD_RATIO, SIMULATED_LATTICE, Examination


class Observed(Schema):
    """`gaussian` is the fitted null of the likelihood ratio."""

    candidate: TestedCopula
    gaussian: CopulaSpec | None = None
    warnings: list[JobWarning] = []


def observe(
    examination: Examination,
    sample: Sample,
    generator: np.random.Generator,
    heartbeat: Heartbeat,
) -> Observed:
    choice = examination.choice
    family, flipped = choice.family.family, choice.flipped_names(sample.names)
    subject = f"The copula {copula_label(family, flipped)}"
    try:
        found, statistics = examination.run(sample, generator, heartbeat)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        summary = f"{subject} could not be fitted. {error}"
        failed = TestedCopula(family=family, flip=flipped, verdict="failed", summary=summary)
        return Observed(
            candidate=failed, warnings=[JobWarning(code="candidate_failed", message=summary)]
        )
    candidate = TestedCopula(
        family=family,
        flip=flipped,
        copula=copula_spec(found.copula, sample.names, choice.flipped),
        log_likelihood=found.log_likelihood,
        verdict="undecided",
        summary="",
        tests=[
            CopulaTest(
                name=test, statistic=statistic, basis=examination.basis(test, found, sample.count)
            )
            for test, statistic in zip(examination.tests, statistics.tolist(), strict=True)
        ],
    )
    estimates = assess(found, sample, choice.held, [], "none").estimates
    quality = FitQuality(
        **quality_fields(estimates, found.log_likelihood, found.converged, sample.count)
    )
    warnings = [
        JobWarning.of(notice) for notice in quality_notices(subject, quality, found.notices)
    ]
    if any(test.basis == SIMULATED_LATTICE for test in candidate.tests):
        message = f"{subject} has a simulated cdf, so a close lattice rank can turn with the seed."
        warnings.append(JobWarning(code=SIMULATED_LATTICE, message=message))
    return Observed(
        candidate=candidate, gaussian=_gaussian_null(examination, sample), warnings=warnings
    )


def _gaussian_null(examination: Examination, sample: Sample) -> CopulaSpec | None:
    if LIKELIHOOD_RATIO not in examination.tests:
        return None
    rival = examination.gaussian_rival
    return copula_spec(rival.fit(sample.flipped(rival.flipped)).copula, sample.names, rival.flipped)

"""The first pass of a fit: each factor's margin."""

from collections.abc import Iterable, Sequence

import numpy as np

from riskagg.analyses.base import Part, Progress
from riskagg.analyses.fit.quality import criteria, quality_fields, quality_notices
from riskagg.analyses.fit.result import FittedMargin, MarginAlternative, MarginTestResult
from riskagg.analyses.schema.common import JobWarning, Schema
from riskagg.analyses.schema.covariance import CovarianceBlock
from riskagg.analyses.schema.model import Factor, margin_spec
from riskagg.copulas.sample import Sample
from riskagg.data.observations import Observations
from riskagg.errors import located
from riskagg.fitting.choices import ChosenMargin
from riskagg.fitting.margin_tests import assess_margin
from riskagg.fitting.rank_error import rank_error
from riskagg.fitting.sample_checks import reach_notices
from riskagg.margins.base import MarginError, MarginFit
from riskagg.numerics.arrays import Array
from riskagg.numerics.standard import within_reach


class MarginReport(Schema):
    factors: list[Factor] = []
    margins: list[FittedMargin] = []
    covariance: list[CovarianceBlock] = []
    warnings: list[JobWarning] = []

    def add(
        self, name: str, values: Array, fit: MarginFit, rivals: Sequence[MarginFit] = ()
    ) -> None:
        fitted = FittedMargin(
            factor=name,
            family=fit.margin.family,
            tests=[MarginTestResult(**vars(test)) for test in assess_margin(fit, values)],
            alternatives=[
                MarginAlternative(
                    family=item.margin.family,
                    **criteria(item.estimates, item.log_likelihood, values.size),
                )
                for item in rivals
            ],
            **quality_fields(fit.estimates, fit.log_likelihood, fit.converged, values.size),
        )
        notices = quality_notices(f"The margin of '{name}'", fitted, fit.notices)
        self.factors.append(Factor(name=name, margin=margin_spec(fit.margin)))
        self.margins.append(fitted)
        self.covariance.extend(CovarianceBlock.of(fit.estimates, fit.covariance, name))
        self.warnings.extend(map(JobWarning.of, notices + reach_notices(name, fit.log_odds)))


def fit_margins(
    observations: Observations, chosen: Sequence[ChosenMargin], factors: range, progress: Progress
) -> Part:
    report = MarginReport()
    arrays: dict[str, Array] = {}
    for done, factor in enumerate(factors):
        progress(done / len(factors))
        name, values = observations.names[factor], observations.values[factor]
        with located("/margins", f"Factor '{name}'"):
            fits = chosen[factor].fit_all(values)
        fit = min(fits, key=lambda item: item.bic)
        report.add(name, values, fit, fits if chosen[factor].family is None else ())
        arrays[f"log_odds {factor}"] = within_reach(fit.log_odds)
        if fit.error is not None:
            arrays[f"error {factor}"] = np.array([fit.error.influence, fit.error.sensitivity])
    return Part(arrays, report.model_dump_json())


def merge_margins(parts: Iterable[Part]) -> Part:
    first, *others = parts
    if not others:
        return first
    merged = MarginReport()
    arrays: dict[str, Array] = {}
    for part in (first, *others):
        for name, entries in MarginReport.model_validate_json(part.document):
            getattr(merged, name).extend(entries)
        arrays |= part.arrays
    return Part(arrays, merged.model_dump_json())


def pseudo_observations(margins: Part, names: Sequence[str]) -> Sample:
    rows = [margins.arrays[f"log_odds {factor}"] for factor in range(len(names))]
    return Sample(np.array(rows), names)


def margin_error(margins: Part, factor: int) -> MarginError:
    if f"error {factor}" in margins.arrays:
        return MarginError(*margins.arrays[f"error {factor}"])
    return rank_error(margins.arrays[f"log_odds {factor}"])

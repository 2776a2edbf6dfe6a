"""The first pass of a fit: each factor's margin."""

from collections.abc import Iterable, Sequence

import numpy as np

from riskagg.analyses.base import Part, Progress
from riskagg.analyses.fit.quality import quality_fields, quality_notices
from riskagg.analyses.fit.result import FittedMargin
from riskagg.analyses.schema.choices import ChosenMargin
from riskagg.analyses.schema.common import JobWarning, Schema
from riskagg.analyses.schema.model import Factor, margin_spec
from riskagg.copulas.sample import Sample
from riskagg.data.observations import Observations
from riskagg.errors import located
from riskagg.fitting.rank_error import rank_error
from riskagg.fitting.sample_checks import reach_notices
from riskagg.margins.base import MarginError, MarginFit
from riskagg.numerics.arrays import Array
from riskagg.numerics.standard import within_reach


class MarginReport(Schema):
    factors: list[Factor] = []
    margins: list[FittedMargin] = []
    warnings: list[JobWarning] = []


def fit_margins(
    observations: Observations, chosen: Sequence[ChosenMargin], factors: range, progress: Progress
) -> Part:
    report = MarginReport()
    arrays: dict[str, Array] = {}
    for done, factor in enumerate(factors):
        progress(done / len(factors))
        name, choice = observations.names[factor], chosen[factor]
        with located("/margins", f"Factor '{name}'"):
            fit = choice.family.fit(observations.values[factor], choice.options)
        _add_to_report(report, name, fit, observations.count)
        arrays[f"log_odds {factor}"] = within_reach(fit.log_odds)
        if fit.error is not None:
            arrays[f"error {factor}"] = np.array([fit.error.influence, fit.error.sensitivity])
    return Part(arrays, report.model_dump_json())


def merge_margins(parts: Iterable[Part]) -> Part:
    merged = MarginReport()
    arrays: dict[str, Array] = {}
    for part in parts:
        report = MarginReport.model_validate_json(part.document)
        merged.factors.extend(report.factors)
        merged.margins.extend(report.margins)
        merged.warnings.extend(report.warnings)
        arrays |= part.arrays
    return Part(arrays, merged.model_dump_json())


def pseudo_observations(margins: Part, names: Sequence[str]) -> Sample:
    rows = [margins.arrays[f"log_odds {factor}"] for factor in range(len(names))]
    return Sample(np.array(rows), names)


def margin_error(margins: Part, factor: int) -> MarginError:
    if f"error {factor}" in margins.arrays:
        return MarginError(*margins.arrays[f"error {factor}"])
    return rank_error(margins.arrays[f"log_odds {factor}"])


def _add_to_report(report: MarginReport, name: str, fit: MarginFit, observations: int) -> None:
    quality = quality_fields(fit.estimates, fit.log_likelihood, fit.converged, observations)
    fitted = FittedMargin(factor=name, family=fit.margin.family, **quality)
    notices = quality_notices(f"The margin of '{name}'", fitted, fit.notices)
    report.factors.append(Factor(name=name, margin=margin_spec(fit.margin)))
    report.margins.append(fitted)
    report.warnings.extend(map(JobWarning.of, notices + reach_notices(name, fit.log_odds)))

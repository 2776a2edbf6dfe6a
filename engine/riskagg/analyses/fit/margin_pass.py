"""The first pass of a fit or a test: each factor's margin."""

from collections.abc import Iterable, Sequence

import numpy as np

from riskagg.analyses.base import Part
from riskagg.analyses.fit.quality import criteria, quality_fields, quality_notices
from riskagg.analyses.fit.result import FittedMargin, MarginAlternative, MarginTestResult
from riskagg.analyses.schema.choices import MarginChoice, choose_margins
from riskagg.analyses.schema.common import JobWarning, Schema
from riskagg.analyses.schema.covariance import CovarianceBlock
from riskagg.analyses.schema.model import Factor, margin_spec
from riskagg.callbacks import Progress
from riskagg.copulas.sample import Sample
from riskagg.data.observations import Observations
from riskagg.errors import located
from riskagg.fitting.margin_tests import assess_margin
from riskagg.fitting.rank_error import rank_error
from riskagg.fitting.sample_checks import check_observations, reach_notices
from riskagg.margins.base import MarginError, MarginFit
from riskagg.numerics.arrays import Array
from riskagg.numerics.standard import within_reach
from riskagg.numerics.streams import split_evenly

VALUES_PER_CHUNK = 20_000


class MarginReport(Schema):
    factors: list[Factor] = []
    margins: list[FittedMargin] = []
    covariance: list[CovarianceBlock] = []
    warnings: list[JobWarning] = []

    def add(
        self, data: Observations, factor: int, fit: MarginFit, rivals: Sequence[MarginFit] = ()
    ) -> None:
        name, values, transform = data.names[factor], data.values[factor], data.transforms[factor]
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
        self.factors.append(
            Factor(
                name=name,
                margin=margin_spec(fit.margin),
                transform=None if transform == "none" else transform,
            )
        )
        self.margins.append(fitted)
        self.covariance.extend(CovarianceBlock.of(fit.estimates, fit.covariance, name))
        self.warnings.extend(map(JobWarning.of, notices + reach_notices(name, fit.log_odds)))


class MarginPass:
    """Checks the data and the chosen margins at once, and fits them in chunks."""

    def __init__(self, data: Observations, choices: Sequence[MarginChoice] | None) -> None:
        self._data = data
        with located("/data"):
            self.notices = [*data.notices, *check_observations(data.names, data.values)]
        self.chosen = choose_margins(choices or [], data)
        self._chunks = split_evenly(len(data.names), VALUES_PER_CHUNK // data.count)
        self.chunk_count = len(self._chunks)

    def run(self, chunk: int, progress: Progress) -> Part:
        report = MarginReport()
        arrays: dict[str, Array] = {}
        for done, factor in enumerate(self._chunks[chunk]):
            progress(done / len(self._chunks[chunk]))
            name, values = self._data.names[factor], self._data.values[factor]
            with located("/margins", f"Factor '{name}'"):
                fits = self.chosen[factor].fit_all(values)
            fit = min(fits, key=lambda item: item.bic)
            report.add(self._data, factor, fit, fits if self.chosen[factor].family is None else ())
            arrays[f"log_odds {factor}"] = within_reach(fit.log_odds)
            if fit.error is not None:
                arrays[f"error {factor}"] = np.array([fit.error.influence, fit.error.sensitivity])
        return Part(arrays, report.model_dump_json())

    def merge(self, parts: Iterable[Part]) -> Part:
        first, *others = parts
        merged = _concatenate([first, *others]) if others else first
        with located("/data"):
            pseudo_observations(merged, self._data.names).require_full_rank()
        return merged


def _concatenate(parts: Iterable[Part]) -> Part:
    merged = MarginReport()
    arrays: dict[str, Array] = {}
    for part in parts:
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

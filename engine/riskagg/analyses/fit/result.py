"""What a fit returns."""

import math
from datetime import date
from typing import Self

from riskagg.analyses.fit.request import Criterion, Method
from riskagg.analyses.schema.common import Number, Result, Schema
from riskagg.analyses.schema.model import CopulaSpec, ModelSpec
from riskagg.analyses.schema.summary import Column, Style, SummaryTable
from riskagg.fitting.uncertainty import Scope
from riskagg.numerics.estimates import Estimate


class Parameter(Schema):
    name: str
    value: Number
    standard_error: Number | None
    """Null for a parameter on a boundary, or when none was computed."""
    at_boundary: bool

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        return cls(**vars(estimate))


class FitQuality(Schema):
    parameters: list[Parameter] = []
    log_likelihood: Number | None = None
    aic: Number | None = None
    bic: Number | None = None
    converged: bool = False
    at_boundary: bool = False
    """Whether a parameter stopped at the edge of its range, as df does at the Gaussian limit."""


class FittedMargin(FitQuality):
    """One factor's margin. The likelihood and criteria are null for a margin with no density."""

    factor: str
    family: str


class Candidate(FitQuality):
    """One copula. Its likelihood and criteria leave out the margins."""

    family: str
    flip: list[str]
    copula: CopulaSpec | None = None
    """Null when the candidate failed."""
    rank: int | None = None
    """1 for the best by the criterion."""
    model_id: str | None = None
    """The stored model of the margins with this copula."""
    error: str | None = None
    """Why the candidate could not be fitted."""

    @property
    def label(self) -> str:
        return f"{self.family} (flip {', '.join(self.flip)})" if self.flip else self.family


class StandardErrorScope(Schema):
    """Which uncertainty the standard errors include."""

    scope: Scope
    description: str


class FitResult(Result):
    observations: int
    first_date: date | None
    last_date: date | None
    method: Method
    criterion: Criterion
    standard_errors: StandardErrorScope
    selected: int
    """The index in `candidates` of the best one."""
    model_id: str
    model: ModelSpec
    """The margins with the selected copula."""
    margins: list[FittedMargin]
    candidates: list[Candidate]
    """In the order of the request."""

    def tables(self) -> list[SummaryTable]:
        return [self._ranking_table(), self._parameter_table()]

    def _ranking_table(self) -> SummaryTable:
        columns = [Column("Rank", Style.COUNT), Column("Copula")]
        columns += [Column(title, Style.VALUE) for title in ("Log-likelihood", "AIC", "BIC")]
        ranked = sorted(self.candidates, key=lambda candidate: candidate.rank or math.inf)
        rows = [(item.rank, item.label, item.log_likelihood, item.aic, item.bic) for item in ranked]
        title = f"Copulas by {self.criterion.upper()}, {self.observations:,} observations"
        return SummaryTable(title, columns, rows)

    def _parameter_table(self) -> SummaryTable:
        columns = [Column("Part"), Column("Parameter")]
        columns += [Column("Value", Style.VALUE), Column("Standard error", Style.ERROR)]
        best = self.candidates[self.selected]
        parts = [(f"{item.factor}: {item.family}", item.parameters) for item in self.margins]
        rows = [
            (part, parameter.name, parameter.value, parameter.standard_error)
            for part, parameters in [*parts, (best.label, best.parameters)]
            for parameter in parameters
        ]
        return SummaryTable(f"Selected: {self.model_id}", columns, rows)

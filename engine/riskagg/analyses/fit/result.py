"""What a fit returns."""

import math

from riskagg.analyses.fit.request import Criterion, Method
from riskagg.analyses.schema.common import Number, Schema
from riskagg.analyses.schema.data import DataResult
from riskagg.analyses.schema.model import CopulaSpec, ModelSpec
from riskagg.analyses.schema.summary import (
    Column,
    Style,
    SummaryTable,
    columns_of,
)
from riskagg.fitting.uncertainty import Scope

Matrix = list[list[Number]]


def copula_label(family: str, flip: list[str]) -> str:
    return f"{family} (flip {', '.join(flip)})" if flip else family


class Parameter(Schema):
    name: str
    value: Number
    standard_error: Number | None
    """Null for a parameter that is fixed or on a boundary, or when none was computed."""
    at_boundary: bool
    fixed: bool


class Criteria(Schema):
    log_likelihood: Number | None = None
    aic: Number | None = None
    bic: Number | None = None


class FitQuality(Criteria):
    parameters: list[Parameter] = []
    converged: bool = False
    at_boundary: bool = False
    """Whether a parameter stopped at the edge of its range, as df does at the Gaussian limit."""


class MarginTestResult(Schema):
    name: str
    """`kolmogorov_smirnov`, `anderson_darling`, `chi_square` or `chi_square_adjusted`."""
    statistic: Number
    p_value: Number | None
    allows_for_estimation: bool
    """When false, the p-value takes the margin as given in advance, and so is too high."""
    degrees_of_freedom: int | None


class MarginAlternative(Criteria):
    family: str


class FittedMargin(FitQuality):
    """One factor's margin. The likelihood and criteria are null unless it is parametric."""

    factor: str
    family: str
    tests: list[MarginTestResult]
    alternatives: list[MarginAlternative] = []
    """The families that `auto` chose among."""


class Dependence(Schema):
    """What the fitted copula implies for each pair, in the order of the factors."""

    kendall_tau: Matrix
    lower_tail: Matrix
    upper_tail: Matrix
    lower_upper_tail: Matrix
    """Tail dependence between a low value of the row's factor and a high one of the column's."""


class Interval(Schema):
    """A 95% confidence interval. An end is null where there is no limit on that side."""

    low: Number | None
    high: Number | None


class ProfileValue(Schema):
    df: Number
    log_likelihood: Number


class DfProfile(Schema):
    """The best likelihood at each df, with the margins taken as known."""

    points: list[ProfileValue]
    interval: Interval


class PairFit(FitQuality):
    """A t copula fitted to two factors alone, by maximum likelihood."""

    factors: list[str]
    correlation_interval: Interval
    df_interval: Interval
    """The estimate plus and minus 1.96 standard errors."""
    df_profile_interval: Interval
    """From the likelihood ratio, which allows for the skewness of df's error."""


class Candidate(FitQuality):
    """One copula. Its likelihood and criteria leave out the margins."""

    family: str
    flip: list[str]
    copula: CopulaSpec | None = None
    """Null when the candidate failed."""
    rank: int | None = None
    """1 for the best by the criterion. Null when the candidate failed or has no likelihood."""
    model_id: str | None = None
    """The stored model of the margins with this copula."""
    error: str | None = None
    """Why the candidate could not be fitted."""
    joint: Criteria | None = None
    """For `joint_likelihood`, which ranks by it: the margins and the copula together."""
    dependence: Dependence | None = None
    """Given for up to 100 factors."""
    df_profile: DfProfile | None = None
    pairs: list[PairFit] | None = None

    @property
    def label(self) -> str:
        return copula_label(self.family, self.flip)

    @property
    def ranked_by(self) -> Criteria:
        return self.joint or self


class StandardErrorScope(Schema):
    """Which uncertainty the standard errors include."""

    scope: Scope
    description: str


class FitResult(DataResult):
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

    def headline(self) -> str:
        best = self.candidates[self.selected]
        text = f"On {self.observations:,} observations, the selected copula is {best.label}"
        for rival in (item for item in self.candidates if item.rank == 2):
            gap = getattr(rival.ranked_by, self.criterion) - getattr(best.ranked_by, self.criterion)
            return f"{text}, ahead of {rival.label} by {gap:,.1f} in {self.criterion.upper()}."
        return f"{text}."

    def tables(self) -> list[SummaryTable]:
        return [self._ranking_table(), self._parameter_table(), self._pair_table()]

    def _ranking_table(self) -> SummaryTable:
        columns = [Column("Rank", Style.COUNT), Column("Copula")]
        columns += columns_of(Style.VALUE, "Log-likelihood", "AIC", "BIC")
        rows = [
            (
                item.rank,
                item.label,
                item.ranked_by.log_likelihood,
                item.ranked_by.aic,
                item.ranked_by.bic,
            )
            for item in sorted(self.candidates, key=lambda candidate: candidate.rank or math.inf)
        ]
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

    def _pair_table(self) -> SummaryTable:
        titles = ("Correlation", "df", "Lowest df", "Highest df")
        columns = [Column("Pair"), *columns_of(Style.VALUE, *titles)]
        rows = [
            (
                ", ".join(pair.factors),
                *(parameter.value for parameter in pair.parameters),
                pair.df_profile_interval.low,
                pair.df_profile_interval.high,
            )
            for candidate in self.candidates
            for pair in candidate.pairs or []
        ]
        return SummaryTable("t copulas of pairs, with 95% intervals", columns, rows)

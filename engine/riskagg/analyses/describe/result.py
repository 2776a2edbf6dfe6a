"""What `describe` returns. Standard errors take observations as independent."""

from typing import Literal

from riskagg.analyses.schema.common import Number, Schema
from riskagg.analyses.schema.data import DataResult
from riskagg.analyses.schema.positions import Measure
from riskagg.analyses.schema.summary import Column, Style, SummaryCell, SummaryTable, columns_of
from riskagg.phrases import counted


class TailIndex(Schema):
    """The modified Hill estimate. `alpha` is 1 / `gamma`, and null when `gamma` is not positive."""

    alpha: Number | None
    standard_error: Number | None
    gamma: Number
    gamma_standard_error: Number | None
    tail_observations: int


class TailIndices(Schema):
    """A side is null, with a warning, when it has too few observations."""

    lower: TailIndex | None
    upper: TailIndex | None
    both: TailIndex | None


class NormalityTest(Schema):
    statistic: Number
    p_value: Number


class HistoricalMeasure(Measure):
    """A measure of one unit of the factor, held long (its lower tail) or short (its upper one)."""

    long: Number
    long_standard_error: Number | None
    short: Number
    short_standard_error: Number | None


class FactorDescription(Schema):
    name: str
    mean: Number
    mean_standard_error: Number
    sd: Number
    skewness: Number
    kurtosis: Number
    """3 for a normal distribution."""
    min: Number
    max: Number
    jarque_bera: NormalityTest
    measures: list[HistoricalMeasure]
    tail_index: TailIndices


class TailFrequency(Schema):
    """How often both factors are within `probability` of one end of their ranks."""

    side: Literal["lower", "upper"]
    probability: Number
    observed: Number
    standard_error: Number
    gaussian: Number
    """The same under a Gaussian copula with the pair's Pearson correlation."""


class PairDescription(Schema):
    factors: list[str]
    pearson: Number
    spearman: Number
    kendall: Number
    """Tau-b, which allows for ties."""
    kendall_standard_error: Number
    tail_frequencies: list[TailFrequency]


class Correlations(Schema):
    """The pairs' figures as matrices, in the order of the factors."""

    pearson: list[list[Number]]
    spearman: list[list[Number]]
    kendall: list[list[Number]]


class DescribeResult(DataResult):
    """Standard errors take the observations as independent and identically distributed."""

    factors: list[FactorDescription]
    pairs: list[PairDescription]
    correlations: Correlations

    def headline(self) -> str:
        heaviest = max(self.factors, key=lambda item: item.kurtosis)
        text = (
            f"Over {self.observations:,} observations of {counted(len(self.factors), 'factor')}, "
            f"'{heaviest.name}' has the highest kurtosis: {heaviest.kurtosis:.3g}, against a "
            "normal's 3."
        )
        if not self.pairs:
            return text
        pair = max(self.pairs, key=lambda item: abs(item.kendall))
        first, second = pair.factors
        return (
            f"{text} The most dependent are '{first}' and '{second}', with a Kendall's tau of "
            f"{pair.kendall:.2f}."
        )

    def tables(self) -> list[SummaryTable]:
        return [self._factor_table(), self._measure_table(), self._pair_table()]

    def _factor_table(self) -> SummaryTable:
        titles = (
            "Mean",
            "SD",
            "Skewness",
            "Kurtosis",
            "Minimum",
            "Maximum",
            "Lower index",
            "Upper index",
        )
        rows = [
            (
                *(item.name, item.mean, item.sd, item.skewness, item.kurtosis, item.min, item.max),
                *(
                    side.alpha if side else None
                    for side in (item.tail_index.lower, item.tail_index.upper)
                ),
            )
            for item in self.factors
        ]
        columns = [Column("Factor"), *columns_of(Style.VALUE, *titles)]
        return SummaryTable(f"{self.observations:,} observations", columns, rows)

    def _measure_table(self) -> SummaryTable:
        columns = [
            Column("Factor"),
            *(Column(item.label, Style.VALUE) for item in self.factors[0].measures),
        ]
        rows: list[list[SummaryCell]] = [
            [item.name, *(risk.long for risk in item.measures)] for item in self.factors
        ]
        return SummaryTable("Historical loss on one unit held long", columns, rows)

    def _pair_table(self) -> SummaryTable:
        columns = [
            Column("Pair"),
            *columns_of(Style.VALUE, "Pearson", "Spearman", "Kendall"),
        ]
        columns += [
            Column("Tail", Style.SHARE),
            Column("Both in it", Style.VALUE),
            Column("If Gaussian", Style.VALUE),
        ]
        rows = [
            (
                ", ".join(pair.factors),
                pair.pearson,
                pair.spearman,
                pair.kendall,
                tail.probability,
                tail.observed,
                tail.gaussian,
            )
            for pair in self.pairs
            for tail in pair.tail_frequencies[:1]
        ]
        return SummaryTable("Dependence, and joint lower tails", columns, rows)

"""What a VaR job returns."""

from riskagg.analyses.schema.common import Number, Result, Schema
from riskagg.analyses.schema.conditions import ResolvedCondition
from riskagg.analyses.schema.positions import Measure
from riskagg.analyses.schema.summary import Column, Style, SummaryTable


class PositionRisk(Schema):
    name: str
    unit: str | None
    standalone: Number
    """The measure of this position alone."""
    standalone_standard_error: Number | None
    """0 where the figure is integrated, as it is without `given`."""


class MeasureResult(Measure):
    """One measure of the portfolio, beside its positions' own."""

    value: Number
    standard_error: Number | None
    """The Monte Carlo error of `value`. Null when too few scenarios lie beyond the level."""
    simple_sum: Number
    """The sum of the stand-alone figures."""
    simple_sum_standard_error: Number | None
    """The sum of their standard errors, which is an upper bound."""
    diversification: Number | None
    """`1 - value / simple_sum`. Null when the simple sum is 0."""
    diversification_standard_error: Number | None
    positions: list[PositionRisk]


class GivenResult(Schema):
    probability: Number | None
    """That of the conditions. Null when a factor is pinned, as a point has none."""
    error: Number | None
    conditions: list[ResolvedCondition]
    effective_sample_size: Number
    """Below `scenarios` where the draws come from a limited number of states or points."""


class VarResult(Result):
    """Standard errors are those of the simulation. They take the model as given."""

    scenarios: int
    sampling: str
    """The method that was used."""
    expected_loss: Number | None
    """Null, with a warning, when the loss has no mean."""
    expected_loss_standard_error: Number | None
    probability_of_loss: Number
    """The probability that the loss is above 0."""
    probability_of_loss_standard_error: Number
    given: GivenResult | None
    measures: list[MeasureResult]

    def tables(self) -> list[SummaryTable]:
        return [self._measure_table(), self._position_table(), self._condition_table()]

    def _measure_table(self) -> SummaryTable:
        columns = [
            Column("Measure"),
            Column("Value", Style.VALUE),
            Column("Standard error", Style.ERROR),
            Column("Simple sum", Style.VALUE),
            Column("Diversification", Style.SHARE),
        ]
        rows = [
            (item.label, item.value, item.standard_error, item.simple_sum, item.diversification)
            for item in self.measures
        ]
        mean = ("Expected loss", self.expected_loss, self.expected_loss_standard_error, None, None)
        return SummaryTable(f"Portfolio, {self.scenarios:,} scenarios", columns, [*rows, mean])

    def _condition_table(self) -> SummaryTable:
        columns = [
            Column("Factor"),
            Column("Side"),
            Column("Value", Style.VALUE),
            Column("Probability", Style.VALUE),
        ]
        conditions = self.given.conditions if self.given else []
        return SummaryTable(
            "Given",
            columns,
            [(item.factor, item.side, item.value, item.probability) for item in conditions],
        )

    def _position_table(self) -> SummaryTable:
        columns = [Column("Position"), *(Column(item.label, Style.VALUE) for item in self.measures)]
        by_position = zip(*(item.positions for item in self.measures), strict=True)
        rows = [[risks[0].name, *(risk.standalone for risk in risks)] for risks in by_position]
        return SummaryTable("Stand-alone", columns, rows)

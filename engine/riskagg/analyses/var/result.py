"""What a VaR job returns."""

from riskagg.analyses.schema.common import Number, Result, Schema
from riskagg.analyses.schema.conditions import ResolvedCondition
from riskagg.analyses.schema.model import CopulaSpec
from riskagg.analyses.schema.positions import Measure
from riskagg.analyses.schema.summary import SummaryTable, figure_text
from riskagg.analyses.var.request import ComparedMethod
from riskagg.analyses.var.tables import var_tables
from riskagg.sampling.sources import Method


class Share(Schema):
    """A part of the portfolio: its risk alone, and its share of the whole."""

    standalone: Number
    """The measure of this part alone."""
    standalone_standard_error: Number | None
    """0 where the figure is integrated, as one position's is without `given`."""
    contribution: Number | None
    """Euler's: its mean loss where the portfolio's is at VaR, or beyond it for ES."""
    contribution_standard_error: Number | None
    expected_loss: Number | None
    capital: Number | None
    """`contribution - expected_loss`."""


class PositionRisk(Share):
    name: str
    unit: str | None


class UnitRisk(Share):
    """A node of the hierarchy, with every position at or under its path."""

    path: str
    simple_sum: Number
    """The sum of its positions' stand-alone figures."""
    simple_sum_standard_error: Number | None
    diversification: Number | None
    """`1 - standalone / simple_sum`."""
    diversification_standard_error: Number | None


class ComparedMeasure(Measure):
    value: Number
    standard_error: Number | None
    """From simulation, or from the data. Null when too few scenarios lie beyond the level."""
    simple_sum: Number
    """The sum of the positions' stand-alone figures under the model."""
    diversification: Number | None
    """`1 - value / simple_sum`. Null when the simple sum is 0."""
    diversification_standard_error: Number | None


class MeasureResult(ComparedMeasure):
    """One measure of the portfolio. The positions' contributions add up to its value."""

    simple_sum_standard_error: Number | None
    """The sum of the stand-alone figures' standard errors, which is an upper bound."""
    capital: Number | None
    """`value - expected_loss`."""
    capital_standard_error: Number | None
    positions: list[PositionRisk]
    units: list[UnitRisk]
    """Each parent comes before its children."""


class MethodComparison(Schema):
    method: ComparedMethod
    measures: list[ComparedMeasure]


class GivenResult(Schema):
    probability: Number | None
    """That of the conditions. Null when a factor is pinned, as a point has none."""
    error: Number | None
    conditions: list[ResolvedCondition]
    effective_sample_size: Number
    """Below `scenarios` where the draws come from a limited number of states or points."""


class PortfolioRisk(Schema):
    scenarios: int
    sampling: Method
    """The method that was used."""
    expected_loss: Number | None
    """Null, with a warning, when the loss has no mean."""
    expected_loss_standard_error: Number | None
    """0 where it is integrated over the margins."""
    probability_of_loss: Number
    """The probability that the loss is above 0."""
    probability_of_loss_standard_error: Number | None
    given: GivenResult | None
    measures: list[MeasureResult]


class CopulaRisk(PortfolioRisk):
    """The same figures under another copula."""

    name: str
    copula: CopulaSpec
    """As it was used, after any fit or change of weights."""
    copula_factors: list[str]
    """Its own factors, in its order."""


class VarResult(Result, PortfolioRisk):
    """Standard errors are those of the simulation. They take the model as given."""

    comparisons: list[MethodComparison] | None
    copulas: list[CopulaRisk] | None

    def headline(self) -> str:
        first, *others = self.measures[:2]
        figures = (
            f"{item.label} is {figure_text(item.value, item.standard_error)}"
            for item in (first, *others)
        )
        text = f"{'Given the scenario, ' if self.given else ''}{', and '.join(figures)}."
        if first.capital is not None:
            text += (
                f" Capital at {first.label}, after the expected loss, is "
                f"{figure_text(first.capital)}."
            )
        if len(first.positions) > 1 and first.diversification is not None and first.simple_sum > 0:
            verb = "takes {:.1%} off" if first.diversification >= 0 else "adds {:.1%} to"
            text += (
                f" Aggregation {verb.format(abs(first.diversification))} the simple sum of "
                f"{figure_text(first.simple_sum)}."
            )
        return text

    def tables(self) -> list[SummaryTable]:
        return var_tables(self)

    def side_by_side(self, place: int) -> list[tuple[str, ComparedMeasure]]:
        """Return one measure under the model, each other copula and each compared method."""
        return [
            ("model", self.measures[place]),
            *((item.name, item.measures[place]) for item in self.copulas or []),
            *((item.method, item.measures[place]) for item in self.comparisons or []),
        ]

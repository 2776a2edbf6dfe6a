"""What an optimisation returns."""

from riskagg.analyses.optimize.request import AssetReturn, AssetWeight
from riskagg.analyses.schema.common import Number, Result, Schema, finite_or_none
from riskagg.analyses.schema.model import CopulaSpec
from riskagg.analyses.schema.summary import (
    Column,
    Style,
    SummaryTable,
    columns_of,
)
from riskagg.numerics.arrays import Array
from riskagg.phrases import percent


class Valuation(Schema):
    """Shares of the portfolio, per period. VaR and CVaR are losses. Errors hold weights fixed."""

    expected_return: Number
    expected_return_standard_error: Number | None
    var: Number
    var_standard_error: Number | None
    cvar: Number
    cvar_standard_error: Number | None

    @staticmethod
    def fields_of(row: Array) -> dict[str, float | None]:
        return dict(zip(Valuation.model_fields, map(finite_or_none, row.tolist()), strict=True))


class ValuationUnder(Valuation):
    name: str
    """`model`, `data`, or the name of one of `copulas`."""


class GroupWeight(AssetWeight):
    difference: Number | None
    """For one of `copulas`: its weight less that of the main portfolio at the same target.

    Null where one of the two cannot get down to that target.
    """


class OptimalPortfolio(Valuation):
    """Its own figures are on the scenarios that it was optimised on, which flatter it."""

    target_cvar: Number | None
    weights: list[AssetWeight]
    groups: list[GroupWeight]
    fresh: Valuation | None
    """On new scenarios of the same model. Null for data."""
    under: list[ValuationUnder]
    """On new scenarios of each other copula, or on the data."""


class CopulaPortfolios(Schema):
    name: str
    copula: CopulaSpec
    copula_factors: list[str]
    portfolios: list[OptimalPortfolio]
    """One for each of the main portfolios."""


class OptimizeResult(Result):
    level: Number
    scenarios: int
    """Those of the main portfolios: simulated, or the data's rows."""
    expected_returns: list[AssetReturn]
    portfolios: list[OptimalPortfolio]
    """One, or the frontier from the safest."""
    copulas: list[CopulaPortfolios] | None

    def by_copula(self) -> list[tuple[str, list[OptimalPortfolio]]]:
        main = "model" if self.portfolios[0].fresh else "data"
        return [
            (main, self.portfolios),
            *((item.name, item.portfolios) for item in self.copulas or []),
        ]

    def named_portfolios(self) -> list[tuple[str, OptimalPortfolio]]:
        return [
            (f"{name} {number}" if len(items) > 1 else name, item)
            for name, items in self.by_copula()
            for number, item in enumerate(items, 1)
        ]

    def headline(self) -> str:
        first, last = self.portfolios[0], self.portfolios[-1]
        safest, boldest = (
            f"an expected return of {100 * item.expected_return:.3g}% at a CVaR of "
            f"{100 * item.cvar:.3g}%"
            for item in (first, last)
        )
        level = f"At the level {percent(self.level)}"
        if first is not last:
            return f"{level}, the frontier runs from {safest} to {boldest}."
        held = max(first.weights, key=lambda item: item.weight)
        return (
            f"{level}, the optimal portfolio has {safest}. Its largest holding is '{held.name}', "
            f"at {held.weight:.1%}."
        )

    def tables(self) -> list[SummaryTable]:
        return [self._risk_table(), self._weight_table(), self._difference_table()]

    def export_table(self) -> SummaryTable:
        """A row per portfolio, with its figures and then its weights."""
        risks, assets = self._risk_table(), (item.name for item in self.expected_returns)
        pairs = zip(risks.rows, self.named_portfolios(), strict=True)
        rows = [
            [*row, *(item.weight for item in portfolio.weights)] for row, (_, portfolio) in pairs
        ]
        return SummaryTable(risks.title, [*risks.columns, *columns_of(Style.SHARE, *assets)], rows)

    def _weight_table(self) -> SummaryTable:
        named = self.named_portfolios()
        by_asset = zip(*(item.weights for _, item in named), strict=True)
        rows = [[weights[0].name, *(item.weight for item in weights)] for weights in by_asset]
        return SummaryTable(
            "Weights",
            [Column("Asset"), *columns_of(Style.SHARE, *(name for name, _ in named))],
            rows,
        )

    def _risk_table(self) -> SummaryTable:
        columns = [
            Column("Portfolio"),
            *columns_of(Style.VALUE, "Expected return", "VaR", "CVaR"),
            Column("Standard error", Style.ERROR),
            *columns_of(Style.VALUE, "CVaR on fresh scenarios", "Highest CVaR under another"),
        ]
        rows = [
            (
                name,
                item.expected_return,
                item.var,
                item.cvar,
                item.cvar_standard_error,
                item.fresh.cvar if item.fresh else None,
                max((other.cvar for other in item.under), default=None),
            )
            for name, item in self.named_portfolios()
        ]
        return SummaryTable(
            f"At {percent(self.level)}, on {self.scenarios:,} scenarios", columns, rows
        )

    def _difference_table(self) -> SummaryTable:
        columns = [
            *columns_of(Style.TEXT, "Group", "Portfolio"),
            *columns_of(Style.SHARE, "Weight", "Difference"),
        ]
        rows = [
            (group.name, name, item.groups[place].weight, item.groups[place].difference)
            for place, group in enumerate(self.portfolios[0].groups)
            for name, item in self.named_portfolios()
        ]
        return SummaryTable("Groups", columns, rows)

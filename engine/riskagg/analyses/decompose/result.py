"""What a decomposition returns."""

from typing import Self

from riskagg.analyses.schema.common import Number, Result, Schema, finite_or_none
from riskagg.analyses.schema.summary import (
    Column,
    Style,
    SummaryTable,
    columns_of,
)
from riskagg.phrases import percent
from riskagg.risk.figures import Figures


class Amount(Schema):
    value: Number
    standard_error: Number | None

    @classmethod
    def of(cls, figures: Figures) -> Self:
        figure = figures.figure()
        return cls(value=figure.value, standard_error=finite_or_none(figure.standard_error))


class LevelSplit(Schema):
    """VaR under four models, and the steps between them."""

    level: Number
    model: Amount
    gaussian_copula: Amount
    """The model's margins with the Gaussian copula."""
    normal_margins: Amount
    """Normal margins with the model's copula."""
    multivariate_normal: Amount
    historical: Amount | None
    gap: Amount
    """`model - multivariate_normal`, which is the sum of the next two."""
    due_to_margins: Amount
    """`gaussian_copula - multivariate_normal`."""
    due_to_copula: Amount
    """`model - gaussian_copula`."""


class Shares(Schema):
    """Means of absolute differences, each over the model's VaR. Null where that is 0."""

    mean_gap: Number | None
    mean_due_to_margins: Number | None
    mean_due_to_copula: Number | None
    copula_share: Number | None
    """The copula's mean over the sum of the two means. The margins have the rest."""
    copula_share_standard_error: Number | None


class PortfolioSplit(Shares):
    name: str
    levels: list[LevelSplit]


class DecomposeResult(Result, Shares):
    """The means here are over all portfolios and levels."""

    scenarios: int
    portfolios: list[PortfolioSplit]

    def headline(self) -> str:
        if self.mean_gap is None or self.copula_share is None:
            return "The gap to the multivariate normal VaR has no shares, as it or VaR itself is 0."
        return (
            f"The multivariate normal VaR is off by {self.mean_gap:.1%} on average. The margins "
            f"account for {1 - self.copula_share:.0%} of that, and the copula for "
            f"{self.copula_share:.0%}."
        )

    def tables(self) -> list[SummaryTable]:
        return [self._level_table(), self._share_table()]

    def _level_table(self) -> SummaryTable:
        columns = [
            *columns_of(Style.TEXT, "Portfolio", "Level"),
            *columns_of(Style.VALUE, "VaR", "Normal VaR", "Due to margins"),
            Column("Its error", Style.ERROR),
            Column("Due to copula", Style.VALUE),
            Column("Its error", Style.ERROR),
        ]
        rows = [
            (
                portfolio.name,
                percent(item.level),
                item.model.value,
                item.multivariate_normal.value,
                item.due_to_margins.value,
                item.due_to_margins.standard_error,
                item.due_to_copula.value,
                item.due_to_copula.standard_error,
            )
            for portfolio in self.portfolios
            for item in portfolio.levels
        ]
        return SummaryTable(
            f"The gap to the normal VaR, {self.scenarios:,} scenarios", columns, rows
        )

    def _share_table(self) -> SummaryTable:
        titles = ("Gap", "Due to margins", "Due to copula", "Copula's share")
        named: list[tuple[str, Shares]] = [
            *((item.name, item) for item in self.portfolios),
            ("All", self),
        ]
        rows = [
            (
                name,
                item.mean_gap,
                item.mean_due_to_margins,
                item.mean_due_to_copula,
                item.copula_share,
            )
            for name, item in named
        ]
        return SummaryTable(
            "Means over the levels, as shares of VaR",
            [Column("Portfolio"), *columns_of(Style.SHARE, *titles)],
            rows,
        )

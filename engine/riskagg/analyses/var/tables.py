"""A VaR job's result as tables."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from riskagg.analyses.schema.summary import Column, Style, SummaryCell, SummaryTable, columns_of

if TYPE_CHECKING:
    from riskagg.analyses.var.result import MeasureResult, Share, VarResult

Row = list[SummaryCell]


def var_tables(result: "VarResult") -> list[SummaryTable]:
    """With units, the capital table is the main one."""
    first = [_measure_table(result), _capital_table(result)]
    if result.measures[0].units:
        first.reverse()
    return [*first, _comparison_table(result), _condition_table(result)]


def _measure_table(result: "VarResult") -> SummaryTable:
    columns = [
        Column("Measure"),
        Column("Value", Style.VALUE),
        Column("Standard error", Style.ERROR),
        Column("Simple sum", Style.VALUE),
        Column("Diversification", Style.SHARE),
        Column("Capital", Style.VALUE),
    ]
    rows = [
        (
            item.label,
            item.value,
            item.standard_error,
            item.simple_sum,
            item.diversification,
            item.capital,
        )
        for item in result.measures
    ]
    mean = (
        "Expected loss",
        result.expected_loss,
        result.expected_loss_standard_error,
        None,
        None,
        None,
    )
    title = f"Portfolio, {result.scenarios:,} scenarios by {result.sampling} sampling"
    return SummaryTable(title, columns, [*rows, mean])


def _capital_table(result: "VarResult") -> SummaryTable:
    columns = [
        *columns_of(Style.TEXT, "Measure", "Unit", "Position"),
        Column("Stand-alone", Style.VALUE),
        Column("Its error", Style.ERROR),
        Column("Diversification", Style.SHARE),
        Column("Contribution", Style.VALUE),
        Column("Standard error", Style.ERROR),
        *columns_of(Style.VALUE, "Expected loss", "Capital"),
    ]
    rows = [
        [item.label, *row]
        for item in result.measures
        for row in _capital_rows(item, result.expected_loss)
    ]
    return SummaryTable("Capital", columns, rows)


def _capital_rows(measure: "MeasureResult", expected_loss: float | None) -> Iterator[Row]:
    whole = [measure.value, measure.standard_error]
    yield ["Total", None, *whole, measure.diversification, *whole, expected_loss, measure.capital]
    for unit in measure.units:
        yield [unit.path, None, *_share_cells(unit, unit.diversification)]
    for position in measure.positions:
        yield [position.unit, position.name, *_share_cells(position, None)]


def _share_cells(share: "Share", diversification: float | None) -> Row:
    return [
        share.standalone,
        share.standalone_standard_error,
        diversification,
        share.contribution,
        share.contribution_standard_error,
        share.expected_loss,
        share.capital,
    ]


def _comparison_table(result: "VarResult") -> SummaryTable:
    columns = [
        *columns_of(Style.TEXT, "Measure", "Copula or method"),
        Column("Value", Style.VALUE),
        Column("Standard error", Style.ERROR),
        Column("Diversification", Style.SHARE),
    ]
    rows: list[Row] = []
    for place, own in enumerate(result.measures if result.copulas or result.comparisons else []):
        rows.append([own.label, "simple sum", own.simple_sum, own.simple_sum_standard_error, None])
        for name, item in result.side_by_side(place):
            rows.append([own.label, name, item.value, item.standard_error, item.diversification])
    return SummaryTable("Side by side", columns, rows)


def _condition_table(result: "VarResult") -> SummaryTable:
    columns = [
        *columns_of(Style.TEXT, "Factor", "Side"),
        *columns_of(Style.VALUE, "Value", "Probability"),
    ]
    conditions = result.given.conditions if result.given else []
    return SummaryTable(
        "Given",
        columns,
        [(item.factor, item.side, item.value, item.probability) for item in conditions],
    )

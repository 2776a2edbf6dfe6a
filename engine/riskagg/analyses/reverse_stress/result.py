"""What a reverse stress test returns."""

from typing import Literal

from riskagg.analyses.schema.common import Number, Result, Schema
from riskagg.analyses.schema.conditions import Side
from riskagg.analyses.schema.summary import (
    Column,
    Style,
    SummaryCell,
    SummaryTable,
    columns_of,
    figure_text,
)

Basis = Literal["density", "normal_scores", "best_scenario"]


class Move(Schema):
    value: Number
    standard_error: Number | None = None
    """That of an average. The most likely move is not simulated."""
    side: Side
    probability: Number
    """The marginal probability of a move at least this far to that side."""


class FactorMoves(Schema):
    name: str
    most_likely: Move
    average: Move | None
    """The mean over the scenarios that lose at least `loss`. Null when there are none."""


class PositionLosses(Schema):
    name: str
    unit: str | None
    most_likely: Number
    average: Number | None
    average_standard_error: Number | None


class ReverseStressResult(Result):
    scenarios: int
    loss: Number
    """The loss that was given, or VaR at the level."""
    loss_standard_error: Number | None
    probability: Number | None
    """That of losing at least `loss`. Null when no scenario did."""
    probability_standard_error: Number | None
    scenarios_beyond: int
    basis: Basis
    """What the most likely moves maximise."""
    converged: bool
    most_likely_loss: Number
    average_loss: Number | None
    factors: list[FactorMoves]
    positions: list[PositionLosses]

    def headline(self) -> str:
        factor = min(self.factors, key=lambda item: item.most_likely.probability)
        chance = (
            "was not met in the simulation"
            if self.probability is None
            else f"has the probability {self.probability:.3g}"
        )
        return (
            f"A loss of {figure_text(self.loss)} or more {chance}. In the most likely way to it, "
            f"the rarest move takes '{factor.name}' to {figure_text(factor.most_likely.value)}."
        )

    def tables(self) -> list[SummaryTable]:
        error = Column("Standard error", Style.ERROR)
        moves = [
            Column("Factor"),
            *columns_of(Style.VALUE, "Most likely", "Its probability", "Average"),
            error,
            Column("Average's probability", Style.VALUE),
        ]
        losses = [Column("Position"), *columns_of(Style.VALUE, "Most likely", "Average"), error]
        factor_rows = [
            [item.name, item.most_likely.value, item.most_likely.probability, *_cells(item.average)]
            for item in self.factors
        ]
        position_rows = [
            (item.name, item.most_likely, item.average, item.average_standard_error)
            for item in self.positions
        ]
        return [
            SummaryTable(f"Moves that lose {self.loss:,.5g} or more", moves, factor_rows),
            SummaryTable("Losses in them", losses, position_rows),
        ]


def _cells(move: Move | None) -> list[SummaryCell]:
    return [None] * 3 if move is None else [move.value, move.standard_error, move.probability]

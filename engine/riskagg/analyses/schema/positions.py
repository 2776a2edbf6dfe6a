"""Positions and risk measures as callers write them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from riskagg.analyses.schema.common import Level, Name, Number, Schema
from riskagg.analyses.schema.families import tagged_union
from riskagg.errors import require_unique
from riskagg.model import factor_index
from riskagg.phrases import percent
from riskagg.risk.payoff import Payoff
from riskagg.risk.portfolio import Holding, Portfolio

MOST_POSITIONS = 100_000
MOST_MEASURES = 100


class PositionFields(Schema):
    name: Name
    factor: Name
    unit: Name | None = None
    """Where the position is booked, as a path such as `group/entity/desk`."""

    @abstractmethod
    def payoff(self) -> Payoff: ...


class LinearPosition(PositionFields):
    """Profit is `exposure * x`."""

    kind: Literal["linear"]
    exposure: Number

    def payoff(self) -> Payoff:
        return Payoff(linear=self.exposure)


class LogReturnPosition(PositionFields):
    """Profit is `amount * (exp(x) - 1)`: the factor is a log return."""

    kind: Literal["log_return"]
    amount: Number

    def payoff(self) -> Payoff:
        return Payoff(amount=self.amount, rate=1.0)


class ZeroBondPosition(PositionFields):
    """Profit is `amount * (exp(-maturity * x) - 1)`: the factor is a change in yield."""

    kind: Literal["zero_bond"]
    amount: Number
    maturity: Annotated[Number, Field(ge=0)]
    """In years, when the yield is a fraction per year."""

    def payoff(self) -> Payoff:
        return Payoff(amount=self.amount, rate=-self.maturity)


class DeltaGammaPosition(PositionFields):
    """Profit is `delta * x + gamma * x^2 / 2`."""

    kind: Literal["delta_gamma"]
    delta: Number
    gamma: Number

    def payoff(self) -> Payoff:
        return Payoff(linear=self.delta, quadratic=self.gamma / 2)


class LossPosition(PositionFields):
    """Profit is `-amount * x`: the factor is itself a loss."""

    kind: Literal["loss"]
    amount: Number = 1.0

    def payoff(self) -> Payoff:
        return Payoff(linear=-self.amount)


if TYPE_CHECKING:
    Position = PositionFields
else:
    Position = tagged_union("Position", PositionFields.__subclasses__(), "kind")

Positions = Annotated[list[Position], Field(min_length=1, max_length=MOST_POSITIONS)]


def build_portfolio(positions: Sequence[Position], names: Sequence[str]) -> Portfolio:
    require_unique((position.name for position in positions), "position", "/positions/{}/name")
    holdings = []
    for index, position in enumerate(positions):
        factor = factor_index(names, position.factor, f"/positions/{index}/factor")
        holdings.append(Holding(position.name, factor, position.payoff()))
    return Portfolio(holdings)


class Measure(Schema):
    """Value at risk or expected shortfall. Both are losses, so a negative one is a gain."""

    kind: Literal["var", "es"]
    level: Level
    """The confidence level, such as 0.99."""

    @property
    def label(self) -> str:
        return f"{'VaR' if self.kind == 'var' else 'ES'} {percent(self.level)}"


Measures = Annotated[list[Measure], Field(min_length=1, max_length=MOST_MEASURES)]

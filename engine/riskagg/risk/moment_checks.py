"""Which means and variances of a portfolio's loss exist.

A simulation returns a finite average whether or not there is a mean to estimate, so this is
settled from the margins' tails, position by position.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass

from riskagg.errors import InputError, Notice
from riskagg.model import Model
from riskagg.phrases import listed
from riskagg.risk.payoff import LossTail
from riskagg.risk.portfolio import Holding, Portfolio


@dataclass(frozen=True, eq=False)
class MomentChecks:
    """`closed` lists the factors and tails, 0 for the lower, that a stress scenario cuts off."""

    model: Model
    portfolio: Portfolio
    closed: Container[tuple[int, int]] = ()

    def require_expected_shortfall(self) -> None:
        """Refuse a portfolio in which a position's loss has no mean."""
        for place, holding in enumerate(self.portfolio.holdings):
            for tail in self._tails(holding):
                if tail.direction > 0 and tail.index <= 1:
                    raise InputError(
                        f"ES is infinite: the loss of position '{holding.name}' on factor "
                        f"'{self.model.names[holding.factor]}' has no mean. {_remedy(tail)}",
                        f"/positions/{place}",
                    )

    def has_mean(self, holding: Holding) -> bool:
        return not any(0 < tail.index <= 1 for tail in self._tails(holding))

    def expected_loss_notices(self, is_integrated: bool) -> list[Notice]:
        if factors := self._factors_where(lambda tail: 0 < tail.index <= 1):
            message = f"The tails of {listed(factors)} are too heavy for an expected loss to exist."
            return [Notice("no_expected_loss", message)]
        if factors := self._factors_where(lambda tail: tail.index == 0):
            remedy = (
                "leaves out its most extreme millionth"
                if is_integrated
                else "is the average over these scenarios, and may not settle"
            )
            message = (
                f"Positions on {listed(factors)} take the exponential of a heavy tail, which has "
                f"no mean in theory. The expected loss {remedy}."
            )
            return [Notice("expected_loss_unstable", message)]
        if not is_integrated and (factors := self._factors_where(lambda tail: tail.index <= 2)):
            message = (
                f"Positions on {listed(factors)} have no finite variance, so the standard error "
                f"of the expected loss understates its error."
            )
            return [Notice("expected_loss_error_unreliable", message)]
        return []

    def expected_shortfall_notices(self) -> list[Notice]:
        factors = self._factors_where(lambda tail: tail.direction > 0 and tail.index <= 2)
        if not factors:
            return []
        message = (
            f"Losses on {listed(factors)} have no finite variance. ES converges slowly and tends "
            f"to come out low, and its standard error understates its error."
        )
        return [Notice("es_error_unreliable", message)]

    def contribution_notices(self) -> list[Notice]:
        """A gain with no variance can offset a loss of any size, even where the total is at VaR."""
        factors = self._factors_where(lambda tail: tail.direction < 0 and 0 < tail.index <= 2)
        if not factors or len(self.portfolio.holdings) == 1:
            return []
        message = (
            f"Gains on {listed(factors)} have no finite variance, so the standard errors of the "
            f"contributions may understate their errors."
        )
        return [Notice("contribution_error_unreliable", message)]

    def lacks_moment(self, holding: Holding, order: float) -> bool:
        """Whether a position's loss, in the portfolio's tail, may have no such moment."""
        return any(
            tail.index <= order and (tail.index or tail.direction > 0)
            for tail in self._tails(holding)
        )

    def _tails(self, holding: Holding) -> list[LossTail]:
        tails = enumerate(holding.payoff.loss_tails(self.model.margins[holding.factor]))
        return [tail for side, tail in tails if (holding.factor, side) not in self.closed]

    def _factors_where(self, condition: Callable[[LossTail], bool]) -> list[str]:
        factors = {
            holding.factor
            for holding in self.portfolio.holdings
            if any(map(condition, self._tails(holding)))
        }
        return [self.model.names[factor] for factor in sorted(factors)]


def _remedy(tail: LossTail) -> str:
    if tail.index == 0:
        return (
            "It grows exponentially with a heavy-tailed factor. Ask for VaR only, give the "
            "position as linear or delta_gamma, or use a normal or empirical margin."
        )
    return (
        f"Its tail index is {tail.index:g}, and a mean needs more than 1. Ask for VaR only, or "
        f"use a margin with a lighter tail."
    )

"""A portfolio's loss in each scenario."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskagg.numerics.arrays import Array
from riskagg.risk.payoff import Payoff


@dataclass(frozen=True)
class Holding:
    name: str
    factor: int
    payoff: Payoff


def net(payoffs: Sequence[Payoff]) -> list[Payoff]:
    """Merge payoffs on one factor into one polynomial and one exponential per rate."""
    amounts: dict[float, float] = defaultdict(float)
    for payoff in payoffs:
        amounts[payoff.rate] += payoff.amount
    merged = [
        Payoff(amount=amount, rate=rate) for rate, amount in amounts.items() if amount and rate
    ]
    linear = sum(payoff.linear for payoff in payoffs)
    quadratic = sum(payoff.quadratic for payoff in payoffs)
    if linear or quadratic or not merged:
        merged.append(Payoff(linear, quadratic))
    return merged


@dataclass(frozen=True, eq=False)
class Portfolio:
    holdings: Sequence[Holding]

    @cached_property
    def netted(self) -> dict[int, list[Payoff]]:
        by_factor = defaultdict(list)
        for holding in self.holdings:
            by_factor[holding.factor].append(holding.payoff)
        return {factor: net(by_factor[factor]) for factor in sorted(by_factor)}

    @property
    def factors(self) -> list[int]:
        """Return the factors that the portfolio depends on, in the model's order."""
        return list(self.netted)

    def losses(self, rows: Iterable[Array]) -> Array:
        """Return the loss in each scenario, given one row of values for each of `factors`."""
        terms = (
            payoff.loss(row)
            for payoffs, row in zip(self.netted.values(), rows, strict=True)
            for payoff in payoffs
        )
        total = next(terms)
        with np.errstate(over="ignore", invalid="ignore"):
            for term in terms:
                total += term
        return total

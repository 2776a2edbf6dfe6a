"""Positions as sums of a few shared terms: x, x^2 and exp(rate x) - 1 of each factor.

Any book of positions is then one row of coefficients. Whatever is linear in the losses, such as a
contribution, is worked out once per term, however many positions and units share it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from riskagg.numerics.arrays import Array
from riskagg.risk.figures import Figures
from riskagg.risk.payoff import Payoff
from riskagg.risk.portfolio import Portfolio

# scipy's sparse arrays have no type stubs.
Sparse = Any


@dataclass(frozen=True, eq=False)
class LossTerms:
    """`rows` are places among the portfolio's factors. Each has its linear term first."""

    factors: list[int]
    squared_rows: Array
    exponential_rows: Array
    rates: Array
    coefficients: Sparse
    """A row per holding and a column per term."""

    @classmethod
    def of(cls, portfolio: Portfolio) -> "LossTerms":
        row_of = {factor: row for row, factor in enumerate(portfolio.factors)}
        held = [(row_of[holding.factor], holding.payoff) for holding in portfolio.holdings]
        squared = sorted({row for row, payoff in held if payoff.quadratic})
        grown = sorted(
            {(row, payoff.rate) for row, payoff in held if payoff.amount and payoff.rate}
        )
        column_of = {key: column for column, key in enumerate([*squared, *grown], len(row_of))}
        coefficients = sparse.dok_array((len(held), len(row_of) + len(column_of)))
        for place, (row, payoff) in enumerate(held):
            if payoff.linear:
                coefficients[place, row] = -payoff.linear
            if payoff.quadratic:
                coefficients[place, column_of[row]] = -payoff.quadratic
            if payoff.amount and payoff.rate:
                coefficients[place, column_of[row, payoff.rate]] = -payoff.amount
        return cls(
            portfolio.factors,
            np.array(squared, dtype=int),
            np.array([row for row, _ in grown], dtype=int),
            np.array([rate for _, rate in grown]),
            coefficients.tocsr(),
        )

    @property
    def count(self) -> int:
        return int(self.coefficients.shape[1])

    @cached_property
    def rows(self) -> Array:
        """Return each term's place among the portfolio's factors."""
        linear = np.arange(len(self.factors))
        return np.concatenate([linear, self.squared_rows, self.exponential_rows])

    @cached_property
    def payoffs(self) -> list[Payoff]:
        """Return, for each term, the payoff whose loss it is."""
        polynomial = [Payoff(linear=-1)] * len(self.factors)
        polynomial += [Payoff(quadratic=-1)] * self.squared_rows.size
        return polynomial + [Payoff(amount=-1, rate=rate) for rate in self.rates.tolist()]

    def factor_of(self, term: int) -> int:
        return self.factors[int(self.rows[term])]

    def books(self, membership: Sparse) -> Sparse:
        """Net the holdings of each row of `membership` into one row of coefficients."""
        netted = sparse.csr_array(membership @ self.coefficients)
        # A hedged term must not turn an overflow into NaN.
        netted.eliminate_zeros()
        return netted

    def evaluate(self, values: Array) -> Array:
        """Return a row per term, from a row per factor."""
        if self.count == len(self.factors):
            return values
        terms = values[self.rows]
        squares, exponentials = np.split(terms[len(self.factors) :], [self.squared_rows.size])
        with np.errstate(over="ignore"):
            squares *= squares
            exponentials *= self.rates[:, None]
            np.expm1(exponentials, out=exponentials)
        return terms


def of_books(books: Sparse, by_term: Figures) -> Figures:
    return Figures(books @ by_term.values, books @ by_term.deviations)

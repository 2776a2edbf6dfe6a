"""From an estimation's findings to the figures of the portfolio, its units and its positions."""

import math
from typing import Any

import numpy as np

from riskagg.analyses.schema.common import finite_or_none
from riskagg.analyses.schema.positions import Measure
from riskagg.analyses.var.books import Books
from riskagg.analyses.var.case import Case
from riskagg.analyses.var.result import MeasureResult, PositionRisk, UnitRisk
from riskagg.numerics.arrays import Array
from riskagg.risk.figures import Figure, Figures
from riskagg.risk.terms import of_books
from riskagg.risk.units import Members, membership
from riskagg.sampling.findings import KINDS, Findings
from riskagg.sampling.survey import overflow

# Beside the figure, a simple sum this small is a 0 with a rounding error.
ZERO_SUM = 1e-6


class Capital:
    def __init__(self, case: Case, books: Books, found: Findings) -> None:
        self._case, self._books, self._found = case, books, found
        self._inflation = case.given.error_inflation(found.count) if case.given else 1.0
        self._means = case.expected_losses(found)
        self._mean = of_books(membership([books.whole], len(books.whole)), self._means)[0]
        self._units = membership(books.units.values(), len(books.whole))

    def fields(self) -> dict[str, Any]:
        found, given = self._found, self._case.given
        return {
            "scenarios": found.count,
            "sampling": found.method,
            **self._stated("expected_loss", self._mean.figure()),
            **self._stated("probability_of_loss", found.probability_of_loss.figure()),
            "given": given.result(found.count) if given else None,
            "measures": [self._measure(measure) for measure in self._case.request.measures],
        }

    def _stated(self, name: str, figure: Figure) -> dict[str, Any]:
        error = finite_or_none(figure.standard_error * self._inflation)
        return {name: finite_or_none(figure.value), f"{name}_standard_error": error}

    def _measure(self, measure: Measure) -> MeasureResult:
        place = self._case.goal.levels.index(measure.level), KINDS.index(measure.kind)
        simulated, allocated = self._found.measures[place], self._found.contributions
        alone = self._standalone(measure, simulated)
        if not (np.isfinite(simulated.values).all() and np.isfinite(alone[0].sum())):
            raise overflow(measure.label)
        contributions = (
            of_books(self._case.terms.coefficients, allocated[place])
            if allocated
            else simulated[np.zeros(1, dtype=int)]
        )
        whole = simulated[0].figure()
        return MeasureResult(
            kind=measure.kind,
            level=measure.level,
            value=whole.value,
            standard_error=finite_or_none(whole.standard_error * self._inflation),
            **self._stated("capital", (simulated[0] - self._mean).figure()),
            **self._diversification(whole, alone, self._books.whole),
            positions=self._positions(alone, contributions),
            units=self._unit_risks(simulated, alone, contributions),
        )

    def _standalone(self, measure: Measure, simulated: Figures) -> Array:
        """Return the positions' figures, and then their errors."""
        if not self._case.given:
            values = self._books.integrated(measure)
            return np.array([values, np.zeros_like(values)])
        own = simulated[np.array([self._books.simulated[place,] for place in self._books.whole])]
        return np.array([own.values, own.errors])

    def _diversification(self, figure: Figure, alone: Array, members: Members) -> dict[str, Any]:
        total = Figure(*alone[:, members].sum(axis=1).tolist())
        effect = diversification(figure, total)
        if len(members) == 1 and figure == total:
            effect = Figure(effect.value, 0 * effect.value)
        return self._stated("simple_sum", total) | self._stated("diversification", effect)

    def _shares(self, contributions: Figures, means: Figures) -> list[dict[str, Any]]:
        rows = zip(contributions.values, contributions.errors, means.values, strict=True)
        return [
            {
                **self._stated("contribution", Figure(value, error)),
                "expected_loss": finite_or_none(mean),
                "capital": finite_or_none(value - mean),
            }
            for value, error, mean in rows
        ]

    def _positions(self, alone: Array, contributions: Figures) -> list[PositionRisk]:
        rows = zip(
            self._case.request.positions,
            alone.T.tolist(),
            self._shares(contributions, self._means),
            strict=True,
        )
        return [
            PositionRisk(
                name=position.name,
                unit=position.unit,
                **self._stated("standalone", Figure(*own)),
                **share,
            )
            for position, own, share in rows
        ]

    def _unit_risks(
        self, simulated: Figures, alone: Array, contributions: Figures
    ) -> list[UnitRisk]:
        shares = self._shares(
            of_books(self._units, contributions), of_books(self._units, self._means)
        )
        risks = []
        for (path, members), share in zip(self._books.units.items(), shares, strict=True):
            if len(members) == 1:
                own = Figure(*alone[:, members[0]].tolist())
            else:
                own = simulated[self._books.simulated[members]].figure()
            figures = self._stated("standalone", own) | self._diversification(own, alone, members)
            figures |= share
            if len(members) == len(self._books.whole):
                # This contribution is the total, which must not be given two different errors.
                figures |= self._stated("contribution", simulated[0].figure())
            risks.append(UnitRisk(path=path, **figures))
        return risks


def diversification(figure: Figure, simple_sum: Figure) -> Figure:
    """The error takes the two errors at their worst, so it is an upper bound."""
    is_zero = abs(simple_sum.value) <= ZERO_SUM * abs(figure.value)
    divisor = math.nan if is_zero else simple_sum.value
    ratio = figure.value / divisor
    return Figure(
        1 - ratio, (figure.standard_error + abs(ratio) * simple_sum.standard_error) / abs(divisor)
    )

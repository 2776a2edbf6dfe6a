"""The sets of positions that get figures: the portfolio, its units and each position."""

import numpy as np

from riskagg.analyses.schema.positions import Measure
from riskagg.analyses.var.request import VarRequest
from riskagg.errors import InputError
from riskagg.model import Model
from riskagg.numerics.arrays import Array
from riskagg.risk.portfolio import Portfolio
from riskagg.risk.standalone import Standalone
from riskagg.risk.units import Members, unit_members
from riskagg.sampling.survey import overflow

MOST_SIMULATED_TAILS = 50_000


class Books:
    """What is the same under every copula."""

    def __init__(self, request: VarRequest, model: Model, portfolio: Portfolio) -> None:
        self._model, self._portfolio = model, portfolio
        self.whole: Members = tuple(range(len(request.positions)))
        self.units = unit_members([position.unit for position in request.positions])
        # One position's figure is integrated over its margin, unless a scenario bends that.
        larger = [members for members in self.units.values() if len(members) > 1]
        single = [(place,) for place in self.whole] if request.given else []
        ordered = dict.fromkeys([self.whole, *sorted(larger, key=len, reverse=True), *single])
        self.simulated = {members: row for row, members in enumerate(ordered)}
        self._alone: dict[float, list[Standalone]] = {}
        levels = len({measure.level for measure in request.measures})
        if levels * len(self.simulated) > MOST_SIMULATED_TAILS:
            raise InputError(
                f"Levels times units, and with given times positions, is at most "
                f"{MOST_SIMULATED_TAILS:,}. This request has {levels * len(self.simulated):,}.",
                "/positions",
            )

    def integrated(self, measure: Measure) -> Array:
        """Return each position's stand-alone figure."""
        holdings = self._portfolio.holdings
        if measure.level not in self._alone:
            self._alone[measure.level] = [
                Standalone(self._model.margins[item.factor], item.payoff, measure.level)
                for item in holdings
            ]
        values = np.array([alone.measure(measure.kind) for alone in self._alone[measure.level]])
        for place in np.flatnonzero(~np.isfinite(values)).tolist():
            holding = holdings[place]
            raise overflow(
                f"{measure.label} of '{holding.name}' on '{self._model.names[holding.factor]}'"
            )
        return values

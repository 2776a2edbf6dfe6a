"""The figures of optimal portfolios, and the result that they make."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskagg.analyses.optimize.markets import Heartbeat, Markets
from riskagg.analyses.optimize.request import AssetReturn, OptimizeRequest
from riskagg.analyses.optimize.result import (
    CopulaPortfolios,
    OptimalPortfolio,
    OptimizeResult,
    Valuation,
)
from riskagg.errors import Notice, listed
from riskagg.numerics.arrays import Array
from riskagg.numerics.moments import Moments
from riskagg.numerics.ranks import tail_probability
from riskagg.portfolio.limits import Limits
from riskagg.risk.tail import Tail

# With fewer scenarios in the tail than this per asset, the weights follow their noise.
FEWEST_TAIL_SCENARIOS_PER_ASSET = 3
LARGEST_USUAL_DEVIATION = 0.7
FEWEST_ERRORS_APART = 10


def valued(weights: Array, returns: Array, level: float, heartbeat: Heartbeat) -> Array:
    """Return the fields of `Valuation` for each row of weights."""
    rows = []
    for portfolio in weights:
        heartbeat()
        profits = portfolio @ returns
        moments, tail = Moments.of(profits), Tail.of_sample(-profits, level)
        var, cvar = tail.value_at_risk.figure(), tail.expected_shortfall.figure()
        rows.append(
            [
                moments.mean,
                moments.standard_error,
                var.value,
                var.standard_error,
                cvar.value,
                cvar.standard_error,
            ]
        )
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class Portfolios:
    """`weights` and `figures` are by market and target. `valuations` are by valuer first."""

    request: OptimizeRequest
    markets: Markets
    limits: Limits
    found: Mapping[str, Array]

    def result(self) -> OptimizeResult:
        others = [
            CopulaPortfolios(
                name=other.entry.name, portfolios=self._portfolios(market), **other.description()
            )
            for market, other in enumerate(self.markets.others, 1)
        ]
        means = zip(self.markets.assets, self.found["means"].tolist(), strict=True)
        return OptimizeResult(
            level=self.request.level,
            scenarios=int(self.found["scenarios"]),
            expected_returns=[AssetReturn(name=name, value=mean) for name, mean in means],
            portfolios=self._portfolios(0),
            copulas=others or None,
        )

    def notices(self) -> list[Notice]:
        markets, notices = self.markets, list(self.markets.notices)
        for other in markets.others:
            notices += [
                item.about(f"Copula '{other.entry.name}'")
                for item in other.notices
                if item not in notices
            ]
        beyond = int(self.found["scenarios"]) * tail_probability(self.request.level)
        if beyond < FEWEST_TAIL_SCENARIOS_PER_ASSET * len(markets.assets):
            message = (
                f"Only {beyond:.4g} scenarios lie beyond the level, for "
                f"{len(markets.assets)} assets. "
                f"The weights are fitted to them, so CVaR will be higher on others."
            )
            notices.append(Notice("few_tail_scenarios", message))
        if ruinous := [
            name for name, flag in zip(markets.assets, self.found["ruinous"], strict=True) if flag
        ]:
            message = (
                f"Simulated returns of {listed(ruinous)} fall below -100%. They are used as they "
                f"are. If the factors are log returns, set returns to log."
            )
            notices.append(Notice("returns_below_minus_one", message))
        if self.request.objective == "frontier" and self.found["targets"].size == 1:
            notices.append(
                Notice(
                    "frontier_is_a_point",
                    "No more risk brings more return, so the frontier is one portfolio.",
                )
            )
        return notices + self._return_notices()

    def _return_notices(self) -> list[Notice]:
        markets, request, deviations = self.markets, self.request, self.found["deviations"]
        notices = []
        if np.median(deviations) > LARGEST_USUAL_DEVIATION:
            message = (
                "The returns look like percentages. They are taken as fractions, so 0.01 is 1%, "
                "in implied returns and in reports too. Check scale."
            )
            notices.append(Notice("returns_not_fractions", message))
        noise = float(deviations.max() / np.sqrt(self.found["scenarios"]))
        uses_means = request.objective != "min_cvar" or request.target_return is not None
        if (
            uses_means
            and markets.is_simulated(0)
            and not markets.means_are_stated
            and 0 < np.ptp(self.found["means"]) < FEWEST_ERRORS_APART * noise
        ):
            message = (
                f"The assets' simulated means have standard errors of up to {noise:.2g}, which is "
                "large beside their differences, so noise helps to pick the weights. Give "
                "expected_returns."
            )
            notices.append(Notice("expected_returns_noisy", message))
        return notices

    def _target(self, market: int, place: int) -> float | None:
        """A market that cannot get down to a target stays at its own lowest CVaR."""
        if "targets" not in self.found:
            return self.request.max_cvar
        return float(max(self.found["targets"][place], self.found[f"{market} safest.cvar"]))

    def _portfolios(self, market: int) -> list[OptimalPortfolio]:
        return [self._portfolio(market, place) for place in range(self.found["weights"].shape[1])]

    def _portfolio(self, market: int, place: int) -> OptimalPortfolio:
        weights, main = self.found["weights"][[market, 0], place]
        valuations = [
            Valuation.fields_of(item[market, place]) for item in self.found.get("valuations", [])
        ]
        target, main_target = self._target(market, place), self._target(0, place)
        is_compared = market > 0 and target == main_target
        groups = [
            {
                "name": group.name,
                "weight": group.members @ weights,
                "difference": group.members @ (weights - main) if is_compared else None,
            }
            for group in self.limits.groups
        ]
        fields = {
            "target_cvar": target,
            "weights": [
                {"name": name, "weight": weight}
                for name, weight in zip(self.markets.assets, weights, strict=True)
            ],
            "groups": groups,
            "fresh": valuations[market] if self.markets.is_simulated(market) else None,
            "under": [
                {"name": self.markets.titles[other], **item}
                for other, item in enumerate(valuations)
                if other != market
            ],
        }
        return OptimalPortfolio.model_validate(
            fields | Valuation.fields_of(self.found["figures"][market, place])
        )

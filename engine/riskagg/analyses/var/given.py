"""The scenario that a conditional VaR is given."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from scipy import special

from riskagg.analyses.schema.conditions import ResolvedCondition, read_thresholds
from riskagg.analyses.var.request import Given
from riskagg.analyses.var.result import GivenResult
from riskagg.copulas.conditional.event import Event, Sampler, impossible
from riskagg.errors import InputError, Notice, located, require_unique
from riskagg.model import Model, factor_index
from riskagg.stress.probability import event_probabilities, solve_common_log_odds
from riskagg.stress.thresholds import Threshold, build_event, pinned_log_odds

FEWEST_EFFECTIVE_SCENARIOS = 1000


class Conditioning:
    """The constructor checks. Solving for thresholds is left until a worker needs them."""

    def __init__(self, given: Given, model: Model) -> None:
        self._given, self._model = given, model
        with located("/given"):
            if not (given.conditions or given.pinned):
                raise InputError("Give conditions, or pinned factors, or both.")
            self._stated = self._read_conditions()
            self.pinned_values, self._pinned_log_odds = self._read_pins()

    @property
    def closed_sides(self) -> set[tuple[int, int]]:
        """Return the factors and tails, 0 for the lower, that the scenario cuts off."""
        limited = {(item.factor, 0 if item.above else 1) for item in self._stated}
        return limited | {(factor, side) for factor in self.pinned_values for side in (0, 1)}

    @cached_property
    def thresholds(self) -> list[Threshold]:
        if self._given.joint_probability is None:
            return self._stated
        with located("/given"):
            log_odds = solve_common_log_odds(
                self._model.copula,
                lambda common: self._event(self._all_at(common)),
                self._given.joint_probability,
            )
        return self._all_at(log_odds)

    @cached_property
    def sampler(self) -> Sampler:
        event = self._event(self.thresholds)
        with located("/given"):
            if self._probability == (0, 0):
                raise impossible()
            return self._model.copula.given(event)

    def effective_size(self, scenarios: int) -> float:
        support = self.sampler.support
        return scenarios if support is None else 1 / (1 / scenarios + 1 / support)

    def error_inflation(self, scenarios: int) -> float:
        """A random pool of states adds at most the error of a sample of its effective size."""
        return (
            float((scenarios / self.effective_size(scenarios)) ** 0.5)
            if self.sampler.from_pool
            else 1.0
        )

    def result(self, scenarios: int) -> GivenResult:
        return GivenResult(
            probability=self._probability[0],
            error=self._probability[1],
            conditions=[ResolvedCondition.of(item, self._model) for item in self.thresholds],
            effective_sample_size=self.effective_size(scenarios),
        )

    def notices(self, highest_level: float) -> list[Notice]:
        support = self.sampler.support
        if support is None or (
            support >= FEWEST_EFFECTIVE_SCENARIOS and support * (1 - highest_level) >= 10
        ):
            return []
        message = (
            f"This copula cannot be sampled freely in the scenario: the draws rest on the equal of "
            f"{support:,.0f} distinct states, which more scenarios will not raise. The "
            "figures are rough."
        )
        return [Notice("thin_conditional_sample", message)]

    @cached_property
    def _probability(self) -> tuple[float | None, float | None]:
        if self.pinned_values:
            return None, None
        found = event_probabilities(self._model.copula, [self._event(self.thresholds)])
        return float(found.value[0]), float(found.error[0])

    def _all_at(self, log_odds: float) -> list[Threshold]:
        return [replace(item, probability=float(special.expit(log_odds))) for item in self._stated]

    def _event(self, thresholds: Sequence[Threshold]) -> Event:
        event = build_event(thresholds, self._model.margins)
        for factor, log_odds in self._pinned_log_odds.items():
            event.low[factor], event.high[factor] = log_odds
        return event

    def _read_conditions(self) -> list[Threshold]:
        given = self._given
        if given.joint_probability is None:
            return read_thresholds(given.conditions, self._model)
        if given.pinned:
            raise InputError(
                "joint_probability cannot go with pinned factors.", "/joint_probability"
            )
        require_unique(
            (item.factor for item in given.conditions), "factor", "/conditions/{}/factor"
        )
        for index, condition in enumerate(given.conditions):
            if condition.value is not None or condition.probability is not None:
                raise InputError(
                    "With joint_probability, a condition has no threshold of its own.",
                    f"/conditions/{index}",
                )
        return read_thresholds(
            [item.model_copy(update={"probability": 0.5}) for item in given.conditions], self._model
        )

    def _read_pins(self) -> tuple[dict[int, float], dict[int, tuple[float, float]]]:
        require_unique(
            (item.factor for item in self._given.pinned), "pinned factor", "/pinned/{}/factor"
        )
        values, log_odds = {}, {}
        for index, pin in enumerate(self._given.pinned):
            factor = factor_index(self._model.names, pin.factor, f"/pinned/{index}/factor")
            if any(item.factor == factor for item in self._stated):
                raise InputError(
                    f"'{pin.factor}' is pinned, and has a condition too. Keep one.",
                    f"/pinned/{index}",
                )
            with located(f"/pinned/{index}/value"):
                log_odds[factor] = pinned_log_odds(
                    self._model.margins[factor], pin.value, pin.factor
                )
            values[factor] = pin.value
        return values, log_odds

"""`compare`: the measures by the methods that banks use in place of a copula."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from riskagg.analyses.schema.common import finite_or_none
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.var.capital import diversification
from riskagg.analyses.var.case import Case
from riskagg.analyses.var.result import ComparedMeasure, MeasureResult, MethodComparison
from riskagg.errors import InputError, Notice, located, require_unique
from riskagg.numerics.arrays import Array
from riskagg.numerics.ranks import tail_probability
from riskagg.phrases import listed
from riskagg.risk import other_methods
from riskagg.risk.figures import Figure
from riskagg.risk.second_moments import IMPLIED_MOMENTS, SecondMoments, implied_correlation
from riskagg.sampling.survey import overflow

FEWEST_TAIL_OBSERVATIONS = 5


class Comparisons:
    def __init__(self, case: Case, inputs: Inputs) -> None:
        request = case.request
        self._model, self._portfolio, self._levels = case.model, case.portfolio, case.goal.levels
        self._methods = request.compare or []
        self._history: Array | None = None
        self.notices: list[Notice] = []
        require_unique(self._methods, "method", "/compare/{}")
        if self._methods and request.given:
            raise InputError(
                "The compared methods cannot be given a scenario. Drop one.", "/compare"
            )
        if request.data is not None and not self._methods:
            raise InputError("data is for compare. List its methods, or drop data.", "/data")
        if request.data is None and "historical" in self._methods:
            raise InputError("The method historical needs data.", "/data")
        turning = [item.name for item in case.portfolio.holdings if item.payoff.quadratic]
        if request.data is None and turning and "correlation" in self._methods:
            raise InputError(
                f"The method correlation needs data for {listed(turning)}, which have gamma.",
                "/data",
            )
        if request.data is not None:
            with located("/data"):
                data = request.data.observations(inputs)
                self._history = data.series(
                    [case.model.names[factor] for factor in case.portfolio.factors]
                )
            self.notices += data.notices
        elif self._methods:
            self.notices.append(IMPLIED_MOMENTS)
        self.notices += self._method_notices()

    def results(self, measures: Sequence[MeasureResult]) -> list[MethodComparison] | None:
        return [
            MethodComparison(
                method=method, measures=[self._compared(method, item) for item in measures]
            )
            for method in self._methods
        ] or None

    def _compared(self, method: str, own: MeasureResult) -> ComparedMeasure:
        with np.errstate(over="ignore", invalid="ignore"):
            figure = self._figure(method, own)
        if not np.isfinite(figure.value):
            raise overflow(f"{own.label} by the method {method}")
        effect = diversification(figure, Figure(own.simple_sum, 0.0))
        return ComparedMeasure(
            kind=own.kind,
            level=own.level,
            value=figure.value,
            standard_error=finite_or_none(figure.standard_error),
            simple_sum=own.simple_sum,
            diversification=finite_or_none(effect.value),
            diversification_standard_error=finite_or_none(effect.standard_error),
        )

    def _figure(self, method: str, own: MeasureResult) -> Figure:
        portfolio, history = self._portfolio, self._history
        if method == "variance_covariance":
            return other_methods.normal_measure(self._deviation, own.kind, own.level)
        standalone = np.array([position.standalone for position in own.positions])
        if history is None:
            signed = other_methods.by_factor(
                portfolio, standalone * np.where(other_methods.slopes(portfolio) < 0, -1, 1)
            )
            return other_methods.correlated_sum(
                signed, implied_correlation(self._model.copula, portfolio.factors)
            )
        if method == "historical":
            return other_methods.historical(portfolio, history, own.kind, own.level)
        return other_methods.sample_correlated_sum(portfolio, history, standalone)

    @cached_property
    def _deviation(self) -> Figure:
        if self._history is not None:
            return other_methods.sample_deviation(self._portfolio, self._history)
        moments = SecondMoments.of_model(self._model, self._portfolio.factors)
        exposures = other_methods.by_factor(self._portfolio, other_methods.slopes(self._portfolio))
        return other_methods.correlated_sum(exposures * moments.deviations, moments.correlation)

    def _method_notices(self) -> list[Notice]:
        notices = []
        curved = [
            item.name
            for item in self._portfolio.holdings
            if item.payoff.quadratic or item.payoff.rate
        ]
        if curved and "variance_covariance" in self._methods:
            message = (
                f"variance_covariance takes {listed(curved)} as linear, at the slope for no move."
            )
            notices.append(Notice("positions_linearised", message))
        if self._history is not None and "historical" in self._methods:
            count = self._history.shape[1]
            if thin := [
                level
                for level in self._levels
                if count * tail_probability(level) < FEWEST_TAIL_OBSERVATIONS
            ]:
                message = (
                    f"Fewer than {FEWEST_TAIL_OBSERVATIONS} of the {count:,} observations lie "
                    f"beyond the level {thin[0]}, so its historical figures are unreliable."
                )
                notices.append(Notice("few_tail_observations", message))
        return notices

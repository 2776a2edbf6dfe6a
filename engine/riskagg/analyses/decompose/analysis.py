"""Four models on the same random numbers (Ané and Kharoubi, Tables 6 and 7)."""

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import numpy as np

from riskagg.analyses import assumptions, examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.decompose.request import DecomposeRequest
from riskagg.analyses.decompose.result import Amount, DecomposeResult, LevelSplit, PortfolioSplit
from riskagg.analyses.passes import Passes
from riskagg.analyses.schema.common import finite_or_none
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.positions import build_portfolio
from riskagg.analyses.schema.sampling import thin_tail_notices
from riskagg.callbacks import Progress
from riskagg.copulas.gaussian import GaussianCopula
from riskagg.errors import Notice, located, require_unique
from riskagg.fitting.sample_checks import refuse_constant_columns
from riskagg.margins.normal import NormalMargin
from riskagg.model import Model, Simulation
from riskagg.numerics.arrays import Array
from riskagg.numerics.correlation import is_positive_definite, repair_with_notice
from riskagg.risk.figures import Figures
from riskagg.risk.portfolio import Portfolio
from riskagg.risk.second_moments import IMPLIED_MOMENTS, SecondMoments
from riskagg.risk.tail import Tail
from riskagg.risk.terms import LossTerms
from riskagg.risk.units import membership
from riskagg.sampling.estimation import Estimation
from riskagg.sampling.goal import Goal

MODELS = ("model", "gaussian_copula", "normal_margins", "multivariate_normal")


class DecomposeAnalysis(Analysis[DecomposeRequest]):
    kind = "decompose"
    title = "Gap to the normal VaR"
    assumptions = (
        *assumptions.SIMULATED_RISK,
        (
            "The margins are changed first and the copula second. The other order gives a "
            "somewhat different split."
        ),
    )
    request_type = DecomposeRequest
    result_type = DecomposeResult
    example: ClassVar = {
        "model": examples.MODEL,
        "portfolios": [{"name": "bank", "positions": examples.POSITIONS}],
        "levels": [0.95, 0.99],
        "scenarios": 200_000,
        "seed": 1,
    }

    def __init__(self, request: DecomposeRequest, inputs: Inputs) -> None:
        self._request = request
        self._model, self._notices = request.build_model(inputs)
        require_unique(
            (item.name for item in request.portfolios), "portfolio", "/portfolios/{}/name"
        )
        self._portfolios = []
        for index, item in enumerate(request.portfolios):
            with located(f"/portfolios/{index}", f"Portfolio '{item.name}'"):
                self._portfolios.append(build_portfolio(item.positions, self._model.names))
        self._all = Portfolio([holding for item in self._portfolios for holding in item.holdings])
        self._names = [self._model.names[factor] for factor in self._all.factors]
        self._history = self._read_data(inputs)
        self._goal = Goal([("var", level) for level in request.levels])
        self._passes = Passes(len(MODELS), self._estimation)

    def cost(self) -> Cost:
        scenarios = len(MODELS) * self._request.scenarios
        tails = Cost.of_tails(self._request.scenarios, len(self._portfolios), self._goal.levels)
        return Cost.of_simulation(scenarios, len(self._names), len(self._all.holdings)) + tails

    def plan(self) -> Plan:
        return self._passes.plan()

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        return self._passes.run(plan, chunk, progress)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        found = self._passes.combine(plan, parts)
        if isinstance(found, Plan):
            return found
        places = np.array([self._goal.levels.index(level) for level in self._request.levels])
        # By model, level and portfolio.
        risks = Figures.stack(item.measures[places, 0] for item in found)
        portfolios = [self._split(book, risks[:, :, book]) for book in range(len(self._portfolios))]
        result = DecomposeResult(
            scenarios=self._request.scenarios, portfolios=portfolios, **_shares(risks)
        )
        return Outcome(
            result, self._notices + self._models[1] + thin_tail_notices(self._goal, found[0])
        )

    def _read_data(self, inputs: Inputs) -> Array | None:
        if self._request.data is None:
            self._notices.append(IMPLIED_MOMENTS)
            return None
        with located("/data"):
            data = self._request.data.observations(inputs)
            history = data.series(self._names)
            refuse_constant_columns(self._names, history)
        self._notices += data.notices
        return history

    @cached_property
    def _models(self) -> tuple[list[Model], list[Notice]]:
        """Return the four, over the factors that are held."""
        model, factors, notices = self._model, self._all.factors, []
        moments = (
            SecondMoments.of_model(model, factors)
            if self._history is None
            else SecondMoments.of_sample(self._history)
        )
        correlation = moments.correlation
        if not is_positive_definite(correlation):
            correlation, repaired = repair_with_notice(correlation)
            notices.append(repaired.about("The Gaussian copula"))
        copulas = (model.copula.marginal(factors), GaussianCopula(len(factors), correlation))
        own = tuple(model.margins[factor] for factor in factors)
        normal = tuple(map(NormalMargin, moments.means.tolist(), moments.deviations.tolist()))
        return [
            Model(tuple(self._names), margins, copula)
            for margins in (own, normal)
            for copula in copulas
        ], notices

    def _estimation(self, number: int) -> Estimation:
        request, terms = self._request, LossTerms.of(self._all)
        edges = accumulate((len(item.holdings) for item in self._portfolios), initial=0)
        books = membership(
            (tuple(range(*pair)) for pair in pairwise(edges)), len(self._all.holdings)
        )
        simulation = Simulation(
            self._models[0][number],
            request.recorded_seed,
            request.scenarios,
            range(len(self._names)),
        )
        return Estimation(simulation, terms, terms.books(books), self._goal)

    def _split(self, book: int, risks: Figures) -> PortfolioSplit:
        levels = []
        for place, level in enumerate(self._request.levels):
            four = risks[:, place]
            figures = {name: four[number] for number, name in enumerate(MODELS)} | _effects(four)
            amounts = {name: Amount.of(figure) for name, figure in figures.items()}
            levels.append(
                LevelSplit(level=level, historical=self._historical(book, level), **amounts)
            )
        return PortfolioSplit(
            name=self._request.portfolios[book].name, levels=levels, **_shares(risks)
        )

    def _historical(self, book: int, level: float) -> Amount | None:
        if self._history is None:
            return None
        portfolio = self._portfolios[book]
        losses = portfolio.losses(
            self._history[np.searchsorted(self._all.factors, portfolio.factors)]
        )
        return Amount.of(Tail.of_sample(losses, level).value_at_risk)


def _effects(risks: Figures) -> dict[str, Figures]:
    model, gaussian_copula, _, normal = (risks[number] for number in range(len(MODELS)))
    return {
        "gap": model - normal,
        "due_to_margins": gaussian_copula - normal,
        "due_to_copula": model - gaussian_copula,
    }


def _shares(risks: Figures) -> dict[str, Any]:
    with np.errstate(divide="ignore", invalid="ignore"):
        means = {
            name: _mean_size(effect, np.abs(risks.values[0]))
            for name, effect in _effects(risks).items()
        }
        margins, copula = means["due_to_margins"], means["due_to_copula"]
        both = margins.values + copula.values
        moved = (margins.values * copula.deviations - copula.values * margins.deviations) / both**2
        share = Figures(copula.values / both, moved).figure()
    return {f"mean_{name}": finite_or_none(float(mean.values)) for name, mean in means.items()} | {
        "copula_share": finite_or_none(share.value),
        "copula_share_standard_error": finite_or_none(share.standard_error),
    }


def _mean_size(effect: Figures, scale: Array) -> Figures:
    weights = (np.sign(effect.values) / scale / scale.size).ravel()
    return Figures(
        weights @ effect.values.ravel(), weights @ effect.deviations.reshape(weights.size, -1)
    )

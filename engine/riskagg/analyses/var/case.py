"""The portfolio under one copula: what to estimate, and its expected losses."""

import math
from functools import cached_property

import numpy as np

from riskagg.analyses.schema.positions import build_portfolio
from riskagg.analyses.schema.sampling import require_supported
from riskagg.analyses.var.books import Books
from riskagg.analyses.var.given import Conditioning
from riskagg.analyses.var.request import VarRequest
from riskagg.errors import InputError
from riskagg.model import Model, Simulation
from riskagg.risk.expected import expected_loss
from riskagg.risk.figures import Figures
from riskagg.risk.moment_checks import MomentChecks
from riskagg.risk.terms import LossTerms, of_books
from riskagg.risk.units import membership
from riskagg.risk.unseen import UnseenTails
from riskagg.sampling.estimation import Estimation
from riskagg.sampling.findings import Findings
from riskagg.sampling.goal import Goal


class Case:
    def __init__(self, request: VarRequest, model: Model) -> None:
        self.request, self.model = request, model
        self.portfolio = build_portfolio(request.positions, model.names)
        self.given = request.given and Conditioning(request.given, model)
        self.checks = MomentChecks(
            model, self.portfolio, self.given.closed_sides if self.given else set()
        )
        measures = [(measure.kind, measure.level) for measure in request.measures]
        unseen = (
            None
            if self.given
            else UnseenTails(model, self.portfolio, max(level for _, level in measures))
        )
        self.goal = Goal(
            measures, request.sampling, request.relative_error, len(request.positions) > 1, unseen
        )
        if self.given and request.sampling not in ("auto", "plain"):
            raise InputError(
                "With given, scenarios are drawn plainly inside it. Use auto or plain.", "/sampling"
            )
        require_supported(request.sampling, model.copula)

    @cached_property
    def terms(self) -> LossTerms:
        return LossTerms.of(self.portfolio)

    @property
    def integrates_means(self) -> bool:
        """An empirical copula's margins are only as uniform as its points."""
        return not self.given and self.model.copula.point_count is None

    def estimation(self, books: Books) -> Estimation:
        request, given = self.request, self.given
        conditional = (given.sampler, given.pinned_values) if given else (None, {})
        simulation = Simulation(
            self.model,
            request.recorded_seed,
            request.most_scenarios,
            self.portfolio.factors,
            *conditional,
        )
        netted = self.terms.books(membership(books.simulated, len(request.positions)))
        return Estimation(simulation, self.terms, netted, self.goal, not self.integrates_means)

    def expected_losses(self, found: Findings) -> Figures:
        """Return each position's, or NaN where it has none."""
        by_term = self._integrated_means() if self.integrates_means else found.term_means
        means = of_books(self.terms.coefficients, by_term)
        lacking = [not self.checks.has_mean(holding) for holding in self.portfolio.holdings]
        means.values[lacking], means.deviations[lacking] = math.nan, math.nan
        return means

    def _integrated_means(self) -> Figures:
        means = np.zeros(self.terms.count)
        for term in np.unique(self.terms.coefficients.indices).tolist():
            margin = self.model.margins[self.terms.factor_of(term)]
            means[term] = expected_loss(margin, self.terms.payoffs[term])
        return Figures.exact(means)

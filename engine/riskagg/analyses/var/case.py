"""The portfolio under one copula: what to estimate, and what to warn of."""

import math
from functools import cached_property

import numpy as np

from riskagg.analyses.schema.positions import build_portfolio
from riskagg.analyses.schema.sampling import require_supported, thin_tail_notices
from riskagg.analyses.var.books import Books
from riskagg.analyses.var.given import Conditioning
from riskagg.analyses.var.request import VarRequest
from riskagg.errors import InputError, Notice, listed
from riskagg.model import Model, Simulation
from riskagg.numerics.arrays import Array
from riskagg.risk.expected import expected_loss
from riskagg.risk.figures import Figures
from riskagg.risk.moment_checks import MomentChecks
from riskagg.risk.terms import LossTerms, of_books
from riskagg.risk.units import membership
from riskagg.risk.unseen import UnseenTails
from riskagg.sampling.estimation import Estimation
from riskagg.sampling.findings import KINDS, Findings
from riskagg.sampling.goal import FEWEST_TAIL_SCENARIOS, Goal

FEWEST_TAIL_POINTS = 10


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
        return Estimation(simulation, self.terms, netted, self.goal, self._averaged)

    def expected_losses(self, found: Findings) -> Figures:
        """Return each position's, or NaN where it has none."""
        by_term = Figures.exact(np.zeros(self.terms.count))
        for term in np.setdiff1d(self._used_terms, self._averaged):
            margin = self.model.margins[self.terms.factor_of(term)]
            by_term.values[term] = expected_loss(margin, self.terms.payoffs[term])
        by_term.values[self._averaged] = found.term_means.values
        by_term.deviations[self._averaged] = found.term_means.deviations
        means = of_books(self.terms.coefficients, by_term)
        lacking = [not self.checks.has_mean(holding) for holding in self.portfolio.holdings]
        means.values[lacking], means.deviations[lacking] = math.nan, math.nan
        return means

    def notices(self, books: Books, found: Findings) -> list[Notice]:
        notices = thin_tail_notices(self.goal, found) + self._unit_notices(books, found)
        notices += self._unseen_notices(found) + self._point_notices()
        if self.given:
            notices += self.given.notices(self.goal.levels[-1])
        return notices

    @cached_property
    def _used_terms(self) -> Array:
        return np.unique(self.terms.coefficients.indices)

    @cached_property
    def _averaged(self) -> Array:
        return self._used_terms[:0] if self.integrates_means else self._used_terms

    def _unit_notices(self, books: Books, found: Findings) -> list[Notice]:
        is_thin = found.tail_counts.round(6).min(axis=0) < FEWEST_TAIL_SCENARIOS
        thin = [
            path
            for path, members in books.units.items()
            if len(members) > 1 and is_thin[books.simulated[members]]
        ]
        if is_thin[0] or not thin:
            return []
        message = (
            f"The tails of the units {listed(thin)} hold the equal of fewer than "
            f"{FEWEST_TAIL_SCENARIOS} scenarios, so their stand-alone figures and standard errors "
            f"are unreliable. Use more scenarios."
        )
        return [Notice("few_unit_tail_scenarios", message)]

    def _unseen_notices(self, found: Findings) -> list[Notice]:
        unseen, points, notices = self.goal.unseen, self.model.copula.point_count, []
        if unseen is None:
            return []
        for level in dict.fromkeys(level for kind, level in self.goal.measures if kind == "es"):
            place = self.goal.levels.index(level)
            reach = min(found.tail_counts[place, 0] / min(level, 1 - level), points or math.inf)
            amount, factor = unseen.shortfall(level, reach)
            if amount > found.measures[place, KINDS.index("es"), 0].errors:
                message = (
                    f"ES at {level} may be too low by more than its standard error: on its own, "
                    f"'{factor}' owes {amount:.4g} of it to outcomes rarer than 1 in {reach:,.0f}, "
                    f"which {'the copula' if reach == points else 'this run'} hardly meets."
                )
                notices.append(Notice("es_tail_unseen", message))
        return notices

    def _point_notices(self) -> list[Notice]:
        points = self.model.copula.point_count
        return [
            Notice(
                "few_tail_observations",
                f"The empirical copula has {points:,} points, too few to show dependence at the "
                f"level {level}. Without smoothing it has no loss beyond its worst point.",
            )
            for level in self.goal.levels
            if points is not None and points * (1 - level) < FEWEST_TAIL_POINTS
        ]

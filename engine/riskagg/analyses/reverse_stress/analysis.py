"""The passes of `reverse-stress`: the loss at a level, the scenarios beyond it, and the search."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from riskagg.analyses import assumptions, examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.passes import Passes
from riskagg.analyses.reverse_stress.moves import Moves
from riskagg.analyses.reverse_stress.request import ReverseStressRequest
from riskagg.analyses.reverse_stress.result import (
    Basis,
    ReverseStressResult,
)
from riskagg.analyses.reverse_stress.tail import TailCollector
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.positions import build_portfolio
from riskagg.callbacks import Progress
from riskagg.errors import InputError
from riskagg.margins.parametric import ParametricMargin
from riskagg.model import Simulation, split_into_chunks
from riskagg.numerics.arrays import Array
from riskagg.risk.terms import LossTerms
from riskagg.sampling.estimation import VALUES_PER_CHUNK, Estimation
from riskagg.sampling.goal import Goal
from riskagg.stress.most_likely import MostLikelySearch

# Where the passes for a level end, and then the pass over the tail, in the progress.
LEVEL_END, TAIL_END = 0.4, 0.8
# The search costs the cube of this.
MOST_FACTORS = 200


class ReverseStressAnalysis(Analysis[ReverseStressRequest]):
    kind = "reverse-stress"
    title = "Reverse stress test"
    assumptions = (
        *assumptions.SIMULATED_RISK,
        (
            "The most likely moves are the best of several searches, and others may be nearly as "
            "likely."
        ),
    )
    request_type = ReverseStressRequest
    result_type = ReverseStressResult
    example: ClassVar = {
        "model": examples.MODEL,
        "positions": examples.POSITIONS,
        "loss": 3,
        "scenarios": 100_000,
        "seed": 1,
    }

    def __init__(self, request: ReverseStressRequest, inputs: Inputs) -> None:
        self._request = request
        model, self._notices = request.build_model(inputs)
        self._model = model
        if (request.loss is None) == (request.level is None):
            raise InputError("Give exactly one of loss and level.", "/loss")
        if model.dimension > MOST_FACTORS:
            raise InputError(f"A reverse stress test takes up to {MOST_FACTORS} factors.", "/model")
        self._portfolio = build_portfolio(request.positions, model.names)
        self._simulation = Simulation(
            model, request.recorded_seed, request.scenarios, range(model.dimension)
        )
        # A position costs about a tenth of what a factor does.
        work = model.dimension + 2 + len(request.positions) // 10
        self._chunks = split_into_chunks(request.scenarios, VALUES_PER_CHUNK // work)
        self._level_passes = Passes(1, self._level_estimation, LEVEL_END)

    def cost(self) -> Cost:
        request = self._request
        return Cost.of_simulation(
            2 * request.scenarios, self._model.dimension, len(request.positions)
        )

    def plan(self) -> Plan:
        if self._request.loss is None:
            return self._level_passes.plan()
        loss = Part({"loss": np.array([self._request.loss, 0.0])})
        return Plan(len(self._chunks), 0, loss, (0.0, TAIL_END))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        carried = plan.carried.arrays
        if "loss" not in carried:
            return self._level_passes.run(plan, chunk, progress)
        if "nearest" not in carried:
            return self._collector(plan).collect(self._chunks[chunk], progress)
        return self._search(self._collector(plan), carried["nearest"], progress)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        carried = plan.carried.arrays
        if "loss" not in carried:
            return self._after_level_pass(plan, parts)
        if "nearest" not in carried:
            tail = self._collector(plan).merge(parts)
            moments = np.array([item.to_array() for item in tail.moments])
            found = Part({**carried, "moments": moments, "nearest": tail.nearest})
            return Plan(1, plan.stage + 1, found, (TAIL_END, 1.0))
        (search,) = parts
        moves = Moves(self._request, self._collector(plan), self._basis)
        outcome = moves.outcome(carried, search.arrays["values"], bool(search.arrays["converged"]))
        return replace(outcome, notices=[*self._notices, *outcome.notices])

    def _level_estimation(self, _: int) -> Estimation:
        terms = LossTerms.of(self._portfolio)
        simulation = replace(self._simulation, factors=terms.factors)
        whole = terms.books(np.ones((1, len(self._portfolio.holdings))))
        return Estimation(simulation, terms, whole, Goal([("var", self._request.level or 0)]))

    def _after_level_pass(self, plan: Plan, parts: Iterable[Part]) -> Plan:
        found = self._level_passes.combine(plan, parts)
        if isinstance(found, Plan):
            return found
        figure = found[0].measures[0, 0, 0].figure()
        loss = Part({"loss": np.array([figure.value, figure.standard_error])})
        return Plan(len(self._chunks), plan.stage + 1, loss, (LEVEL_END, TAIL_END))

    @property
    def _basis(self) -> Basis:
        if not self._model.copula.has_smooth_density:
            return "best_scenario"
        parametric = all(isinstance(margin, ParametricMargin) for margin in self._model.margins)
        return "density" if parametric else "normal_scores"

    def _collector(self, plan: Plan) -> TailCollector:
        return TailCollector(
            self._simulation, self._portfolio, float(plan.carried.arrays["loss"][0])
        )

    def _search(self, collector: TailCollector, nearest: Array, progress: Progress) -> Part:
        search = MostLikelySearch(
            self._model, self._portfolio, collector.loss, partial(progress, 0)
        )
        found = (
            None if self._basis == "best_scenario" or not nearest.size else search.search(nearest)
        )
        converged = self._basis == "best_scenario" if found is None else found.converged
        found = found or search.best_scenario(nearest)
        if found is None:
            worst = collector.loss + collector.excess(nearest).max(initial=-math.inf)
            raise InputError(
                f"No moves were found that lose {collector.loss:g}. The worst simulated loss is "
                f"{worst:.6g}, and the model may allow no more.",
                "/loss",
            )
        return Part({"values": found.values, "converged": np.array(converged)})

"""The chunks of `stress`: some scenarios under one copula, at its estimate or at some draws."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from riskagg.analyses import examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.schema.conditions import ResolvedCondition
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.stress.figures import StressFigures
from riskagg.analyses.stress.notices import (
    accuracy_notices,
    few_draws_notices,
    refused_draws_notices,
)
from riskagg.analyses.stress.request import StressRequest
from riskagg.analyses.stress.result import (
    CopulaLikelihood,
    ScenarioResult,
    StressResult,
    SweepPoint,
)
from riskagg.analyses.stress.views import (
    CopulaView,
    Points,
    alternative_view,
    covariance_of,
    scenario_points,
)
from riskagg.callbacks import Progress
from riskagg.copulas.independence import IndependenceCopula
from riskagg.data.observations import Observations
from riskagg.errors import Notice, located, require_unique
from riskagg.margins.base import Margin
from riskagg.numerics.arrays import Array
from riskagg.numerics.estimates import Probability
from riskagg.numerics.streams import block_generator, split_evenly
from riskagg.stress.parameter_draws import draw_margin
from riskagg.stress.probability import event_probabilities
from riskagg.stress.thresholds import Threshold, build_event

# About a second's work, in probabilities of up to three factors. More factors cost far more.
PROBABILITIES_PER_CHUNK = 2000
COST_BEYOND_THREE = 200
COST_PER_SCENARIO = 5


@dataclass(frozen=True)
class _Task:
    """Draw 0 is the estimate itself."""

    view: int
    draws: range


class StressAnalysis(Analysis[StressRequest]):
    kind = "stress"
    title = "Stress scenarios"
    assumptions = (
        "A waiting time is one over the probability, and takes periods as independent.",
        (
            "The families of the margins and the copula are taken as right. Bands cover only the "
            "error of their parameters."
        ),
    )
    request_type = StressRequest
    result_type = StressResult
    example: ClassVar = {
        "model": examples.MODEL,
        "scenarios": [
            {
                "name": "stocks and bonds fall",
                "conditions": [
                    {"factor": "stock", "side": "below", "value": -0.03},
                    {"factor": "rate", "side": "above", "probability": 0.05},
                ],
            }
        ],
        "periods_per_year": 250,
        "seed": 1,
    }

    def __init__(self, request: StressRequest, inputs: Inputs) -> None:
        self._request = request
        self._model, self._notices = request.build_model(inputs)
        require_unique((item.name for item in request.scenarios), "scenario", "/scenarios/{}/name")
        self._scenarios: list[Points] = []
        for index, scenario in enumerate(request.scenarios):
            with located(f"/scenarios/{index}", f"Scenario '{scenario.name}'"):
                self._scenarios.append(scenario_points(scenario, self._model))
        self._points = [point for points in self._scenarios for point in points]
        self._factors = sorted({item.factor for point in self._points for item in point})
        self._names = [self._model.names[factor] for factor in self._factors]
        self._views = self._read_views(inputs)
        by_value = {
            item.factor for point in self._points for item in point if item.value is not None
        }
        blocks = request.model_spec(inputs).covariance
        found = {
            factor: covariance_of(blocks, self._model.names[factor]) for factor in sorted(by_value)
        }
        self._margin_covariances = {factor: block for factor, block in found.items() if block}
        self._data = self._read_data(inputs)
        self._tasks = [task for view in range(len(self._views)) for task in self._tasks_for(view)]

    def cost(self) -> Cost:
        return Cost(len(self._tasks), 0) + Cost.of_simulation(0, self._model.dimension)

    def plan(self) -> Plan:
        return Plan(len(self._tasks))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        task, rows, refused = self._tasks[chunk], [], 0
        for done, draw in enumerate(task.draws):
            view, margins = self._views[task.view], list(self._model.margins)
            if draw:
                view, count = self._redraw(view, margins, draw)
                refused += count
            found = []
            for points in self._scenarios:
                progress(done / len(task.draws))
                found.append(self._probabilities(view, margins, points))
            rows.append(
                [
                    np.concatenate([item.value for item in found]),
                    np.concatenate([item.error for item in found]),
                ]
            )
        return Part({"probabilities": np.array(rows), "refused": np.array(refused)})

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Outcome:
        pieces, refused = defaultdict(list), np.zeros(len(self._views))
        for task, part in zip(self._tasks, parts, strict=True):
            pieces[task.view].append(part.arrays["probabilities"])
            refused[task.view] += part.arrays["refused"]
        tables = [np.concatenate(pieces[view]) for view in range(len(self._views))]
        fields = (
            self._point_fields(point, [table[:, :, index] for table in tables])
            for index, point in enumerate(self._points)
        )
        scenarios = [
            self._scenario_result(index, [next(fields) for _ in points])
            for index, points in enumerate(self._scenarios)
        ]
        draws = max(len(table) for table in tables) - 1
        result = StressResult(
            scenarios=scenarios, confidence=self._request.confidence, band_draws=draws
        )
        return Outcome(result, self._notices + self._view_notices(tables, draws, refused))

    def _view_notices(self, tables: Sequence[Array], draws: int, refused: Array) -> list[Notice]:
        names = [item.name for item in self._request.scenarios]
        owners = np.repeat(names, [len(points) for points in self._scenarios])
        notices = few_draws_notices(draws, self._request.confidence)
        for view, table, count in zip(self._views, tables, refused.tolist(), strict=True):
            notices += accuracy_notices(view.name, owners, Probability(*table[0]))
            notices += refused_draws_notices(view.name, draws, int(count))
        return notices

    def _read_views(self, inputs: Inputs) -> list[CopulaView]:
        spec, names = self._request.model_spec(inputs), self._model.names
        views = [CopulaView.of("model", spec.copula, names, spec.covariance)[0]]
        alternatives = self._request.copulas or []
        require_unique((item.name for item in alternatives), "copula", "/copulas/{}/name")
        for index, alternative in enumerate(alternatives):
            with located(f"/copulas/{index}", f"Copula '{alternative.name}'"):
                view, notices = alternative_view(alternative, self._model, self._names, inputs)
            views.append(view)
            self._notices += notices
        if all(item.name != "independence" for item in alternatives):
            views.append(CopulaView("independence", IndependenceCopula(len(names)), names))
        return views

    def _read_data(self, inputs: Inputs) -> Observations | None:
        if self._request.data is None:
            return None
        with located("/data"):
            data = self._request.data.observations(inputs)
            data.series(self._names)
        self._notices += data.notices
        return data

    def _tasks_for(self, view: int) -> list[_Task]:
        # For another copula with no covariance, a band from the margins alone would mislead.
        own = self._views[view]
        settled = view == 0 or not own.family.parameter_values().size
        uncertain = own.covariance or (self._margin_covariances and settled)
        count = 1 + (self._request.band_draws if uncertain else 0)
        cost = sum(1 if len(point) <= 3 else COST_BEYOND_THREE for point in self._points)
        cost += COST_PER_SCENARIO * len(self._scenarios)
        return [
            _Task(view, draws) for draws in split_evenly(count, PROBABILITIES_PER_CHUNK // cost)
        ]

    def _redraw(self, view: CopulaView, margins: list[Margin], draw: int) -> tuple[CopulaView, int]:
        """Replace the margins by a draw, and return one of the copula and the number refused."""
        generator, refused = block_generator(self._request.recorded_seed, draw), 0
        for factor, covariance in self._margin_covariances.items():
            margins[factor], count = draw_margin(margins[factor], covariance, generator)
            refused += count
        view, count = view.drawn(generator)
        return view, refused + count

    def _probabilities(
        self, view: CopulaView, margins: Sequence[Margin], points: Points
    ) -> Probability:
        factors = sorted({item.factor for item in points[0]})
        own_margins = [margins[factor] for factor in factors]
        renumbered = (
            [replace(item, factor=factors.index(item.factor)) for item in point] for point in points
        )
        events = [build_event(point, own_margins) for point in renumbered]
        return event_probabilities(
            view.over([self._model.names[factor] for factor in factors]), events
        )

    def _point_fields(self, point: Sequence[Threshold], by_view: Sequence[Array]) -> dict[str, Any]:
        """Each of `by_view` has a row per draw: the probability and its error."""
        figures = StressFigures(self._request.periods_per_year, self._request.confidence)
        own, *others = (
            figures.likelihood(table[0, 0], table[0, 1], table[1:, 0]) for table in by_view
        )
        conditions = [ResolvedCondition.of(threshold, self._model) for threshold in point]
        return own | {
            "conditions": conditions,
            "copulas": [
                CopulaLikelihood(name=view.name, **item)
                for view, item in zip(self._views[1:], others, strict=True)
            ],
            "observed": None if self._data is None else figures.observed(self._data, conditions),
        }

    def _scenario_result(self, index: int, fields: Sequence[dict[str, Any]]) -> ScenarioResult:
        scenario, sweep = self._request.scenarios[index], None
        if scenario.sweep is not None:
            place = [item.factor for item in scenario.conditions].index(scenario.sweep.factor)
            sweep = [
                SweepPoint(value=item["conditions"][place].value, **item) for item in fields[1:]
            ]
        swept = scenario.sweep.factor if scenario.sweep else None
        return ScenarioResult(name=scenario.name, swept_factor=swept, sweep=sweep, **fields[0])

"""`var`: one estimation for the model, and one for each other copula."""

from collections.abc import Iterable
from functools import cache
from typing import ClassVar

from riskagg.analyses import assumptions, examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.passes import Passes
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.stressed import StressedModel, located_entry
from riskagg.analyses.var.books import Books
from riskagg.analyses.var.capital import Capital
from riskagg.analyses.var.case import Case
from riskagg.analyses.var.compare import Comparisons
from riskagg.analyses.var.notices import simulation_notices
from riskagg.analyses.var.request import VarRequest
from riskagg.analyses.var.result import CopulaRisk, VarResult
from riskagg.callbacks import Progress
from riskagg.errors import Notice, located, require_unique
from riskagg.sampling.estimation import Estimation
from riskagg.sampling.findings import Findings


class VarAnalysis(Analysis[VarRequest]):
    kind = "var"
    title = "Risk and capital"
    assumptions = (
        *assumptions.SIMULATED_RISK,
        (
            "Capital is the measure less the expected loss. Contributions are Euler's, and add "
            "up to the total."
        ),
    )
    request_type = VarRequest
    result_type = VarResult
    example: ClassVar = {
        "model": examples.MODEL,
        "positions": examples.POSITIONS,
        "measures": [{"kind": "var", "level": 0.99}, {"kind": "es", "level": 0.975}],
        "scenarios": 1_000_000,
        "sampling": "plain",
        "seed": 1,
    }

    def __init__(self, request: VarRequest, inputs: Inputs) -> None:
        self._request, self._entries = request, request.copulas or []
        request.check_length()
        model, self._notices = request.build_model(inputs)
        self._own = Case(request, model)
        if any(measure.kind == "es" for measure in request.measures):
            self._own.checks.require_expected_shortfall()
            self._notices += self._own.checks.expected_shortfall_notices()
        self._books = Books(request, model, self._own.portfolio)
        self._comparisons = Comparisons(self._own, inputs)
        self._case = cache(self._build_case)
        self._stressed: list[StressedModel] = []
        self._read_copulas(inputs)
        self._passes = Passes(1 + len(self._entries), self._estimation)

    def cost(self) -> Cost:
        request, copulas = self._request, 1 + len(self._entries)
        positions = len(request.positions)
        figures = positions * len(request.measures) * copulas
        simulation = Cost.of_simulation(
            request.most_scenarios * copulas, self._own.model.dimension, positions
        )
        books = len(self._books.simulated)
        tails = Cost.of_tails(request.most_scenarios, books, self._own.goal.levels)
        return simulation + tails + Cost(2e-4 * figures, 3000 * figures)

    def plan(self) -> Plan:
        return self._passes.plan()

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        return self._passes.run(plan, chunk, progress)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        found = self._passes.combine(plan, parts)
        if isinstance(found, Plan):
            return found
        own = Capital(self._own, self._books, found[0]).fields()
        others = [self._copula_risk(number, found[number]) for number in range(1, len(found))]
        result = VarResult(
            **own, comparisons=self._comparisons.results(own["measures"]), copulas=others or None
        )
        return Outcome(
            result, self._all_notices(found), exhibits={"loss_tail": found[0].loss_curve}
        )

    def _read_copulas(self, inputs: Inputs) -> None:
        require_unique((entry.name for entry in self._entries), "copula", "/copulas/{}/name")
        request, model = self._request, self._own.model
        held = [model.names[factor] for factor in self._own.portfolio.factors]
        needed = list(dict.fromkeys(held + (request.given.factors if request.given else [])))
        for number, entry in enumerate(self._entries, 1):
            with located_entry(number - 1, entry):
                stressed = StressedModel(
                    entry, request.model_spec(inputs).copula, model, needed, inputs
                )
            self._stressed.append(stressed)
            if not stressed.is_fitted:
                self._case(number)

    def _build_case(self, number: int) -> Case:
        if number == 0:
            return self._own
        entry = self._entries[number - 1]
        with located_entry(number - 1, entry):
            model = self._stressed[number - 1].model
        with located("", f"Copula '{entry.name}'"):
            return Case(self._request, model)

    def _estimation(self, number: int) -> Estimation:
        return self._case(number).estimation(self._books)

    def _copula_risk(self, number: int, found: Findings) -> CopulaRisk:
        fields = Capital(self._case(number), self._books, found).fields()
        return CopulaRisk(
            name=self._entries[number - 1].name,
            **self._stressed[number - 1].description(),
            **fields,
        )

    def _all_notices(self, found: list[Findings]) -> list[Notice]:
        checks = self._own.checks
        notices = self._notices + simulation_notices(self._own, self._books, found[0])
        notices += self._comparisons.notices
        notices += checks.expected_loss_notices(self._own.integrates_means)
        notices += checks.contribution_notices()
        for number, (entry, stressed) in enumerate(
            zip(self._entries, self._stressed, strict=True), 1
        ):
            own = stressed.notices + simulation_notices(
                self._case(number), self._books, found[number]
            )
            notices += [
                notice.about(f"Copula '{entry.name}'") for notice in own if notice not in notices
            ]
        return notices

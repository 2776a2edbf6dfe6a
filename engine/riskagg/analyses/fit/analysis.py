"""The two passes of a fit."""

import math
from collections.abc import Iterable
from typing import ClassVar

from riskagg.analyses import assumptions, examples
from riskagg.analyses.base import Analysis, Outcome, Part, Plan
from riskagg.analyses.cost import Cost
from riskagg.analyses.exhibits import grade_exhibits, quantile_exhibits
from riskagg.analyses.fit.copula_pass import CopulaPass, CopulaReport
from riskagg.analyses.fit.details import MOST_FACTORS_IN_DETAIL
from riskagg.analyses.fit.margin_pass import MarginPass, MarginReport, pseudo_observations
from riskagg.analyses.fit.request import FitRequest
from riskagg.analyses.fit.result import FitResult, StandardErrorScope
from riskagg.analyses.fit.selection import Selection
from riskagg.analyses.schema.choices import choose_copulas
from riskagg.analyses.schema.inputs import Inputs
from riskagg.callbacks import Progress
from riskagg.copulas.gaussian_mixture import GaussianMixtureCopula
from riskagg.errors import InputError, located
from riskagg.fitting.choices import ChosenCopula, default_copulas
from riskagg.fitting.uncertainty import JOINT_DESCRIPTION, MOST_PARAMETERS, SCOPE_DESCRIPTIONS
from riskagg.numerics.streams import split_evenly
from riskagg.phrases import listed

MARGIN_STAGE, COPULA_STAGE = 0, 1
# A chunk takes as many candidates as read about this many values between them.
COPULA_VALUES_PER_CHUNK = 100_000
USUAL_CANDIDATES = 15
# A mixture takes about as long as this many other fits.
MIXTURE_FITS = 50


class FitAnalysis(Analysis[FitRequest]):
    kind = "fit"
    title = "Fit of margins and copulas"
    assumptions = (
        assumptions.INDEPENDENT_OBSERVATIONS,
        (
            "The ranking compares the candidates with each other. Whether the best one fits is "
            "for gof to test."
        ),
    )
    request_type = FitRequest
    result_type = FitResult
    example: ClassVar = {
        "data": examples.DATA,
        "margins": [{"family": "normal"}],
        "copulas": [{"family": "gaussian"}, {"family": "student_t"}],
    }

    def __init__(self, request: FitRequest, inputs: Inputs) -> None:
        self._request = request
        self._joint = request.method == "joint_likelihood"
        with located("/data"):
            self._data = data = request.data.observations(inputs)
        self._margins = MarginPass(data, request.margins)
        self._listed = choose_copulas(request.copulas or [], data.names)
        self._check_options()

    def cost(self) -> Cost:
        observations, factors = self._data.count, len(self._data.names)
        count = sum(
            MIXTURE_FITS if item.family is GaussianMixtureCopula else 1 for item in self._listed
        )
        fits = Cost.of_fits(count or USUAL_CANDIDATES, observations, factors)
        pairs = math.comb(factors, 2)
        if self._request.standard_errors == "none" or pairs > MOST_PARAMETERS:
            return fits
        # Standard errors hold a few arrays of scores, by parameter and observation.
        return fits + Cost(1e-10 * observations * pairs**2, 32 * observations * pairs)

    def plan(self) -> Plan:
        return Plan(self._margins.chunk_count, MARGIN_STAGE, progress=(0.0, 0.3))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        if plan.stage == MARGIN_STAGE:
            return self._margins.run(chunk, progress)
        copula_pass = CopulaPass(self._request, self._data, self._margins.chosen, plan.carried)
        return copula_pass.fit_all(self._copula_chunks(plan.carried)[chunk], progress)

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        if plan.stage == MARGIN_STAGE:
            margins = self._margins.merge(parts)
            return Plan(len(self._copula_chunks(margins)), COPULA_STAGE, margins, (0.3, 1.0))
        reports = [
            item
            for part in parts
            for item in CopulaReport.model_validate_json(part.document).candidates
        ]
        margin_report = MarginReport.model_validate_json(plan.carried.document)
        selection = Selection(margin_report, reports, self._request.criterion)
        documents = list(selection.documents.values())
        return Outcome(
            self._result(selection),
            self._margins.notices + selection.notices(),
            documents,
            exhibits=grade_exhibits(self._data.values) | quantile_exhibits(self._data.values),
        )

    def _check_options(self) -> None:
        request = self._request
        if request.standard_errors == "known_margins" and request.method != "maximum_likelihood":
            raise InputError(
                "known_margins goes with the method maximum_likelihood.", "/standard_errors"
            )
        if self._joint and request.standard_errors == "none":
            raise InputError("A joint fit always finds its standard errors.", "/standard_errors")
        pairs = zip(self._data.names, self._margins.chosen, strict=True)
        if self._joint and (others := [name for name, margin in pairs if not margin.by_likelihood]):
            message = (
                "A joint fit needs parametric margins by maximum likelihood, unlike "
                f"{listed(others)}."
            )
            raise InputError(message, "/margins")
        for field in ("df_profile", "pairwise"):
            families = [choice.family for choice in request.copulas or []]
            if getattr(request, field) and families and "student_t" not in families:
                raise InputError(
                    f"{field} is for the t copula. Add student_t to copulas.", f"/{field}"
                )
        if request.pairwise and len(self._data.names) > MOST_FACTORS_IN_DETAIL:
            raise InputError(f"pairwise takes up to {MOST_FACTORS_IN_DETAIL} factors.", "/pairwise")

    def _copula_chunks(self, margins: Part) -> list[list[ChosenCopula]]:
        by_kendall = self._request.method == "kendall_tau"
        chosen = self._listed or default_copulas(
            pseudo_observations(margins, self._data.names), by_kendall
        )
        per_chunk = 1 if self._joint else COPULA_VALUES_PER_CHUNK // self._data.values.size
        return [chosen[part.start : part.stop] for part in split_evenly(len(chosen), per_chunk)]

    def _result(self, selection: Selection) -> FitResult:
        scope = self._request.standard_errors
        description = JOINT_DESCRIPTION if self._joint else SCOPE_DESCRIPTIONS[scope]
        return FitResult(
            **self._data.extent(),
            method=self._request.method,
            criterion=self._request.criterion,
            standard_errors=StandardErrorScope(scope=scope, description=description),
            selected=selection.selected,
            model_id=selection.documents[selection.selected].id,
            model=selection.models[selection.selected],
            margins=selection.fitted_margins(),
            candidates=selection.candidates(),
        )

"""What a stress job returns."""

from riskagg.analyses.schema.common import Number, Result, Schema
from riskagg.analyses.schema.conditions import ResolvedCondition
from riskagg.analyses.schema.summary import (
    Column,
    Style,
    SummaryCell,
    SummaryTable,
    columns_of,
    figure_text,
)
from riskagg.phrases import counted


class Band(Schema):
    """A confidence interval for a probability, and the waiting times at its ends."""

    low: Number
    high: Number
    shortest_waiting_periods: Number | None
    longest_waiting_periods: Number | None
    """Null where `low` is 0."""


class Likelihood(Schema):
    probability: Number
    error: Number
    """A bound on the numerical error of `probability`."""
    waiting_periods: Number | None
    """1 / `probability`. Null where that is 0."""
    waiting_years: Number | None
    band: Band | None
    """From the covariance of the parameters, if the model has one."""


class CopulaLikelihood(Likelihood):
    name: str


class Observed(Schema):
    """How often the scenario occurs in the data. Never observed does not mean impossible."""

    count: int
    observations: int
    never_observed: bool
    frequency: Number | None
    """Null when the scenario was never observed. `band` then says how likely it may still be."""
    waiting_periods: Number | None
    waiting_years: Number | None
    band: Band
    """The exact binomial interval."""


class StressPoint(Likelihood):
    conditions: list[ResolvedCondition]
    copulas: list[CopulaLikelihood]
    """The request's `copulas`, then independence."""
    observed: Observed | None

    def rows(self, label: str) -> list[list[SummaryCell]]:
        entries = [("model", self), *((item.name, item) for item in self.copulas)]
        rows: list[list[SummaryCell]] = [
            [
                label,
                name,
                item.probability,
                item.error,
                item.waiting_periods,
                item.waiting_years,
                *_ends(item.band),
            ]
            for name, item in entries
        ]
        if seen := self.observed:
            name = (
                "never observed"
                if seen.never_observed
                else f"observed {counted(seen.count, 'time')}"
            )
            rows.append(
                [
                    label,
                    name,
                    seen.frequency,
                    None,
                    seen.waiting_periods,
                    seen.waiting_years,
                    *_ends(seen.band),
                ]
            )
        return rows


class SweepPoint(StressPoint):
    value: Number
    """The swept threshold."""


class ScenarioResult(StressPoint):
    name: str
    swept_factor: str | None
    sweep: list[SweepPoint] | None


class StressResult(Result):
    """Waiting times take periods as independent."""

    scenarios: list[ScenarioResult]
    confidence: Number
    band_draws: int
    """0 when no model had a covariance to draw from."""

    def headline(self) -> str:
        first = self.scenarios[0]
        text = (
            f"Under the model, '{first.name}' has the probability {first.probability:.3g} per "
            "period"
        )
        if first.waiting_periods is None:
            return f"{text}."
        wait, unit = (
            (first.waiting_years, "years")
            if first.waiting_years
            else (first.waiting_periods, "periods")
        )
        return f"{text}, or once in {figure_text(wait)} {unit}."

    def tables(self) -> list[SummaryTable]:
        columns = [
            Column("Scenario"),
            Column("Under"),
            Column("Probability", Style.VALUE),
            Column("Error", Style.ERROR),
        ]
        columns += columns_of(
            Style.VALUE, "Periods to wait", "Years", "Lowest probability", "Highest probability"
        )
        own = [row for scenario in self.scenarios for row in scenario.rows(scenario.name)]
        swept = [
            row
            for scenario in self.scenarios
            for point in scenario.sweep or []
            for row in point.rows(f"{scenario.name} at {point.value:.5g}")
        ]
        return [SummaryTable("Scenarios", columns, own), SummaryTable("Sweeps", columns, swept)]


def _ends(band: Band | None) -> list[SummaryCell]:
    return [None, None] if band is None else [band.low, band.high]

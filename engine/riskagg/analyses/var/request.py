"""What a caller asks of a VaR job."""

from typing import Annotated, Literal

from pydantic import Field

from riskagg.analyses.schema.alternatives import MOST_ALTERNATIVES
from riskagg.analyses.schema.common import Name, Number, RandomRequest, Schema
from riskagg.analyses.schema.conditions import Chance, Conditions
from riskagg.analyses.schema.data import DataSpec
from riskagg.analyses.schema.model_request import ModelRequest
from riskagg.analyses.schema.positions import Measures, Positions
from riskagg.analyses.schema.sampling import DEFAULT_SCENARIOS, ScenarioCount
from riskagg.analyses.schema.stressed import StressedCopula
from riskagg.errors import InputError
from riskagg.sampling.goal import Sampling

DEFAULT_CAP = 100_000_000

ComparedMethod = Literal["variance_covariance", "historical", "correlation"]


class PinnedFactor(Schema):
    factor: Name
    value: Number


class Given(Schema):
    """A stress scenario, in which the other factors follow their conditional distribution."""

    conditions: Conditions = []
    joint_probability: Chance | None = None
    """The conditions then have no thresholds: one marginal probability is found for them all."""
    pinned: list[PinnedFactor] = []
    """Factors held at exact values, as in Kupiec's stress test."""

    @property
    def factors(self) -> list[str]:
        return [item.factor for item in self.conditions] + [item.factor for item in self.pinned]


class VarRequest(RandomRequest, ModelRequest):
    """VaR and ES of a portfolio, by simulation."""

    kind: Literal["var"] = "var"
    positions: Positions
    measures: Measures
    """All measures come from the same scenarios."""
    scenarios: ScenarioCount | None = None
    """1,000,000 unless this or `relative_error` is given."""
    relative_error: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Simulate until every measure's standard error is at most this share of its value."""
    max_scenarios: ScenarioCount | None = None
    """The cap for `relative_error`: 100,000,000 by default."""
    sampling: Sampling = "auto"
    """How scenarios are drawn. The result says what `auto` chose."""
    given: Given | None = None
    """Makes every figure conditional on a scenario."""
    copulas: Annotated[list[StressedCopula], Field(max_length=MOST_ALTERNATIVES)] | None = None
    """Each gets all the figures too, with the model's margins."""
    compare: list[ComparedMethod] | None = None
    data: DataSpec | None = None
    """Observations of the factors, by name, for `compare`."""

    @property
    def most_scenarios(self) -> int:
        if self.relative_error is None:
            return self.scenarios or DEFAULT_SCENARIOS
        return self.max_scenarios or DEFAULT_CAP

    def check_length(self) -> None:
        if self.relative_error is not None and self.scenarios is not None:
            raise InputError(
                "Give scenarios or relative_error, not both. The cap is max_scenarios.",
                "/scenarios",
            )
        if self.relative_error is None and self.max_scenarios is not None:
            raise InputError("max_scenarios caps relative_error. Give that too.", "/max_scenarios")

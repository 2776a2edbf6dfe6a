"""What a caller asks of a VaR job."""

from typing import Annotated, Literal

from pydantic import Field, Strict

from riskagg.analyses.schema.common import WHOLE, Name, Number, RandomRequest, Schema
from riskagg.analyses.schema.conditions import Chance, Conditions
from riskagg.analyses.schema.model_request import ModelRequest
from riskagg.analyses.schema.positions import Measures, Positions
from riskagg.model import split_into_chunks

MOST_SCENARIOS = 2_000_000_000
# About half a second's work, and at most 32 MB of losses.
VALUES_PER_CHUNK = 12_000_000
# With fewer scenarios than this beyond a level, the standard errors are themselves unreliable.
FEWEST_TAIL_SCENARIOS = 100

ScenarioCount = Annotated[int, Strict(), Field(ge=1, le=MOST_SCENARIOS), WHOLE]


def chunks_for(scenarios: int, work: int) -> list[range]:
    """`work` is the cost of a scenario in factors. Sorting its loss costs about two more."""
    return split_into_chunks(scenarios, VALUES_PER_CHUNK // (work + 2))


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


class VarRequest(RandomRequest, ModelRequest):
    """VaR and ES of a portfolio, by simulation."""

    kind: Literal["var"] = "var"
    positions: Positions
    measures: Measures
    """All measures come from the same scenarios."""
    scenarios: ScenarioCount = 1_000_000
    sampling: Literal["auto", "plain"] = "auto"
    """How scenarios are drawn. The result says what `auto` chose."""
    given: Given | None = None
    """Makes every figure conditional on a scenario."""

"""What a caller asks of a stress job."""

from typing import Annotated, Literal

from pydantic import Field, Strict

from riskagg.analyses.schema.alternatives import MOST_ALTERNATIVES, AlternativeCopula
from riskagg.analyses.schema.common import (
    WHOLE,
    Level,
    Name,
    Number,
    RandomRequest,
    Schema,
)
from riskagg.analyses.schema.conditions import Chance, Conditions
from riskagg.analyses.schema.data import DataSpec
from riskagg.analyses.schema.model_request import ModelRequest

MOST_SCENARIOS = 1000
MOST_SWEEP_POINTS = 500
MOST_BAND_DRAWS = 10_000

_SWEEP_LENGTH = Field(min_length=1, max_length=MOST_SWEEP_POINTS)


class Sweep(Schema):
    """Other thresholds for one of the scenario's conditions. Give values or probabilities."""

    factor: Name
    values: Annotated[list[Number], _SWEEP_LENGTH] | None = None
    probabilities: Annotated[list[Chance], _SWEEP_LENGTH] | None = None


class Scenario(Schema):
    """Conditions that hold together. The other factors are free."""

    name: Name
    conditions: Annotated[Conditions, Field(min_length=1)]
    sweep: Sweep | None = None


class StressRequest(RandomRequest, ModelRequest):
    """Joint probabilities and waiting times of scenarios. The seed is for the bands alone."""

    kind: Literal["stress"] = "stress"
    scenarios: Annotated[list[Scenario], Field(min_length=1, max_length=MOST_SCENARIOS)]
    periods_per_year: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = None
    """Such as 250 for daily data. Without it, there are no waiting times in years."""
    copulas: Annotated[list[AlternativeCopula], Field(max_length=MOST_ALTERNATIVES)] | None = None
    """To set beside the model's own. Independence always is."""
    data: DataSpec | None = None
    """Observations of the factors, by name, in which to count the scenarios."""
    band_draws: Annotated[int, Strict(), Field(ge=0, le=MOST_BAND_DRAWS), WHOLE] = 200
    """Draws from a fitted model's covariance. 0 gives no bands."""
    confidence: Level = 0.95
    """That of the bands, and of the interval around an observed frequency."""

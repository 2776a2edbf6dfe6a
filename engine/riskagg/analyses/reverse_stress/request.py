"""What a caller asks of a reverse stress test."""

from typing import Literal

from riskagg.analyses.schema.common import Level, Number, RandomRequest
from riskagg.analyses.schema.model_request import ModelRequest
from riskagg.analyses.schema.positions import Positions
from riskagg.analyses.schema.sampling import DEFAULT_SCENARIOS, ScenarioCount


class ReverseStressRequest(RandomRequest, ModelRequest):
    """The most likely and the average factor moves behind a loss. Give `loss` or `level`."""

    kind: Literal["reverse-stress"] = "reverse-stress"
    positions: Positions
    loss: Number | None = None
    level: Level | None = None
    """The loss is then VaR at this level."""
    scenarios: ScenarioCount = DEFAULT_SCENARIOS

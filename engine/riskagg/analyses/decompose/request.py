"""What a caller asks of a decomposition."""

from typing import Annotated, Literal

from pydantic import Field

from riskagg.analyses.schema.common import Level, Name, RandomRequest, Schema
from riskagg.analyses.schema.data import DataSpec
from riskagg.analyses.schema.model_request import ModelRequest
from riskagg.analyses.schema.positions import MOST_MEASURES, Positions
from riskagg.analyses.schema.sampling import DEFAULT_SCENARIOS, ScenarioCount

MOST_PORTFOLIOS = 100


class NamedPortfolio(Schema):
    name: Name
    positions: Positions


class DecomposeRequest(RandomRequest, ModelRequest):
    """How much of the gap to a multivariate normal VaR is due to the margins, and to the copula."""

    kind: Literal["decompose"] = "decompose"
    portfolios: Annotated[list[NamedPortfolio], Field(min_length=1, max_length=MOST_PORTFOLIOS)]
    """All are valued on the same scenarios."""
    levels: Annotated[list[Level], Field(min_length=1, max_length=MOST_MEASURES)] = [
        0.9,
        0.95,
        0.975,
        0.99,
        0.995,
    ]
    scenarios: ScenarioCount = DEFAULT_SCENARIOS
    data: DataSpec | None = None
    """Observations of the factors, by name. They give the normal model, and a historical VaR."""

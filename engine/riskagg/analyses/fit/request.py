"""What a caller asks of a fit."""

from typing import Annotated, Literal

from pydantic import Field

from riskagg.analyses.schema.choices import CopulaChoice, MarginChoice
from riskagg.analyses.schema.common import Request
from riskagg.analyses.schema.data import DataSpec
from riskagg.fitting.uncertainty import Scope

MOST_CANDIDATES = 100

Criterion = Literal["aic", "bic"]
Method = Literal["maximum_likelihood"]


class FitRequest(Request):
    """Fit margins and copulas to data, and select a copula."""

    kind: Literal["fit"] = "fit"
    data: DataSpec
    margins: list[MarginChoice] | None = None
    """A factor with no entry gets the entry without `factor`, or else `empirical`."""
    copulas: (
        Annotated[list[CopulaChoice], Field(min_length=1, max_length=MOST_CANDIDATES)] | None
    ) = None
    """The candidates. Without this, every family that suits the data is tried."""
    method: Method = "maximum_likelihood"
    criterion: Criterion = "bic"
    standard_errors: Scope = "full"
    """Whether the copulas' standard errors include the error of the fitted margins."""

"""What a caller asks of a fit."""

from typing import Literal

from riskagg.analyses.schema.choices import CopulaChoices, MarginChoice
from riskagg.analyses.schema.common import Flag, Request
from riskagg.analyses.schema.data import DataSpec
from riskagg.fitting.uncertainty import Scope

Criterion = Literal["aic", "bic"]
Method = Literal["maximum_likelihood", "kendall_tau", "joint_likelihood"]


class FitRequest(Request):
    """Fit margins and copulas to data, and select a copula."""

    kind: Literal["fit"] = "fit"
    data: DataSpec
    margins: list[MarginChoice] | None = None
    """A factor with no entry gets the entry without `factor`, or else `empirical`."""
    copulas: CopulaChoices | None = None
    """The candidates. Without this, every family and flip that suits the data is tried."""
    method: Method = "maximum_likelihood"
    """Maximum likelihood after the margins, inversion of Kendall's tau, or all in one step."""
    criterion: Criterion = "bic"
    standard_errors: Scope = "full"
    """Whether the copulas' standard errors include the error of the fitted margins."""
    df_profile: Flag = False
    """Give each t copula its profile likelihood over df, with an interval. Two-step, always."""
    pairwise: Flag = False
    """Fit each t copula to every pair of factors too, by two-step likelihood, with intervals."""

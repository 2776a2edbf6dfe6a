"""What a caller asks of a goodness-of-fit job."""

from typing import Annotated, Literal

from pydantic import Field, Strict

from riskagg.analyses.schema.choices import CopulaChoices, MarginChoice
from riskagg.analyses.schema.common import WHOLE, Flag, Level, Number, RandomRequest
from riskagg.analyses.schema.data import DataSpec

MOST_REPLICATES = 100_000

TestName = Literal[
    "ks_max",
    "ks_mean",
    "ad_max",
    "ad_mean",
    "cramer_von_mises",
    "lattice_ad",
    "lattice_iad",
    "entropy",
    "likelihood_ratio",
]


class GofRequest(RandomRequest):
    """Test copulas against data, with p-values from a parametric bootstrap."""

    kind: Literal["gof"] = "gof"
    data: DataSpec
    margins: list[MarginChoice] | None = None
    """As in `fit`. They are fitted again in every replicate."""
    copulas: CopulaChoices
    tests: Annotated[list[TestName], Field(min_length=1)] | None = None
    """By default the four distances, `cramer_von_mises` and, for a t copula, `likelihood_ratio`."""
    replicates: Annotated[int, Strict(), Field(ge=1, le=MOST_REPLICATES), WHOLE] = 1000
    significance: Annotated[Level, Field(le=0.5)] = 0.05
    """A p-value at or below this rejects."""
    likelihood_ratio_scale: Annotated[Number, Field(gt=0)] = 2.0
    """The likelihood ratio is divided by this, and then judged as chi-square."""
    lattice_p_values: Flag = False
    """Bootstrap the lattice measures too. A replicate then costs the sample size squared."""

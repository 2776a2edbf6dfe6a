"""The Student t margin."""

from dataclasses import dataclass
from typing import Annotated

from riskagg.fields import DECLARED_DF
from riskagg.margins.base import Tail
from riskagg.margins.location_scale import LocationScaleMargin, centre_and_spread
from riskagg.numerics.arrays import Array
from riskagg.numerics.search_space import DF_AXIS, Axis
from riskagg.numerics.standard import StandardStudent

# Typical of daily returns. A t variable's median distance from its centre is then 0.73 scales.
STARTING_DF = 5.0
MEDIAN_DISTANCE_IN_SCALES = 0.73


def starting_point(values: Array) -> dict[str, float]:
    centre, spread = centre_and_spread(values)
    return {"location": centre, "scale": spread / MEDIAN_DISTANCE_IN_SCALES, "df": STARTING_DF}


@dataclass(frozen=True)
class StudentTMargin(LocationScaleMargin):
    """Student's t. Its standard deviation is `scale * sqrt(df / (df - 2))`, not `scale`."""

    family = "student_t"

    df: Annotated[float, DECLARED_DF]

    @property
    def standard(self) -> StandardStudent:
        return StandardStudent(self.df)

    @property
    def tails(self) -> tuple[Tail, Tail]:
        return Tail.power(self.df), Tail.power(self.df)

    @classmethod
    def axes(cls, values: Array) -> list[Axis]:
        return [*super().axes(values), DF_AXIS]

    @classmethod
    def starts(cls, values: Array) -> list[dict[str, float]]:
        return [starting_point(values)]

    def log_density_and_scores(self, values: Array) -> tuple[Array, dict[str, Array]]:
        standardised = self.standardise(values)
        slope = self.standard.log_density_slope(standardised)
        return self.log_density(values), self.location_scale_scores(standardised, slope)

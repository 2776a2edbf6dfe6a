"""A mean and variance that can be built up from parts."""

import math
from dataclasses import dataclass

import numpy as np

from riskagg.numerics.arrays import Array


@dataclass(frozen=True)
class Moments:
    count: float = 0.0
    mean: float = 0.0
    squared_deviations: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Moments":
        with np.errstate(over="ignore", invalid="ignore"):
            mean = values.mean()
            deviations = values - mean
            return cls(values.size, float(mean), float(deviations @ deviations))

    def to_array(self) -> Array:
        return np.array([self.count, self.mean, self.squared_deviations])

    @classmethod
    def from_array(cls, packed: Array) -> "Moments":
        return cls(*packed.tolist())

    def merge(self, other: "Moments") -> "Moments":
        """Pool two parts without cancellation (Chan, Golub and LeVeque)."""
        count = self.count + other.count
        gap = other.mean - self.mean
        between = gap * self.count * gap * other.count / count
        squared_deviations = self.squared_deviations + other.squared_deviations + between
        return Moments(count, self.mean + gap * (other.count / count), squared_deviations)

    @property
    def standard_error(self) -> float:
        """Return the standard error of the mean, or NaN for a single value."""
        if self.count < 2:
            return math.nan
        return math.sqrt(self.squared_deviations / (self.count - 1) / self.count)

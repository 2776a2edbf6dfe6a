"""Euler contributions: each term's mean where the loss is at VaR, and where it is beyond.

A pass sums the terms around a threshold that a shorter pass has put near VaR. A local regression of
each term on the loss gives its mean at VaR itself, and moves the sums beyond the threshold to VaR.
The regression of the loss on itself is exact, so the contributions add up to the measure.
"""

import math
from dataclasses import dataclass

import numpy as np

from riskagg.numerics.arrays import Array
from riskagg.risk.figures import (
    Figures,
    covering_columns,
    deviations,
    fold,
    group_sums,
    take_columns,
)
from riskagg.risk.tail import ROUNDING, Tail

# The regression is quadratic: a straight line's bias would be as large as its standard error.
POWERS = 3
# The band's half-width, as a share of the tail's mass, narrows as the fifth root of the sample.
BAND_SCALE = 2.5
WIDEST_BAND = 0.6
FEWEST_IN_BAND = 8
# VaR must end up within this share of the half-width, for the regression not to extrapolate.
FARTHEST_SHIFT = 0.75
# A band of a few atoms supports only a lower degree. Its moments are then singular to this.
SINGULAR = 1e-9


@dataclass(frozen=True)
class Band:
    """The losses within `half_width` of `centre`. With no width, it is one atom."""

    centre: float
    half_width: float

    @classmethod
    def around(cls, tail: Tail, growth: float) -> "Band":
        """Return the band for a pass `growth` times as long as the one that gave `tail`."""
        centre = float(tail.value_at_risk.values)
        if math.isnan(tail.sparsity):
            return cls(centre, float(np.sort(np.abs(tail.losses - centre))[:FEWEST_IN_BAND][-1]))
        effective_count = growth * (tail.smaller_mass / tail.mass_error) ** 2
        share = min(WIDEST_BAND, BAND_SCALE * effective_count**-0.2)
        return cls(centre, share * tail.smaller_mass * tail.sparsity)

    @property
    def lowest(self) -> float:
        return self.centre - self.half_width - self._rounding

    def suits(self, tail: Tail) -> bool:
        shift = abs(float(tail.value_at_risk.values) - self.centre)
        ideal = Band.around(tail, 1).half_width
        is_near = shift <= FARTHEST_SHIFT * self.half_width + self._rounding
        return is_near and ideal / 2 <= self.half_width <= 2 * ideal

    def sums(self, terms: Array, losses: Array, weights: Array) -> Array:
        """Return sums by group, over the band by power of the offset, and then beyond the centre.

        The rows are the terms, and then the powers of the offset themselves.
        """
        distance = losses - self.centre
        inside = np.abs(distance) <= self.half_width + self._rounding
        columns = covering_columns(inside)
        offsets = np.where(inside, distance, 0)[columns] / (self.half_width or math.inf)
        powers = np.array([np.ones(offsets.size), offsets, offsets * offsets])
        near, beyond = take_columns(terms, columns), weights * (distance > self._rounding)
        sums = [
            np.vstack([group_sums(near, weight), group_sums(powers, weight)])
            for weight in powers * (weights * inside)[columns]
        ]
        own = np.array([np.ones(losses.size), np.maximum(distance, 0), np.zeros(losses.size)])
        return np.array([*sums, np.vstack([group_sums(terms, beyond), group_sums(own, beyond)])])

    def contributions(self, sums: Array, tail: Tail) -> tuple[Figures, Figures]:
        """Return each term's contribution to VaR and to ES."""
        at_level, slopes = self._regress(sums[:POWERS], tail)
        beyond, mass, distance = sums[POWERS, :-POWERS], *sums[POWERS, -POWERS:-1]
        value_at_risk, shortfall = tail.value_at_risk, tail.expected_shortfall
        shift = value_at_risk.values - self.centre
        excess = beyond - np.outer(at_level.values, mass)
        # The excess over VaR that the scenarios between the centre and VaR account for.
        between = (
            tail.mass * (shortfall.values - value_at_risk.values) - (distance - shift * mass).sum()
        )
        atom_share = 1 - mass.sum() / tail.mass
        error_scale = tail.mass if np.isfinite(shortfall.errors) else math.nan
        to_shortfall = Figures(
            at_level.values + (excess.sum(axis=1) + slopes * between) / tail.mass,
            deviations(excess, tail.count) / error_scale + atom_share * at_level.deviations,
        )
        moved = at_level.deviations + np.outer(slopes, fold(value_at_risk.deviations))
        return Figures(at_level.values, moved), to_shortfall

    @property
    def _rounding(self) -> float:
        return ROUNDING * abs(self.centre)

    def _regress(self, sums: Array, tail: Tail) -> tuple[Figures, Array]:
        """Return each term's fitted mean at VaR, and its slope in the loss there."""
        size = _supported_powers(sums[:, -POWERS:].sum(axis=-1))
        products, moments = sums[:size, :-POWERS], sums[:size, -POWERS:][:, :size]
        inverse = np.linalg.inv(moments.sum(axis=-1))
        fitted = inverse @ products.sum(axis=-1)
        width = self.half_width or math.inf
        offset = (float(tail.value_at_risk.values) - self.centre) / width
        powers, rates = np.array([[1, offset, offset**2], [0, 1, 2 * offset]])[:, :size]
        residuals = products - np.einsum("abg,bt->atg", moments, fitted)
        by_group = np.tensordot(powers @ inverse, residuals, axes=1)
        return Figures(powers @ fitted, deviations(by_group, tail.count)), rates @ fitted / width


def _supported_powers(moments: Array) -> int:
    for size in range(POWERS, 1, -1):
        if np.linalg.eigvalsh(moments[:size, :size])[0] > SINGULAR * moments[0, 0]:
            return size
    return 1

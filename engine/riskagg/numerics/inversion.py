"""Quantiles of a smooth distribution that has a cdf and no inverse."""

from dataclasses import dataclass

import numpy as np

from riskagg.numerics.arrays import Array, ArrayMap

MOST_STEPS = 200
# A Newton step this short, in log-odds, leaves an error near its square.
LAST_RESIDUAL = 1e-6


@dataclass(frozen=True, eq=False)
class Inverse:
    """Inverts an increasing function from its values and slopes at some nodes.

    Cubic Hermite interpolation between the nodes starts so near the root that one Newton step
    usually ends the search. Points that need more fall back on secant steps inside a bracket.
    """

    function: ArrayMap
    nodes: Array
    levels: Array
    slopes: Array

    def __call__(self, targets: Array) -> Array:
        """Return the roots. Every target must lie between the first and last level."""
        cell = np.clip(np.searchsorted(self.levels, targets) - 1, 0, self.nodes.size - 2)
        low, high = self.nodes[cell], self.nodes[cell + 1]
        guess, run_per_rise = self._interpolate(targets, cell)
        guess = np.clip(guess, low, high)
        residual = self.function(guess) - targets
        roots: Array = np.clip(guess - residual * run_per_rise, low, high)
        rough = ~(np.abs(residual) <= LAST_RESIDUAL)
        if rough.any():
            roots[rough] = self._refine(
                targets[rough], low[rough], high[rough], guess[rough], residual[rough], roots[rough]
            )
        return roots

    def _interpolate(self, targets: Array, cell: Array) -> tuple[Array, Array]:
        rise = self.levels[cell + 1] - self.levels[cell]
        run = self.nodes[cell + 1] - self.nodes[cell]
        # Three times the chord's slope is the most that keeps the cubic monotone.
        left = np.minimum(rise / self.slopes[cell], 3 * run)
        right = np.minimum(rise / self.slopes[cell + 1], 3 * run)
        quadratic = 3 * run - 2 * left - right
        cubic = left + right - 2 * run
        share = (targets - self.levels[cell]) / rise
        value = self.nodes[cell] + share * (left + share * (quadratic + share * cubic))
        return value, (left + share * (2 * quadratic + 3 * share * cubic)) / rise

    def _refine(
        self, targets: Array, low: Array, high: Array, last: Array, residual: Array, point: Array
    ) -> Array:
        roots = point.copy()
        active = np.arange(targets.size)
        for step in range(MOST_STEPS):
            new_residual = self.function(point) - targets
            roots[active] = point
            low = np.where(new_residual < 0, point, low)
            high = np.where(new_residual > 0, point, high)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                secant = point - new_residual * (point - last) / (new_residual - residual)
            # Halving at every fourth step bounds the work where secants crawl.
            usable = (secant > low) & (secant < high) & (step % 4 != 3)
            following = np.where(usable, secant, (low + high) / 2)
            solved = np.abs(new_residual) <= 1e-12 * np.maximum(1, np.abs(targets))
            keep = ~solved & (following > low) & (following < high)
            if not keep.any():
                break
            active, targets, low, high = active[keep], targets[keep], low[keep], high[keep]
            last, residual, point = point[keep], new_residual[keep], following[keep]
        return roots

"""Interpolation tables for maps from a copula's latent value to something costly.

The grid is uniform in asinh(z), which is linear in the centre and logarithmic in the tails. Each
cell holds the cubic through its four nearest nodes. A cell whose fourth differences show that the
cubic misses the tolerance holds NaN instead, as do the two cells that stand for everything outside
the grid. Values that land there come from the exact function, so a kink or an overflow costs time
and never accuracy.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from riskagg.numerics.arrays import Array, ArrayMap
from riskagg.numerics.standard import Distribution

# The grid spans probabilities from 1e-9 to 1 - 1e-9.
GRID_LOG_ODDS = 20.7
CELL_COUNTS = (1024, 4096, 16384)
# A finer grid pays off once more than this share of the draws needs the exact function.
LARGEST_EXACT_SHARE = 2e-3
# The error of a four-point cubic in its middle cell is 3/128 of the fourth difference where the
# map is smooth, and up to 1/6 of it beside a jump.
ERROR_PER_FOURTH_DIFFERENCE = 1 / 6
# Two nodes beyond each end give every cell its fourth differences.
EXTRA_NODES = 2
PROBABILITY_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Grid:
    start: float
    step: float
    log_odds: Array

    @property
    def cell_probabilities(self) -> Array:
        inner = self.log_odds[EXTRA_NODES:-EXTRA_NODES]
        result: Array = np.abs(np.diff(special.expit(inner)))
        return result


@lru_cache(maxsize=32)
def latent_grid(latent: Distribution, cells: int) -> Grid:
    """Return the nodes' log-odds, which all factors with the same latent distribution share."""
    ends = latent.quantile(np.array([-GRID_LOG_ODDS, GRID_LOG_ODDS]))
    start, end = np.sort(np.arcsinh(ends))
    step = (end - start) / cells
    nodes = start + step * np.arange(-EXTRA_NODES, cells + EXTRA_NODES + 1)
    return Grid(float(start), float(step), latent.log_odds(np.sinh(nodes)))


@dataclass(frozen=True, eq=False)
class Table:
    """`function(latent.log_odds(z))`, interpolated. `coefficients` has one row per power."""

    latent: Distribution
    function: ArrayMap
    grid: Grid
    coefficients: Array

    def __call__(self, latent_values: Array) -> Array:
        result = self.interpolate(latent_values)
        if result.size and np.isnan(result.min()):
            missed = np.flatnonzero(np.isnan(result))
            result[missed] = self.function(self.latent.log_odds(latent_values[missed]))
        return result

    def interpolate(self, latent_values: Array) -> Array:
        """Return the cubic's value, or NaN where the table does not hold. This is the hot loop."""
        position = np.arcsinh(latent_values)
        position *= 1 / self.grid.step
        position += 1 - self.grid.start / self.grid.step
        scratch = np.floor(position)
        with np.errstate(invalid="ignore"):
            cell = scratch.astype(np.intp)
            position -= scratch
        result: Array = self.coefficients[3].take(cell, mode="clip")
        for power in (2, 1, 0):
            result *= position
            result += self.coefficients[power].take(cell, mode="clip", out=scratch)
        return result


def tabulate(latent: Distribution, function: ArrayMap, scale: float, tolerance: float) -> Table:
    """Tabulate a monotone function of the log-odds to `tolerance * max(|value|, scale)`."""
    for cells in CELL_COUNTS:
        grid = latent_grid(latent, cells)
        with np.errstate(over="ignore", invalid="ignore"):
            values = function(grid.log_odds)
            coefficients = _cubics(values)
            trusted = _within_tolerance(values, scale, tolerance)
        if grid.cell_probabilities[~trusted].sum() <= LARGEST_EXACT_SHARE:
            break
    padded = np.full((4, cells + 2), np.nan)
    padded[:, 1:-1] = np.where(trusted, coefficients, np.nan)
    return Table(latent, function, grid, padded)


@lru_cache(maxsize=32)
def probability_table(latent: Distribution) -> Table:
    """Tabulate the latent cdf itself, to an absolute `PROBABILITY_TOLERANCE`."""
    return tabulate(latent, special.expit, 1.0, PROBABILITY_TOLERANCE)


def _cubics(values: Array) -> Array:
    before, left, right, after = values[1:-4], values[2:-3], values[3:-2], values[4:-1]
    quadratic = (before - 2 * left + right) / 2
    cubic = (after - before + 3 * (left - right)) / 6
    return np.array([left, right - left - quadratic - cubic, quadratic, cubic])


def _within_tolerance(values: Array, scale: float, tolerance: float) -> Array:
    fourth = np.abs(np.diff(values, 4))
    error = ERROR_PER_FOURTH_DIFFERENCE * np.maximum(fourth[:-1], fourth[1:])
    size = np.minimum(np.abs(values[2:-3]), np.abs(values[3:-2]))
    result: Array = np.isfinite(error) & (error <= tolerance * np.maximum(size, scale))
    return result

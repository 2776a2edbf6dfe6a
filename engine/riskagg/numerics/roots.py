"""Roots of a function of one number."""

from collections.abc import Callable

MOST_STEPS = 200


def find_root(
    function: Callable[[float], float], low: float, high: float, tolerance: float = 1e-12
) -> float:
    """Return the root between two points, or the nearer of them if the sign does not change.

    This is the Illinois method. scipy's solvers would add half a second to every start-up.
    """
    at_low, at_high = function(low), function(high)
    if at_low * at_high >= 0:
        return low if abs(at_low) <= abs(at_high) else high
    for _ in range(MOST_STEPS):
        point = high - at_high * (high - low) / (at_high - at_low)
        value = function(point)
        if value * at_high < 0:
            low, at_low = high, at_high
        else:
            at_low /= 2
        high, at_high = point, value
        if value == 0 or abs(high - low) <= tolerance:
            break
    return high

"""Scrambled Sobol points that are the same on every run."""

from functools import lru_cache

import numpy as np

from riskagg.numerics.arrays import Array

_BITS = 30


@lru_cache(maxsize=64)
def sobol_points(dimension: int, log_count: int, replicate: int) -> Array:
    """Return 2^log_count points strictly inside the unit cube, one row per dimension."""
    # Importing scipy.stats takes half a second, which most processes never need to spend.
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, bits=_BITS, rng=np.random.default_rng(replicate))
    points: Array = np.ascontiguousarray(engine.random_base2(log_count).T) + 0.5 ** (_BITS + 1)
    return points

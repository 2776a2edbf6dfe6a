"""Maximising a log-likelihood, with a check that the answer is a maximum."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from riskagg.numerics.arrays import Array
from riskagg.numerics.search_space import SearchSpace

# Returns the log-likelihood and its gradient at a point of the search space.
Objective = Callable[[Array], tuple[float, Array]]

# A fit has converged when a Newton step promises less log-likelihood than this.
CONVERGED_GAIN = 1e-5
MOST_NEWTON_STEPS = 25
MOST_HALVINGS = 20


@dataclass(frozen=True, eq=False)
class Maximum:
    point: Array
    value: float
    converged: bool


def maximise(objective: Objective, space: SearchSpace, starts: Iterable[Array]) -> Maximum:
    """Climb from every start, then polish the best with Newton steps.

    Quasi-Newton methods can stall and still report success, so their verdict is not used.
    """
    climbs = [_climb(objective, space, start) for start in starts]
    best = max(climbs, key=lambda climb: climb.value)
    return polish(objective, space, best.point)


def polish(objective: Objective, space: SearchSpace, point: Array) -> Maximum:
    lower, upper = space.bounds.T
    value, gradient = objective(point)
    for _ in range(MOST_NEWTON_STEPS):
        step = _newton_step(objective, space, point, gradient)
        if gradient @ step / 2 < CONVERGED_GAIN:
            return Maximum(point, value, converged=True)
        for _ in range(MOST_HALVINGS):
            trial = np.clip(point + step, lower, upper)
            trial_value, trial_gradient = objective(trial)
            if trial_value > value:
                point, value, gradient = trial, trial_value, trial_gradient
                break
            step /= 2
        else:
            break
    return Maximum(point, value, converged=False)


def _climb(objective: Objective, space: SearchSpace, start: Array) -> Maximum:
    start = np.clip(start, *space.bounds.T)
    # L-BFGS-B's first step is as long as the gradient, so scale that to something modest.
    size = max(1.0, 4 * float(np.abs(objective(start)[1]).max()))

    def descent(point: Array) -> tuple[float, Array]:
        value, gradient = objective(point)
        return -value / size, -gradient / size

    options = {"ftol": 1e-13, "gtol": 1e-4 / size, "maxiter": 500}
    found = optimize.minimize(
        descent, start, jac=True, method="L-BFGS-B", bounds=space.bounds, options=options
    )
    return Maximum(found.x, -found.fun * size, converged=False)


def _newton_step(objective: Objective, space: SearchSpace, point: Array, gradient: Array) -> Array:
    """Return an uphill step that leaves alone the coordinates pressed against a limit."""
    lower, upper = space.bounds.T
    free = ~(((point <= lower) & (gradient < 0)) | ((point >= upper) & (gradient > 0)))
    step = np.zeros_like(point)
    if not free.any():
        return step
    hessian = space.differentiate(lambda nearby: objective(nearby)[1], point)[np.ix_(free, free)]
    if not np.isfinite(hessian).all():
        return np.where(free, gradient, 0.0)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    along = directions.T @ gradient[free] / np.maximum(np.abs(curvatures), 1e-6)
    step[free] = directions @ along
    return step

"""The correlation matrix that maximises a Gaussian or t copula's likelihood, for given scores.

With weights w = (df + d) / (df + x' R^-1 x) and S = mean(w x x'), the maximum under a unit diagonal
solves S - R = R diag(m) R for some multipliers m. Fisher scoring on that equation takes a few
steps. Each is uphill, and is shortened until R is positive definite and the likelihood has risen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from riskagg.numerics.arrays import Array
from riskagg.numerics.elliptical_density import Radial

MOST_STEPS = 1000
MOST_HALVINGS = 40
# The search ends when a full step promises less log-likelihood than this.
CONVERGED_GAIN = 1e-7
# Rounding can block the last steps near a singular matrix; this much may then be left.
ACCEPTABLE_GAIN = 1e-4


@dataclass(frozen=True, eq=False)
class CorrelationFit:
    """A correlation matrix and the part of the log-likelihood that depends on it."""

    correlation: Array
    precision: Array
    squared_radii: Array
    value: float
    converged: bool = False


def evaluate(scores: Array, correlation: Array, radial: Radial) -> CorrelationFit | None:
    """Return None where the matrix is not positive definite."""
    # LAPACK is called directly: on small matrices, scipy's wrappers cost more than the work.
    factor, failed = lapack.dpotrf(correlation, lower=True, clean=True)
    if failed:
        return None
    whitening, _ = lapack.dtrtri(factor, lower=True)
    whitened = whitening @ scores
    squared_radii = np.einsum("ij,ij->j", whitened, whitened)
    half_log_determinant = np.log(factor.diagonal()).sum()
    value = radial.log_kernel(squared_radii).sum() - scores.shape[1] * half_log_determinant
    return CorrelationFit(correlation, whitening.T @ whitening, squared_radii, float(value))


def maximise_correlation(
    scores: Array, radial: Radial, start: Array, tolerance: float = CONVERGED_GAIN
) -> CorrelationFit:
    """Climb from the positive definite matrix `start`."""
    current = evaluate(scores, start, radial)
    if current is None:
        raise np.linalg.LinAlgError("the starting correlation matrix is not positive definite")
    for _ in range(MOST_STEPS):
        step, gain = _scoring_step(scores, radial, current)
        better = _line_search(scores, radial, current, step, gain) if gain > tolerance else None
        if better is None:
            break
        current = better
    return replace(current, converged=gain <= max(tolerance, ACCEPTABLE_GAIN))


def _scoring_step(scores: Array, radial: Radial, current: CorrelationFit) -> tuple[Array, float]:
    """Return the change to the matrix, and the gain in log-likelihood that it promises."""
    dimension, count = scores.shape
    correlation, precision = current.correlation, current.precision
    weighted = scores * np.sqrt(radial.weights(current.squared_radii))
    excess = weighted @ weighted.T / count - correlation
    # Strip the diagonal from the excess, and from R itself, in the likelihood's own metric.
    directions = np.array([excess, correlation])
    diagonals = directions.diagonal(axis1=1, axis2=2).T
    *_, multipliers, _ = lapack.dgesv(correlation * correlation, diagonals)
    directions -= (correlation * multipliers.T[:, None, :]) @ correlation
    plain, inflation = directions
    # A t likelihood is flatter along R than across it, so the step is lengthened that way.
    softness = 1 / (radial.df + dimension + 2)
    stiffness = 1 - 2 * softness
    along = (
        softness
        * np.vdot(precision, plain)
        / (stiffness - softness * np.vdot(precision, inflation))
    )
    step = plain + along * inflation
    step = (step + step.T) / (2 * stiffness)
    step.flat[:: dimension + 1] = 0.0
    return step, count * float(np.vdot(precision @ plain, step @ precision)) / 4


def _line_search(
    scores: Array, radial: Radial, current: CorrelationFit, step: Array, gain: float
) -> CorrelationFit | None:
    length = 1.0
    for _ in range(MOST_HALVINGS):
        trial = evaluate(scores, current.correlation + length * step, radial)
        # Asking for a fair part of the promised gain stops a step from swinging across the peak.
        if trial is not None and trial.value - current.value > length * gain / 2:
            return trial
        length /= 2
    return None

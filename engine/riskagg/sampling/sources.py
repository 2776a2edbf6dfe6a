"""Blocks of latent values and their weights, by each sampling method."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from riskagg.copulas.base import Copula
from riskagg.copulas.conditional.event import choose
from riskagg.copulas.normal_form import NormalForm
from riskagg.model import BLOCK_SIZE, Simulation
from riskagg.numerics.arrays import Array
from riskagg.numerics.streams import block_generator
from riskagg.sampling.quasi import SobolPoints
from riskagg.sampling.tilt import Draws, Tilt

Method = Literal["plain", "sobol", "importance"]
# From a block's number. Without weights, all are 1.
Source = Callable[[int], tuple[Array, Array | None]]

# A copula takes at most this many variates per factor, and a few more.
VARIATES_PER_FACTOR = 3
FURTHER_VARIATES = 5


def supports(copula: Copula, method: Method) -> bool:
    if method == "plain" or copula.normal_form is not None:
        return True
    return method == "sobol" and copula.draws_by_column


def plain_source(simulation: Simulation) -> Source:
    return lambda block: (simulation.latent_values(block), None)


def importance_source(form: NormalForm, tilt: Tilt, seed: int) -> Source:
    def source(block: int) -> tuple[Array, Array]:
        draws = tilt.draw(form, block_generator(seed, block), BLOCK_SIZE)
        return draws.latent_values(form), tilt.weights(form, draws)

    return source


def sobol_source(simulation: Simulation, direction: Array | None) -> Source:
    """Under a normal form, the best-spread coordinate is turned to the `direction` of loss."""
    copula = simulation.model.copula
    dimension = VARIATES_PER_FACTOR * copula.dimension + FURTHER_VARIATES
    points = SobolPoints(simulation.seed, dimension, simulation.scenarios)
    form, draw = copula.normal_form, copula.draw
    if form is not None and direction is not None:
        draw = partial(_draw_turned, form, _mirror(direction))
    return lambda block: (draw(points.variates(block), BLOCK_SIZE), None)


def _mirror(direction: Array) -> Array:
    """Return the normal of the mirror that turns the first axis along the direction."""
    normal = direction.copy()
    normal[0] += math.copysign(1, normal[0])
    result: Array = normal / np.linalg.norm(normal)
    return result


def _draw_turned(form: NormalForm, mirror: Array, variates: Any, count: int) -> Array:
    regimes, mixing = np.zeros(count, dtype=int), np.ones(count)
    if form.weights.size > 1:
        regimes = choose(variates, np.cumsum(form.weights), count)
    if math.isfinite(form.df):
        mixing = variates.standard_gamma(form.df / 2, count) / (form.df / 2)
    normals = variates.standard_normal((form.normal_count, count))
    normals -= np.outer(2 * mirror, mirror @ normals)
    return Draws(regimes, normals, mixing).latent_values(form)

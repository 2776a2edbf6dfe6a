"""A model, margins and a copula, and the scenarios that it generates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskagg.copulas.base import Copula
from riskagg.errors import InputError, listed
from riskagg.margins.base import Margin
from riskagg.numerics.arrays import Array, ArrayMap
from riskagg.numerics.streams import block_generator, split_evenly

# Scenarios per random stream. A row of this length and its work arrays fit a core's cache.
# Changing it changes every simulated figure.
BLOCK_SIZE = 8192


def factor_index(names: Sequence[str], name: str, pointer: str) -> int:
    if name not in names:
        raise InputError(f"There is no factor '{name}'. The factors are {listed(names)}.", pointer)
    return names.index(name)


def split_into_chunks(scenarios: int, most_per_chunk: int) -> list[range]:
    """Return the numbers of the blocks that each chunk simulates."""
    return split_evenly(-(-scenarios // BLOCK_SIZE), most_per_chunk // BLOCK_SIZE)


@dataclass(frozen=True, eq=False)
class Model:
    names: tuple[str, ...]
    margins: tuple[Margin, ...]
    copula: Copula

    @property
    def dimension(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Simulation:
    """The first `scenarios` scenarios of a model and seed, for the listed `factors`.

    A scenario does not depend on how many are asked for, or on which factors are.
    """

    model: Model
    seed: int
    scenarios: int
    factors: Sequence[int]

    @cached_property
    def _maps(self) -> list[ArrayMap]:
        latents = self.model.copula.latents()
        return [self.model.margins[index].fast_quantile(latents[index]) for index in self.factors]

    def rows(self, block: int) -> Iterator[Array]:
        """Yield one block's values factor by factor, so that each is used while in the cache."""
        count = min(BLOCK_SIZE, self.scenarios - block * BLOCK_SIZE)
        latent_values = self.model.copula.draw(block_generator(self.seed, block), BLOCK_SIZE)
        for factor, to_values in zip(self.factors, self._maps, strict=True):
            with np.errstate(over="ignore"):
                values = to_values(latent_values[factor, :count])
            yield values

"""A model, margins and a copula, and the scenarios that it generates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from riskagg.callbacks import Progress
from riskagg.copulas.base import Copula
from riskagg.copulas.conditional.event import Sampler
from riskagg.errors import InputError
from riskagg.margins.base import Margin
from riskagg.numerics.arrays import Array, ArrayMap
from riskagg.numerics.streams import block_generator, split_evenly
from riskagg.phrases import listed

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

    A scenario does not depend on how many are asked for, or on which factors are. Given a stress
    scenario, `conditional` draws in place of the copula, and `pinned` factors keep their values.
    """

    model: Model
    seed: int
    scenarios: int
    factors: Sequence[int]
    conditional: Sampler | None = None
    pinned: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def _maps(self) -> list[ArrayMap]:
        return [self._map(factor) for factor in self.factors]

    @cached_property
    def _sampler(self) -> Sampler:
        return self.conditional or self.model.copula.sampler()

    @cached_property
    def _reads_ahead(self) -> bool:
        return all(factor >= row for row, factor in enumerate(self.factors))

    def _map(self, factor: int) -> ArrayMap:
        if factor in self.pinned:
            return partial(np.full_like, fill_value=self.pinned[factor])
        return self.model.margins[factor].fast_quantile(self._sampler.latents[factor])

    def blocks(self, blocks: range, progress: Progress) -> Iterator[Array]:
        """Yield each block's values, reporting the share that is done before each."""
        for done, block in enumerate(blocks):
            progress(done / len(blocks))
            count = min(BLOCK_SIZE, self.scenarios - block * BLOCK_SIZE)
            yield self.values(self.latent_values(block)[:, :count])

    def latent_values(self, block: int) -> Array:
        return self._sampler.draw(block_generator(self.seed, block), BLOCK_SIZE)

    def values(self, latent_values: Array) -> Array:
        """Return a row for each of `factors`, from a row for each of the model's.

        Where it can, it writes over `latent_values`, as a second array would not fit the cache.
        """
        values = latent_values[: len(self.factors)]
        if not (values.flags.writeable and self._reads_ahead):
            values = np.empty(values.shape)
        with np.errstate(over="ignore"):
            for row, factor, to_values in zip(values, self.factors, self._maps, strict=True):
                row[:] = to_values(latent_values[factor])
        return values

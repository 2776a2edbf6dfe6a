"""One pass over a simulation's scenarios, and what it adds up."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from riskagg.callbacks import Progress
from riskagg.errors import InputError
from riskagg.model import BLOCK_SIZE, Simulation
from riskagg.numerics.arrays import Array
from riskagg.risk.allocation import Band
from riskagg.risk.figures import covering_columns, group_sums, take_columns
from riskagg.risk.loss_curve import LossGrid
from riskagg.risk.tail_tally import TailTally
from riskagg.risk.terms import LossTerms, Sparse
from riskagg.sampling.sources import Source

# A block is cut into batches with at most this many values of terms or books: 8 MB.
VALUES_PER_BATCH = 1_000_000
GATHERED_VALUES = 100_000


class _Sifted(NamedTuple):
    """The scenarios of a batch that may reach a tail, and the sums over all its scenarios."""

    terms: Array
    losses: Array
    weights: Array
    groups: Array
    term_sums: Array
    signs: Array
    cells: Array


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums by group. `signs` has the weight of all scenarios, and that of the losing ones.

    `cells` has the weight in each cell of the loss grid, once there is one.
    """

    tails: TailTally
    allocation: Array
    term_sums: Array
    signs: Array
    cells: Array

    @classmethod
    def merge(cls, tallies: Iterable["Tally"]) -> "Tally":
        rest = iter(tallies)
        first = next(rest)
        totals, kept = [item.copy() for item in first._sums], [first.tails.kept]
        for tally in rest:
            kept.append(tally.tails.kept)
            with np.errstate(over="ignore", invalid="ignore"):
                for total, addend in zip(totals, tally._sums, strict=True):
                    total += addend
        return cls(TailTally(totals[0], np.hstack(kept)), *totals[1:])

    @property
    def _sums(self) -> list[Array]:
        return [self.tails.sums, self.allocation, self.term_sums, self.signs, self.cells]


@dataclass(frozen=True, eq=False)
class Survey:
    """`bands`, if any, are one per level."""

    simulation: Simulation
    source: Source
    terms: LossTerms
    books: Sparse
    averages_terms: bool
    count: int
    groups: int
    brackets: Array
    bands: list[Band]
    grid: LossGrid | None

    def tally(self, blocks: range, progress: Progress) -> Tally:
        _keep_freed_memory()
        return Tally.merge(self._tallies(self._batches(blocks, progress)))

    def _tallies(self, batches: Iterable[tuple[Array, Array]]) -> Iterator[Tally]:
        """Few scenarios of a batch reach a tail, so they are gathered until there are many."""
        gathered: list[_Sifted] = []
        for values, weights in batches:
            gathered.append(self._sift(values, weights))
            if sum(item.terms.size + item.losses.size for item in gathered) >= GATHERED_VALUES:
                yield self._tally(gathered)
                gathered = []
        if gathered:
            yield self._tally(gathered)

    def _batches(self, blocks: range, progress: Progress) -> Iterator[tuple[Array, Array]]:
        # Each batch starts in group 0.
        width = self.groups * max(1, VALUES_PER_BATCH // max(self.books.shape) // self.groups)
        for done, block in enumerate(blocks):
            progress(done / len(blocks))
            latent_values, weights = self.source(block)
            weights = np.ones(BLOCK_SIZE) if weights is None else weights
            # The last block is rounded up to whole turns of the groups, with no weight on the rest.
            count = min(BLOCK_SIZE, self.count - block * BLOCK_SIZE)
            weights[count:], end = 0, -(-count // self.groups) * self.groups
            values = self.simulation.values(latent_values[:, :end])
            for start in range(0, end, width):
                columns = slice(start, min(start + width, end))
                yield values[:, columns], weights[columns]

    @cached_property
    def _floors(self) -> Array:
        """Return, for each book, the loss below which a scenario is of no use to any level."""
        floors: Array = self.brackets[:, :, 0].min(axis=0)
        floors[0] = min([floors[0], *(band.lowest for band in self.bands)])
        return floors[:, None]

    def _sift(self, values: Array, weights: Array) -> _Sifted:
        terms = np.ascontiguousarray(self.terms.evaluate(values))
        losses = self.books @ terms
        if np.isnan(losses.min()):
            raise overflow("The portfolio's loss")
        columns = covering_columns((losses >= self._floors).any(axis=0))
        signs = np.array([np.ones(weights.size), losses[0] > 0])
        return _Sifted(
            take_columns(terms if self.bands else terms[:0], columns),
            take_columns(losses, columns),
            weights[columns],
            np.arange(weights.size)[columns] % self.groups,
            group_sums(terms if self.averages_terms else terms[:0], weights),
            group_sums(signs, weights, self.groups),
            self.grid.masses(losses[0], weights) if self.grid else np.empty(0),
        )

    def _tally(self, gathered: list[_Sifted]) -> Tally:
        *by_scenario, term_sums, signs, cells = zip(*gathered, strict=True)
        terms, losses, weights, groups = (
            np.hstack(item) if len(item) > 1 else item[0] for item in by_scenario
        )
        with np.errstate(over="ignore", invalid="ignore"):
            return Tally(
                TailTally.of(losses, weights, groups, self.groups, self.brackets),
                np.array([band.sums(terms, losses[0], weights) for band in self.bands]),
                np.sum(term_sums, axis=0),
                np.sum(signs, axis=0),
                np.sum(cells, axis=0),
            )


@cache
def _keep_freed_memory() -> None:
    """Once it has freed an array this large, glibc stops handing smaller ones back to the system.

    Each block's arrays would otherwise be paged in afresh, which takes up to a fifth of the time.
    """
    np.empty(3_000_000)


def overflow(subject: str) -> InputError:
    return InputError(
        f"{subject} is too large for a floating-point number. Check the units of the margins and "
        f"positions: a log return or a change in yield must be a fraction, not a percentage.",
        "/positions",
    )

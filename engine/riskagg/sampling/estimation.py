"""The passes that estimate the tails of a portfolio and its units under one model.

Each pass is 16 or 64 times as long as the one before, which tells it where to look. So the last
keeps few losses, can allocate as it goes, and knows how long it must be for a wanted error. The
shorter ones add up to a fifteenth to the work.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from riskagg.callbacks import Heartbeat, Progress
from riskagg.model import BLOCK_SIZE, Simulation, split_into_chunks
from riskagg.numerics.arrays import Array
from riskagg.risk.allocation import SUMS_PER_TERM, Band
from riskagg.risk.figures import FEW_GROUPS, MANY_GROUPS
from riskagg.risk.loss_curve import LossGrid
from riskagg.risk.tail import EVERYTHING, Tail
from riskagg.risk.tail_tally import SUMS
from riskagg.risk.terms import LossTerms, Sparse
from riskagg.sampling import sources
from riskagg.sampling.findings import Findings
from riskagg.sampling.goal import THICKEST_TILTED_TAIL, Goal
from riskagg.sampling.lengths import last_pilot, next_count, rung
from riskagg.sampling.sources import Method, Source
from riskagg.sampling.survey import Survey, Tally, overflow
from riskagg.sampling.tilt import Tilt
from riskagg.sampling.tilt_search import MOST_UNITS, UNTILTED_SHARE_WITH_UNITS, TiltSearch

# The first pass keeps all its losses: at most this many per book, and this many in all.
MOST_FIRST_SCENARIOS = 2 * BLOCK_SIZE
MOST_FIRST_LOSSES = 1_000_000
# About half a second's work, in values of factors.
VALUES_PER_CHUNK = 12_000_000
# Chunks are made longer where their stored sums would pass this many numbers: 200 MB.
MOST_STORED_VALUES = 25_000_000
# After this many misses, a bracket is left open on the side that missed.
MOST_MISSES = 2
MOST_FINELY_GROUPED_TAILS = 64
MOST_TAILS_FOR_LONG_STEP = 8


@dataclass(frozen=True, eq=False)
class Pass:
    """`bands` has a centre and a half-width per level, or is empty.

    `is_repeat` says that they come from these very scenarios. `misses` counts failed brackets.
    """

    method: Method
    count: int
    brackets: Array
    bands: Array = field(default_factory=lambda: np.empty((0, 2)))
    tilt: Tilt | None = None
    direction: Array | None = None
    grid: LossGrid | None = None
    is_repeat: bool = False
    misses: int = 0

    @property
    def band_list(self) -> list[Band]:
        return [Band(*row) for row in self.bands.tolist()]


@dataclass(frozen=True, eq=False)
class Estimation:
    """The first row of `books` is the whole portfolio. `averages_terms` asks for their means."""

    simulation: Simulation
    terms: LossTerms
    books: Sparse
    goal: Goal
    averages_terms: bool = False

    def scout(self, progress: Progress) -> Pass | Findings:
        """Choose the method, and run the passes that are too short to share out."""
        method = self.goal.first_method(self.simulation)
        step: Pass | Findings = self._first_pass(method, partial(progress, 0))
        while isinstance(step, Pass) and len(chunks := self.chunks(step)) == 1:
            step = self.advance(step, [self.tally(step, chunks[0], lambda _: progress(0))])
        return step

    def chunks(self, step: Pass) -> list[range]:
        # A term or a coefficient costs about a tenth of what a factor does.
        lesser = self.terms.count + self.books.nnz + self._tails_followed
        work = self.simulation.model.dimension + 2 + lesser // 10
        stored = len(SUMS) * self._tails_followed * self._groups(step)
        stored += len(step.bands) * SUMS_PER_TERM * FEW_GROUPS * self.terms.count
        longest = max(
            VALUES_PER_CHUNK // work, step.count * stored // MOST_STORED_VALUES + BLOCK_SIZE
        )
        return split_into_chunks(step.count, longest)

    def is_last(self, step: Pass) -> bool:
        """Whether the pass is expected to be."""
        return step.count == self.simulation.scenarios

    def tally(self, step: Pass, blocks: range, progress: Progress) -> Tally:
        survey = Survey(
            self.simulation,
            self._source(step),
            self.terms,
            self.books,
            self.averages_terms,
            step.count,
            self._groups(step),
            step.brackets,
            step.band_list,
            step.grid,
        )
        return survey.tally(blocks, progress)

    def advance(self, step: Pass, tallies: Iterable[Tally]) -> Pass | Findings:
        tally = Tally.merge(tallies)
        tails = tally.tails.tails(
            self.goal.levels, step.brackets, step.count, step.tilt is not None
        )
        if not all(tail.is_covered for row in tails for tail in row):
            widen = partial(_covering_bracket, is_open=step.misses >= MOST_MISSES)
            return replace(step, brackets=_brackets(tails, widen), misses=step.misses + 1)
        whole = [row[0] for row in tails]
        if not all(np.isfinite(tail.value_at_risk.values) for row in tails for tail in row):
            raise overflow("The loss at the level")
        if step.tilt is not None and self.goal.rejects_tilt(whole):
            return self._first_pass("plain", lambda: None)
        return self._conclude(step, tally, tails)

    def _conclude(
        self, step: Pass, tally: Tally, tails: Sequence[Sequence[Tail]]
    ) -> Pass | Findings:
        """Return the findings, or a pass that is longer or allocates better."""
        whole, tail_counts = [row[0] for row in tails], self._tail_counts(step, tails)
        cap, thinnest = self.simulation.scenarios, float(tail_counts.min())
        count = next_count(self.goal, cap, self._last_pilot, whole, thinnest)
        grid = step.grid or LossGrid.of(whole[-1])
        bands = self._next_bands(step, count, tally, whole)
        if count == step.count and bands == step.band_list:
            cells = tally.cells if step.grid else grid.masses(whole[-1].losses, whole[-1].weights)
            return Findings.of(
                step.method, tally, tails, bands, tail_counts, grid.curve(cells, count)
            )
        return replace(
            step,
            count=count,
            brackets=_brackets(tails, Tail.next_bracket),
            bands=np.array([[band.centre, band.half_width] for band in bands]).reshape(-1, 2),
            grid=grid,
            is_repeat=count == step.count,
            misses=0,
        )

    def _next_bands(
        self, step: Pass, count: int, tally: Tally, whole: Sequence[Tail]
    ) -> list[Band]:
        """Return the pass's own bands if its allocation stands."""
        may_be_last = count == self.simulation.scenarios or self.goal.relative_error is not None
        if not (self.goal.allocate and may_be_last):
            return []
        is_bumpy = self._is_bumpy
        if count != step.count or not step.band_list:
            return [Band.around(tail, count / step.count, is_bumpy) for tail in whole]
        with np.errstate(over="ignore", invalid="ignore"):
            return [
                (band.narrowed(sums, tail) or band)
                if step.is_repeat or band.suits(tail, is_bumpy)
                else Band.around(tail, 1, is_bumpy)
                for band, sums, tail in zip(step.band_list, tally.allocation, whole, strict=True)
            ]

    def _tail_counts(self, step: Pass, tails: Sequence[Sequence[Tail]]) -> Array:
        """A unit with no components of its own can count on the untilted draws alone."""
        counts = np.array([[tail.effective_count for tail in row] for row in tails])
        if step.tilt is not None:
            counts[:, 1 + MOST_UNITS :] = [
                [UNTILTED_SHARE_WITH_UNITS * row[0].smaller_mass] for row in tails
            ]
        return counts

    @property
    def _tails_followed(self) -> int:
        return int(len(self.goal.levels) * self.books.shape[0])

    @property
    def _last_pilot(self) -> int:
        """A long step keeps twice the losses, and places a narrow band too roughly."""
        allows_long_step = self._tails_followed <= MOST_TAILS_FOR_LONG_STEP and not self._is_bumpy
        return last_pilot(self.goal, self.simulation.scenarios, allows_long_step)

    @property
    def _is_bumpy(self) -> bool:
        """An empirical copula's tail is a few points, each with a mix of losses of its own."""
        return self.simulation.model.copula.point_count is not None

    def _groups(self, step: Pass) -> int:
        is_crowded = self._tails_followed > MOST_FINELY_GROUPED_TAILS
        return FEW_GROUPS if step.method == "sobol" or is_crowded else MANY_GROUPS

    def _first_pass(self, method: Method, heartbeat: Heartbeat) -> Pass:
        levels, books = len(self.goal.levels), self.books.shape[0]
        most = min(MOST_FIRST_SCENARIOS, max(FEW_GROUPS, MOST_FIRST_LOSSES // self._tails_followed))
        brackets = np.broadcast_to(EVERYTHING, (levels, books, 2))
        cap = self.simulation.scenarios
        first = Pass(method, cap if cap <= most else rung(self._last_pilot, most), brackets)
        form = self.simulation.model.copula.normal_form
        if method == "plain" or form is None:
            return first
        tails = [min(tail, THICKEST_TILTED_TAIL) for tail in self.goal.tail_probabilities]
        search = TiltSearch(self.simulation, form, self.terms, self.books, sorted(set(tails)))
        if method == "sobol":
            return replace(first, direction=search.main_direction())
        return replace(first, tilt=search.search(heartbeat))

    def _source(self, step: Pass) -> Source:
        form = self.simulation.model.copula.normal_form
        if form is not None and step.tilt is not None:
            return sources.importance_source(form, step.tilt, self.simulation.seed)
        if step.method == "sobol":
            return sources.sobol_source(self.simulation, step.direction)
        return sources.plain_source(self.simulation)


def _covering_bracket(tail: Tail, is_open: bool) -> tuple[float, float]:
    return tail.bracket if tail.is_covered else tail.wider_bracket(is_open)


def _brackets(
    tails: Sequence[Sequence[Tail]], choose: Callable[[Tail], tuple[float, float]]
) -> Array:
    return np.array([[choose(tail) for tail in row] for row in tails])

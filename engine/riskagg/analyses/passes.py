"""Several estimations, run side by side as the passes of one job."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import islice

import numpy as np

from riskagg.analyses.base import Part, Plan
from riskagg.analyses.packing import pack, unpack
from riskagg.callbacks import Progress
from riskagg.numerics.arrays import Array
from riskagg.sampling.estimation import Estimation, Pass
from riskagg.sampling.findings import Findings
from riskagg.sampling.survey import Tally

Step = Pass | Findings

# Shares of the progress that is left.
SHORT_PASS_SHARE = 0.05
LAST_PASS_SHARE = 0.95
OPEN_ENDED_SHARE = 0.5


class Passes:
    """`estimation` builds one by its number, when a worker first needs it.

    The passes take up the job's progress until `end`.
    """

    def __init__(self, count: int, estimation: Callable[[int], Estimation], end: float = 1) -> None:
        self._count, self._estimation, self._end = count, cache(estimation), end

    def plan(self) -> Plan:
        return Plan(self._count, progress=(0.0, SHORT_PASS_SHARE * self._end))

    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part:
        if plan.stage == 0:
            return Part(_pack_step(self._estimation(chunk).scout(progress), chunk))
        number, step, blocks = next(islice(self._tasks(self._steps(plan)), chunk, None))
        return Part(pack(self._estimation(number).tally(step, blocks, progress), "tally"))

    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | list[Findings]:
        if plan.stage == 0:
            steps = [_unpack_step(part.arrays, number) for number, part in enumerate(parts)]
            return self._next(plan, steps, SHORT_PASS_SHARE * self._end)
        tallies = (unpack(Tally, part.arrays, "tally") for part in parts)
        steps = self._steps(plan)
        for number, step in enumerate(steps):
            if isinstance(step, Pass):
                estimation = self._estimation(number)
                steps[number] = estimation.advance(
                    step, islice(tallies, len(estimation.chunks(step)))
                )
        return self._next(plan, steps, float(plan.carried.arrays["progress"]))

    def _steps(self, plan: Plan) -> list[Step]:
        return [_unpack_step(plan.carried.arrays, number) for number in range(self._count)]

    def _tasks(self, steps: Iterable[Step]) -> Iterator[tuple[int, Pass, range]]:
        for number, step in enumerate(steps):
            if isinstance(step, Pass):
                yield from (
                    (number, step, blocks) for blocks in self._estimation(number).chunks(step)
                )

    def _next(self, plan: Plan, steps: list[Step], done: float) -> Plan | list[Findings]:
        tasks = list(self._tasks(steps))
        if not tasks:
            return [step for step in steps if isinstance(step, Findings)]
        share = max(self._share(self._estimation(number), step) for number, step, _ in tasks)
        reached = done + (self._end - done) * share
        arrays = {"progress": np.array(reached)}
        for number, step in enumerate(steps):
            arrays |= _pack_step(step, number)
        return Plan(len(tasks), plan.stage + 1, Part(arrays), (done, reached))

    @staticmethod
    def _share(estimation: Estimation, step: Pass) -> float:
        if estimation.is_last(step):
            return LAST_PASS_SHARE
        return SHORT_PASS_SHARE if estimation.goal.relative_error is None else OPEN_ENDED_SHARE


def _pack_step(step: Step, number: int) -> dict[str, Array]:
    return pack(step, f"pass {number}" if isinstance(step, Pass) else f"findings {number}")


def _unpack_step(arrays: Mapping[str, Array], number: int) -> Step:
    if f"pass {number}" in arrays:
        return unpack(Pass, arrays, f"pass {number}")
    return unpack(Findings, arrays, f"findings {number}")

"""What every job kind provides: plan, run one chunk, combine.

All three steps are pure, so a chunk can be run again, anywhere, with the same result.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from riskagg.analyses.cost import Cost
from riskagg.analyses.schema.common import Request, Result
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model import ModelDocument
from riskagg.callbacks import Progress
from riskagg.errors import Notice
from riskagg.numerics.arrays import Array

RequestType = TypeVar("RequestType", bound=Request)

# The array under this key, in each chunk's part, is a piece of the job's download.
SCENARIOS = "scenarios"


@dataclass(frozen=True, eq=False)
class Part:
    """What one step hands to the next: named arrays and a JSON text."""

    arrays: Mapping[str, Array] = field(default_factory=dict)
    document: str = ""


@dataclass(frozen=True, eq=False)
class Plan:
    """One pass: how many chunks it has, what they all start from, and its share of the progress."""

    chunks: int
    stage: int = 0
    carried: Part = field(default_factory=Part)
    progress: tuple[float, float] = (0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Outcome:
    """`scenario_columns` is set when the last pass's parts are to be kept for download.

    `exhibits` are small arrays that are kept for the report's charts.
    """

    result: Result
    notices: Sequence[Notice] = ()
    models: Sequence[ModelDocument] = ()
    scenario_columns: Sequence[str] = ()
    exhibits: Mapping[str, Array] = field(default_factory=dict)


class Analysis(ABC, Generic[RequestType]):
    """A request, resolved once. The constructor refuses what it can, and does no heavy work."""

    kind: ClassVar[str]
    title: ClassVar[str]
    assumptions: ClassVar[Sequence[str]]
    request_type: ClassVar[type[Request]]
    result_type: ClassVar[type[Result]]
    example: ClassVar[dict[str, Any]]

    @abstractmethod
    def __init__(self, request: RequestType, inputs: Inputs) -> None: ...

    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def plan(self) -> Plan:
        """Return the first pass. It depends on the request alone, never on the workers."""

    @abstractmethod
    def run(self, plan: Plan, chunk: int, progress: Progress) -> Part: ...

    @abstractmethod
    def combine(self, plan: Plan, parts: Iterable[Part]) -> Plan | Outcome:
        """Merge a pass's parts, which come once and in order, into the result or the next pass."""

"""Keeping work off the event loop."""

import gc
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from anyio import BrokenWorkerProcess, to_process, to_thread

from riskagg.errors import InputError

Arguments = TypeVarTuple("Arguments")
Value = TypeVar("Value")

# Parsing holds Python's global lock, so a thread would still stall the loop. From about this many
# bytes the stall outweighs the cost of a helper process.
PROCESS_FROM_BYTES = 2_000_000


async def offload(
    size: int, function: Callable[[*Arguments], Value], *arguments: *Arguments
) -> Value:
    """Run `function` on input of `size` bytes: in a thread if small, else in a helper process."""
    if size < PROCESS_FROM_BYTES:
        return await to_thread.run_sync(function, *arguments)
    try:
        return await to_process.run_sync(
            _without_collection, function, *arguments, cancellable=True
        )
    except BrokenWorkerProcess:
        raise InputError(
            "Reading this ended the helper process. It may be damaged, or too large for the memory."
        ) from None


def _without_collection(function: Callable[[*Arguments], Value], *arguments: *Arguments) -> Value:
    """Python's cycle collector would take half the time of reading a million rows."""
    gc.disable()
    try:
        return function(*arguments)
    finally:
        gc.enable()

"""Keeping a lease alive while its chunk runs."""

import logging
import threading
from types import TracebackType
from typing import Self

from redis import RedisError

from riskagg_worker.store.chunks import ChunkStore, Lease

logger = logging.getLogger(__name__)

# Each renewal also reports progress and learns of a cancellation, so it is far more frequent
# than the lease alone would need.
RENEWAL_SECONDS = 0.4


class WorkWithdrawnError(Exception):
    """The job has ended, or the chunk has gone to another worker."""


class LeaseKeeper:
    """Renews from a thread, so that one long numerical call does not lose the lease."""

    def __init__(self, chunks: ChunkStore, lease: Lease) -> None:
        self._chunks = chunks
        self._lease = lease
        self._share_done = 0.0
        self._withdrawn = False
        self._finished = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._renew_until_finished, name="lease", daemon=True).start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._finished.set()

    def progress(self, share_done: float) -> None:
        """Note how far the chunk is, and stop it if it is no longer wanted."""
        self._share_done = share_done
        if self._withdrawn:
            raise WorkWithdrawnError

    def _renew_until_finished(self) -> None:
        while not self._withdrawn and not self._finished.wait(RENEWAL_SECONDS):
            try:
                self._withdrawn = not self._chunks.renew(self._lease, self._share_done)
            except RedisError as error:
                # Redis may be back before the lease lapses, so the work goes on.
                logger.warning("Could not renew the lease on %s: %s", self._lease.ticket, error)

"""What the routes share: the store, the queue and the settings."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from riskagg_service.api.waiting import JobWaiter
from riskagg_service.settings import Settings
from riskagg_worker.delivery import create_celery, publish
from riskagg_worker.store import Store
from riskagg_worker.store.connection import Connection
from riskagg_worker.store.records import Ticket


class Backend:
    """Nothing connects until it is used, so the API starts before Redis does."""

    def __init__(self, settings: Settings, redis_url: str) -> None:
        self.settings = settings
        self.store = Store(Connection(redis_url))
        self.waiter = JobWaiter(redis_url, self.store.jobs)
        self._celery = create_celery(redis_url)

    def publish(self, tickets: Sequence[Ticket]) -> None:
        publish(self._celery, tickets)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Shared = Annotated[Backend, Depends(_backend)]


async def _body(request: Request, backend: Shared) -> bytes:
    """Read the body raw: FastAPI would parse it on the event loop."""
    limit = backend.settings.max_body_bytes
    too_large = HTTPException(
        413, f"The body is over the limit of {limit:,} bytes (max_body_bytes)."
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "Send the body uncompressed, with no Content-Encoding.")
    pieces, size = [], 0
    async for piece in request.stream():
        size += len(piece)
        if size > limit:
            raise too_large
        pieces.append(piece)
    return b"".join(pieces)


RawBody = Annotated[bytes, Depends(_body)]

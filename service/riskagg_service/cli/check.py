"""`riskagg check`: a container's health check. Each function returns what is wrong, or None."""

import socket

import httpx

from riskagg_service.settings import Settings

TIMEOUT_SECONDS = 5.0
LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def api_trouble(settings: Settings) -> str | None:
    host = LOOPBACK_OF_WILDCARD.get(settings.host, settings.host)
    url = httpx.URL(scheme="http", host=host, port=settings.port, path="/healthz")
    try:
        httpx.get(url, timeout=TIMEOUT_SECONDS, trust_env=False).raise_for_status()
    except httpx.HTTPError as error:
        return f"The API does not answer at {url}: {error}"
    return None


def worker_trouble(redis_url: str) -> str | None:
    # The store brings in the whole engine, which the API's check has no need to load.
    from redis import RedisError

    from riskagg_worker.store import Store
    from riskagg_worker.store.connection import Connection

    try:
        slots = Store(Connection(redis_url)).chunks.count_slots(socket.gethostname())
    except RedisError as error:
        return f"Redis does not answer: {error}"
    return None if slots else "No worker on this host has a live heartbeat."

"""The Redis client, and the Lua functions that it calls."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

PREFIX = "riskagg:"
FORMAT_VERSION = 1
# A frozen Redis must turn into an error while a caller is still waiting.
SOCKET_TIMEOUT_SECONDS = 3.0

_LUA_FILES = ("prelude", "resources", "jobs", "chunks", "reconcile", "dispatch")


class UnknownFormatError(Exception):
    """A record was written by a later version."""


def check_format(version: bytes | int, subject: str) -> None:
    if int(version) != FORMAT_VERSION:
        raise UnknownFormatError(
            f"{subject} is stored in format {int(version)}, and this version of riskagg reads "
            f"format {FORMAT_VERSION}. Upgrade riskagg."
        )


@dataclass(frozen=True)
class Page:
    """Ids, newest first, and where the next page starts."""

    ids: Sequence[str]
    next_cursor: str | None


class Connection:
    def __init__(self, url: str) -> None:
        self.client: Any = redis.Redis.from_url(
            url,
            socket_timeout=SOCKET_TIMEOUT_SECONDS,
            socket_connect_timeout=SOCKET_TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), retries=0),
            protocol=2,
        )
        folder = resources.files(__package__) / "lua"
        sources = [(folder / f"{name}.lua").read_text(encoding="utf-8") for name in _LUA_FILES]
        constants = f"local PREFIX, FORMAT_VERSION = '{PREFIX}', {FORMAT_VERSION}"
        self._script = self.client.register_script("\n".join([constants, *sources]))

    def call(self, function: str, *arguments: str | bytes | float) -> Any:
        """Run one of the functions that the Lua files add to their table `api`."""
        return self._script(args=[function, *arguments])

    def page(self, index: str, cursor: str | None, limit: int) -> Page:
        start = "+inf" if cursor is None else f"({cursor}"
        rows = self.client.zrevrangebyscore(
            PREFIX + index, start, "-inf", start=0, num=limit + 1, withscores=True
        )
        next_cursor = str(int(rows[limit - 1][1])) if len(rows) > limit else None
        return Page([member.decode() for member, _ in rows[:limit]], next_cursor)

"""Parameters and responses that several routes share."""

from collections.abc import Mapping
from typing import Annotated, Any

from fastapi import Header, Path, Query, Response

from riskagg.analyses.schema.common import Schema
from riskagg.analyses.schema.inputs import ResourceKind
from riskagg_service.api.backend import Backend
from riskagg_service.api.waiting import LONGEST_WAIT_SECONDS

JSON = "application/json"

Id = Annotated[str, Path(alias="id")]
Prefer = Annotated[
    str | None,
    Header(
        alias="Prefer",
        description=f"`wait=N` holds the answer until the job ends, for up to N seconds "
        f"({LONGEST_WAIT_SECONDS:g} at most).",
    ),
]
Cursor = Annotated[
    str | None, Query(pattern=r"^[0-9]{1,15}$", description="`next_cursor` of the page before.")
]
Limit = Annotated[int, Query(ge=1, le=1000, description="Items per page.")]
DEFAULT_LIMIT = 100


def json_response(
    content: Schema | bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    body = content if isinstance(content, bytes) else content.model_dump_json()
    return Response(body, status, headers, JSON)


def resource_page(
    backend: Backend, kind: ResourceKind, cursor: str | None, limit: int
) -> dict[str, Any]:
    resources = backend.store.resources
    page = resources.page(kind, cursor, limit)
    summaries = (resources.summary(kind, identifier) for identifier in page.ids)
    return {"items": [item for item in summaries if item], "next_cursor": page.next_cursor}

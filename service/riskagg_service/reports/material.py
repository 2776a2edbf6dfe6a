"""What a report is made from. The API gathers it, and a helper process draws it."""

import re
from dataclasses import dataclass

from riskagg.analyses.schema.model import join_model
from riskagg_worker.store import Store
from riskagg_worker.store.records import JobRecord

# The page may load nothing and run nothing, whatever a name in it holds.
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MODEL_ID = re.compile(rb'\{[^{]*?"model_id":"(\w+)"')


@dataclass(frozen=True)
class Material:
    """`model` is the stored one that the request names, while it is kept."""

    job: JobRecord
    request: bytes
    exhibits: bytes | None = None
    model: bytes | None = None

    @classmethod
    def gather(cls, store: Store, job: JobRecord) -> "Material | None":
        fields = store.jobs.fields(job.id, "request", "exhibits")
        if fields is None:
            return None
        # In a request as it is stored, its own model_id comes before any that is nested.
        named = _MODEL_ID.match(fields["request"])
        blobs = named and store.resources.content("model", named[1].decode())
        return cls(
            job, fields["request"], fields["exhibits"], join_model(*blobs) if blobs else None
        )

    def render(self) -> str:
        # Only the helper process needs matplotlib, which takes a second to import.
        from riskagg_service.reports.page import render

        return render(self)

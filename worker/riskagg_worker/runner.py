"""Running one ticket. Nothing here knows any job kind."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from redis import RedisError
from redis.exceptions import OutOfMemoryError

from riskagg.analyses import ANALYSES
from riskagg.analyses.base import SCENARIOS, Analysis, Part, Plan
from riskagg.errors import InputError
from riskagg.numerics.threads import one_blas_thread
from riskagg.version import __version__
from riskagg_worker.lease_keeper import LeaseKeeper, WorkWithdrawnError
from riskagg_worker.store import Store
from riskagg_worker.store.chunks import Handover, Lease
from riskagg_worker.store.codec import decode_part
from riskagg_worker.store.records import Failure, Ticket
from riskagg_worker.store.resources import decode_inputs

logger = logging.getLogger(__name__)

# A resolved job keeps its interpolation tables, which its next chunk here need not build again.
JOBS_KEPT_RESOLVED = 3


class VersionChangedError(Exception):
    """The job was planned by another version of the engine, whose chunks may differ."""


class ChunkRunner:
    def __init__(
        self, store: Store, publish: Callable[[Sequence[Ticket]], None], lease_seconds: float
    ) -> None:
        self._store = store
        self._publish = publish
        self._lease_seconds = lease_seconds
        self._analysis = lru_cache(JOBS_KEPT_RESOLVED)(self._resolve)

    def run(self, ticket: Ticket, recovered: bool) -> None:
        try:
            handover = self._store.chunks.claim(ticket, self._lease_seconds, out_of_turn=recovered)
            self._publish(handover.tickets)
            while handover.lease is not None:
                handover = self._work_or_fail(handover.lease)
                self._publish(handover.tickets)
        except WorkWithdrawnError:
            logger.info("Stopped %s, which is no longer wanted", ticket)
        except RedisError as error:
            logger.warning("Lost Redis during %s, which will be run again: %s", ticket, error)

    def _work_or_fail(self, lease: Lease) -> Handover:
        try:
            with LeaseKeeper(self._store.chunks, lease) as keeper, one_blas_thread():
                return self._work(lease, keeper)
        except InputError as error:
            failure = Failure("invalid_input", error.faults)
        except OutOfMemoryError:
            failure = Failure.saying("store_full", "Redis has no room for this job's results.")
        except VersionChangedError as error:
            failure = Failure.saying("version_changed", str(error))
        except (WorkWithdrawnError, RedisError):
            raise
        except Exception as error:
            # Chunks are pure, so another attempt would only fail in the same way.
            logger.exception("%s failed", lease.ticket)
            message = f"The engine raised {type(error).__name__}. The worker's log has the details."
            failure = Failure.saying("internal", message)
        self._store.chunks.fail(lease.ticket, failure)
        return Handover(None)

    def _work(self, lease: Lease, keeper: LeaseKeeper) -> Handover:
        ticket = lease.ticket
        analysis, plan = self._analysis(ticket.job), self._plan(ticket)
        if ticket.chunk < plan.chunks:
            part = analysis.run(plan, ticket.chunk, keeper.progress)
            # The only part of a pass need not be stored, unless it is to be downloaded.
            if plan.chunks > 1 or SCENARIOS in part.arrays:
                return self._store.chunks.store_part(lease, plan, part)
            step = analysis.combine(plan, [part])
        else:
            step = analysis.combine(plan, self._parts(ticket.job, plan))
        if isinstance(step, Plan):
            return self._start_pass(self._store.chunks.advance(ticket, step))
        self._store.chunks.succeed(ticket, step)
        logger.info("%s succeeded", ticket.job)
        return Handover(None)

    def _start_pass(self, tickets: Sequence[Ticket]) -> Handover:
        """Take the new pass's first chunk here, which spares it a trip through the queue."""
        if not tickets:
            return Handover(None)
        claimed = self._store.chunks.claim(tickets[0], self._lease_seconds, out_of_turn=True)
        return Handover(claimed.lease, [*tickets[1:], *claimed.tickets])

    def _resolve(self, job: str) -> Analysis[Any]:
        fields = self._open_job_fields(job, "kind", "request", "inputs", "provenance")
        planned_by = json.loads(fields["provenance"])["engine_version"]
        if planned_by != __version__:
            raise VersionChangedError(
                f"The job was accepted by riskagg {planned_by} and reached a worker of "
                f"{__version__}. Submit it again once all run the same version."
            )
        contents = {}
        for identifier, names in json.loads(fields["inputs"]).items():
            if (blobs := self._store.resources.blobs(names)) is None:
                raise WorkWithdrawnError
            contents[identifier] = blobs
        analysis_type = ANALYSES[fields["kind"].decode()]
        request = analysis_type.request_type.model_validate_json(fields["request"])
        return analysis_type(request, decode_inputs(contents))

    def _plan(self, ticket: Ticket) -> Plan:
        fields = self._open_job_fields(ticket.job, "stage", "chunks", "carried")
        if int(fields["stage"]) != ticket.stage:
            raise WorkWithdrawnError
        return Plan(int(fields["chunks"]), ticket.stage, decode_part(fields["carried"]))

    def _parts(self, job: str, plan: Plan) -> Iterator[Part]:
        for chunk in range(plan.chunks):
            if (part := self._store.jobs.part(job, chunk)) is None:
                raise WorkWithdrawnError
            yield part

    def _open_job_fields(self, job: str, *names: str) -> dict[str, Any]:
        """An ended job has given up its inputs and its plan."""
        fields = self._store.jobs.fields(job, *names)
        if fields is None or None in fields.values():
            raise WorkWithdrawnError
        return fields

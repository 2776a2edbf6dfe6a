"""The job routes of a live service."""

import hashlib
import io
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pyarrow.parquet
import pytest
from prometheus_client.parser import text_string_to_metric_families

import riskagg
from tests.support.processes import eventually
from tests.support.requests import fit_request, model, normal, position, var_request, yoshiba

ENDLESS = yoshiba(scenarios=2 * 10**9)


def problem(response, status):
    assert response.status_code == status
    assert response.headers["content-type"] == "application/problem+json"
    document = response.json()
    assert document["status"] == status
    assert document["errors"][0]["message"] in document["detail"]
    return document


def test_a_job_is_accepted_then_polled(api):
    response = api.submit(yoshiba())
    assert response.status_code == 202
    assert response.headers["Location"] == f"/v1/jobs/{response.json()['id']}"
    assert int(response.headers["Retry-After"]) >= 1
    job = api.ended(response.json()["id"])
    created, started, finished, expires = (
        datetime.fromisoformat(job[f"{name}_at"])
        for name in ("created", "started", "finished", "expires")
    )
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1, None)
    assert created <= started <= finished
    assert abs(expires - finished - timedelta(days=7)) < timedelta(seconds=1)


def test_a_job_that_ends_within_the_wait_comes_back_at_once_and_is_counted(api):
    response = api.submit(yoshiba(), Prefer="respond-async, wait=60")
    assert (response.status_code, response.json()["result"]) == (200, riskagg.run(yoshiba()).result)
    families = {
        item.name: item.samples for item in text_string_to_metric_families(api.get("/metrics").text)
    }
    assert {"method": "POST", "route": "/v1/var", "status": "200"} in [
        item.labels for item in families["riskagg_requests"]
    ]
    assert {"kind": "var", "status": "succeeded"} in [
        item.labels for item in families["riskagg_jobs"]
    ]
    assert any(
        item.name.endswith("_sum") and item.value > 0 for item in families["riskagg_job_seconds"]
    )
    assert (families["riskagg_workers"][0].value, len(families["riskagg_queue_depth"])) == (2, 1)


def test_a_long_job_shows_progress_on_both_workers_and_gives_what_one_process_gives(api, long_job):
    request, expected = long_job
    identifier, store = api.start(request), api.redis()
    eventually(lambda: store.zcard("riskagg:leases") == 2)
    seen = []
    while (job := api.job(identifier, wait=0.1))["status"] == "running":
        assert job["result"] is None
        seen.append(job["progress"])
    assert seen == sorted(seen)
    assert any(0 < share < 1 for share in seen)
    assert job["result"] == expected


def test_the_end_of_a_job_is_announced_to_the_api(api):
    assert api.redis().pubsub_numsub("riskagg:ended") == [(b"riskagg:ended", 1)]


def test_the_stored_request_has_the_drawn_seed_and_repeats_the_result(api):
    job = api.complete(yoshiba(seed=None))
    stored = api.get(f"/v1/jobs/{job['id']}/request")
    assert stored.json()["seed"] == job["provenance"]["seed"]
    assert hashlib.sha256(stored.content).hexdigest() == job["provenance"]["request_sha256"]
    assert api.complete(stored.json())["result"] == job["result"]
    assert riskagg.run(stored.json()).result == job["result"]


def test_a_short_job_passes_a_long_one_which_is_then_cancelled_and_removed(api):
    response = api.submit(ENDLESS, Prefer="wait=1")
    route = response.headers["Location"]
    assert response.status_code == 202
    api.complete(yoshiba())
    assert "Cancel it first" in problem(api.delete(route), 409)["detail"]
    for _ in range(2):
        cancelled = api.post(f"{route}/cancel").json()
        assert (cancelled["status"], cancelled["result"]) == ("cancelled", None)
    assert api.delete(route).status_code == 204
    problem(api.get(route), 404)
    api.complete(yoshiba())
    assert not api.redis().keys(f"*{cancelled['id']}*")


def test_an_ended_job_cannot_be_cancelled(api):
    job = api.complete(yoshiba())
    problem(api.post(f"/v1/jobs/{job['id']}/cancel"), 409)
    assert api.job(job["id"]) == job


def test_an_idempotency_key_gives_one_job_to_racing_retries(api):
    key, request = {"Idempotency-Key": "nightly 2024-01-31"}, yoshiba(seed=None)
    with ThreadPoolExecutor(8) as pool:
        (identifier,) = set(pool.map(lambda _: api.submit(request, **key).json()["id"], range(8)))
    assert api.submit(dict(reversed(request.items())), **key).json()["id"] == identifier
    assert "Idempotency-Key" in problem(api.submit(yoshiba(seed=2), **key), 422)["detail"]
    api.ended(identifier)
    api.delete(f"/v1/jobs/{identifier}")
    assert api.submit(yoshiba(seed=2), **key).status_code == 202


def test_jobs_are_listed_newest_first_in_pages_without_results(api):
    identifiers = [api.complete(yoshiba(seed=seed))["id"] for seed in range(4)]
    first = api.get("/v1/jobs", params={"limit": 2}).json()
    second = api.get("/v1/jobs", params={"limit": 2, "cursor": first["next_cursor"]}).json()
    assert [item["id"] for item in first["items"] + second["items"]] == identifiers[::-1]
    assert "result" not in first["items"][0]
    assert "cursor" in problem(api.get("/v1/jobs?cursor=x"), 422)["detail"]


def test_a_job_that_fails_in_a_worker_has_a_problem_as_its_error(api):
    request = var_request(model(a=normal(0, 500)), [position("a", "log_return", amount=-1)])
    job = api.ended(api.start(request))
    assert (job["status"], job["result"], job["error"]["status"]) == ("failed", None, 422)
    assert job["error"]["errors"][0]["pointer"] == "/positions"


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "not valid JSON"),
        (b'{"seed": 1,}', 400, "line 1"),
        (b"\xff\xfe\x00", 400, "JSON"),
        (b"[" * 100_000, 400, "nested"),
        (b"[]", 422, "JSON object"),
        (b'{"seed": 1, "seed": 2}', 422, "'seed' appears twice"),
        (b'{"\\ud800": 1}', 422, ""),
        (json.dumps(yoshiba()).replace(": 50}", ": NaN}").encode(), 422, "exposure"),
        (json.dumps(yoshiba()).replace(": 50}", ": 1e999}").encode(), 422, "finite"),
        (json.dumps(yoshiba()).replace("stocks", "\\ud800").encode(), 422, "name"),
        (json.dumps(yoshiba(kind="fit")).encode(), 422, "kind"),
        (json.dumps(yoshiba(model=None, model_id="nothing")).encode(), 422, "no model 'nothing'"),
        (b" " * 20_000_001, 413, "max_body_bytes"),
    ],
    ids=range(13),
)
def test_a_bad_body_gets_a_problem(api, body, status, words):
    assert words in problem(api.post("/v1/var", content=body), status)["detail"]


@pytest.mark.parametrize(
    ("method", "route", "status"),
    [
        ("GET", "/v1/jobs/nothing", 404),
        ("GET", "/v1/jobs/nothing/request", 404),
        ("POST", "/v1/jobs/nothing/cancel", 404),
        ("DELETE", "/v1/jobs/nothing", 404),
        ("GET", "/v1/datasets/nothing/rows", 404),
        ("POST", "/v1/nothing", 404),
        ("GET", "/v1/var", 405),
    ],
)
def test_a_wrong_route_gets_a_problem(api, method, route, status):
    problem(api.request(method, route), status)


def test_scenarios_download_with_every_digit_and_no_formula(api):
    of_model = model(**{"=1+1": normal(), 'a "b", c': normal(1e-9, 1e-12)})
    request = {"kind": "simulate", "model": of_model, "scenarios": 510_001, "seed": 3}
    expected, job = riskagg.run(request).scenarios, api.complete(request)
    route = f"/v1/jobs/{job['id']}/scenarios"
    header, _, rows = api.get(route).text.partition("\n")
    assert header == '\'=1+1,"a ""b"", c"'
    np.testing.assert_array_equal(np.loadtxt(io.StringIO(rows), delimiter=","), expected)
    table = pyarrow.parquet.read_table(
        io.BytesIO(api.get(route, params={"format": "parquet"}).content)
    )
    assert table.column_names == ["=1+1", 'a "b", c']
    np.testing.assert_array_equal(np.column_stack(table.columns), expected)
    summary = job["result"]["factors"][0]
    assert (summary["sd"], summary["max"]) == pytest.approx(
        (expected[:, 0].std(ddof=1), expected[:, 0].max())
    )


def test_only_a_simulation_has_scenarios(api):
    job = api.complete(fit_request(np.random.default_rng(1).normal(size=(30, 1))))
    assert "simulate" in problem(api.get(f"/v1/jobs/{job['id']}/scenarios"), 404)["detail"]


def test_health_and_documentation_are_served(api):
    assert api.get("/healthz").json()["version"] == riskagg.__version__
    assert api.get("/readyz").json()["workers"] == 2
    page = api.get("/docs").text
    assert "swagger-ui" in page
    assert "https://" not in page

"""Many small jobs from many clients on loopback, while a long job runs."""

import statistics
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from benchmarks import problems
from benchmarks.harness import timed
from benchmarks.service import service

JOBS, CLIENTS = 2000, 50
POLL_PAUSE_SECONDS = 0.5


def one_client(url, number):
    """Submit and poll one job after another. Return the statuses and the polls' times."""
    statuses, seconds = Counter(), []
    request = problems.var_request(
        10_000, problems.T_MARGINS[:2], {"family": "clayton", "theta": 2}
    )
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
        for seed in range(number, JOBS, CLIENTS):
            response = client.post("/v1/var", json=request | {"seed": seed})
            statuses[response.status_code // 100] += 1
            while response.is_success and response.json()["status"] in ("queued", "running"):
                time.sleep(POLL_PAUSE_SECONDS)
                route = response.headers["Location"]
                taken, response = timed(lambda route=route: client.get(route))
                statuses[response.status_code // 100] += 1
                seconds.append(taken)
            statuses["succeeded"] += (
                response.is_success and response.json()["status"] == "succeeded"
            )
    return statuses, seconds


def run(report):
    report.section(f"{JOBS:,} small jobs from {CLIENTS} clients, beside a long job, on two workers")
    with service(workers=2) as client, ThreadPoolExecutor(CLIENTS) as pool:
        long_job = client.post(
            "/v1/var", json=problems.var_request(2 * 10**9), headers={"Prefer": "wait=1"}
        )
        taken, results = timed(
            lambda: list(pool.map(one_client, [client.base_url] * CLIENTS, range(CLIENTS)))
        )
        long_job = client.get(long_job.headers["Location"], headers={"Prefer": "wait=0"}).json()
    statuses = sum((counts for counts, _ in results), Counter())
    polls = statistics.quantiles([1000 * item for _, seconds in results for item in seconds], n=100)
    report.figure("all the small jobs", f"{taken:.0f} s, {JOBS / taken:.1f} a second")
    report.figure("the long job meanwhile", f"{long_job['status']}, at {long_job['progress']:.1%}")
    report.figure("a poll: median and 99th percentile", f"{polls[49]:.0f} ms, {polls[98]:.0f} ms")
    report.target("jobs lost", JOBS - statuses["succeeded"], at_most=0)
    report.target("answers of 5xx", statuses[5], at_most=0)

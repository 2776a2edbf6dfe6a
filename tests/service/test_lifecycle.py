"""Starting, stopping and killing the processes of `riskagg serve`."""

import os
import signal
import subprocess

import pytest

from tests.support.processes import RISKAGG, alive, environment, eventually, service
from tests.support.requests import yoshiba


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    with service(tmp_path_factory.mktemp("data"), lease_seconds=2) as client:
        yield client


@pytest.mark.parametrize("target", ["pool process", "worker", "api", "valkey-server"])
def test_a_job_survives_the_death_of(victim, long_job, target):
    request, expected = long_job
    identifier = victim.start(request)
    victim.under_way(identifier)
    worker = victim.child("worker")
    (worker.children()[0] if target == "pool process" else victim.child(target)).kill()
    assert victim.ended(identifier)["result"] == expected
    assert bool(alive([worker])) == (target != "worker")


def test_every_way_of_stopping_leaves_no_process_and_loses_nothing(tmp_path, long_job):
    request, expected = long_job
    # Deeper than a unix socket's path may be.
    folder = tmp_path / ("long" * 30)
    jobs = []
    for stop_signal, exit_code in [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)]:
        with service(folder, lease_seconds=2) as client:
            client.post("/v1/models", json=request["model"])
            jobs.append(client.start(request))
            client.under_way(jobs[-1])
            family = client.process.children(recursive=True)
            # A terminal sends Ctrl-C to the whole foreground group.
            os.killpg(client.process.pid, stop_signal)
            assert client.process.wait(30) == exit_code
            eventually(lambda family=family: not alive(family), 10 if exit_code else 0)
    with service(folder, workers=1) as client:
        assert [client.ended(job)["result"] for job in jobs] == [expected] * 3
        assert len(client.get("/v1/models").json()["items"]) == 1


def test_a_busy_port_or_data_directory_is_refused_and_the_first_service_goes_on(victim, tmp_path):
    data_dir = victim.process.cmdline()[-1]
    attempts = {
        "--port": ["--port", str(victim.base_url.port), "--data-dir", tmp_path],
        "Another riskagg": ["--port", "0", "--data-dir", data_dir],
    }
    for words, flags in attempts.items():
        refused = subprocess.run(
            [RISKAGG, "serve", *flags], env=environment(), capture_output=True, text=True
        )
        assert refused.returncode == 1
        assert words in refused.stderr
    victim.complete(yoshiba())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["serve", "--workers", "0"], "RISKAGG_WORKERS"),
        (["serve", "--redis-url", "http://:secret@localhost"], "redis://"),
        (["worker"], "--redis-url"),
    ],
)
def test_a_bad_setting_is_named(command, words):
    refused = subprocess.run([RISKAGG, *command], env=environment(), capture_output=True, text=True)
    assert refused.returncode == 2
    assert words in refused.stderr
    assert "secret" not in refused.stderr

"""Starting and stopping `riskagg serve`."""

import os
import shutil
import signal
import subprocess

import pytest

from tests.support.processes import RISKAGG, alive, environment, eventually, service
from tests.support.requests import yoshiba


def test_stopping_leaves_no_process_and_a_copy_of_the_folder_is_a_backup(tmp_path, long_job):
    request, expected = long_job
    jobs = []
    for stop_signal, exit_code in [(signal.SIGINT, 0), (signal.SIGKILL, -9)]:
        # Deeper than a unix socket's path may be.
        with service(tmp_path / ("long" * 30), workers=1, lease_seconds=2) as client:
            client.post("/v1/models", json=request["model"])
            jobs.append(client.start(request))
            client.under_way(jobs[-1])
            family = client.process.children(recursive=True)
            # A terminal sends Ctrl-C to the whole foreground group.
            os.killpg(client.process.pid, stop_signal)
            assert client.process.wait(30) == exit_code
            eventually(lambda family=family: not alive(family), 10 if exit_code else 0)
    with service(
        shutil.copytree(tmp_path / ("long" * 30), tmp_path / "restored"), workers=1
    ) as client:
        assert [client.ended(job)["result"] for job in jobs] == [expected] * 2
        assert len(client.get("/v1/models").json()["items"]) == 1
        client.process.terminate()
        assert client.process.wait(30) == 0


def test_a_busy_port_or_data_directory_is_refused_and_the_first_service_goes_on(api, tmp_path):
    data_dir = api.process.cmdline()[-1]
    attempts = {
        "--port": ["--port", str(api.base_url.port), "--data-dir", tmp_path],
        "Another riskagg": ["--port", "0", "--data-dir", data_dir],
    }
    for words, flags in attempts.items():
        refused = subprocess.run(
            [RISKAGG, "serve", *flags], env=environment(), capture_output=True, text=True
        )
        assert refused.returncode == 1
        assert words in refused.stderr
    api.complete(yoshiba())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["serve", "--workers", "0"], "RISKAGG_WORKERS"),
        (["serve", "--redis-url", "http://:secret@localhost"], "redis://"),
        (["worker", "--redis-url", "redis://:secret/word@localhost"], "%2F"),
        (["worker"], "--redis-url"),
    ],
)
def test_a_bad_setting_is_named(command, words):
    refused = subprocess.run([RISKAGG, *command], env=environment(), capture_output=True, text=True)
    assert refused.returncode == 2
    assert words in refused.stderr
    assert "secret" not in refused.stderr

"""The commands and their flags. Each imports what it needs, so that the launcher stays light."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from riskagg_service.launcher.errors import StartupError
from riskagg_service.launcher.listening import listener_url, open_listener
from riskagg_service.launcher.serve import ANNOUNCEMENT
from riskagg_service.launcher.serve import serve as serve_all
from riskagg_service.logs import configure_logging
from riskagg_service.settings import ENVIRONMENT_PREFIX, Settings

app = typer.Typer(
    help="Risk aggregation with copulas. Settings are also RISKAGG_* variables.",
    no_args_is_help=True,
    add_completion=False,
    # Its tracebacks would print local variables, a Redis password among them.
    pretty_exceptions_enable=False,
)

Host = Annotated[str | None, typer.Option(help="Address to listen on. Default: 127.0.0.1.")]
Port = Annotated[int | None, typer.Option(help="Port to listen on; 0 picks one. Default: 8000.")]
Workers = Annotated[int | None, typer.Option(help="Compute processes. Default: one per core.")]
RedisUrl = Annotated[str | None, typer.Option(help="A redis://, rediss:// or unix:// URL.")]


@app.command()
def serve(
    host: Host = None,
    port: Port = None,
    workers: Workers = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(
            help="Where the embedded store keeps its data. Default: ~/.local/share/riskagg."
        ),
    ] = None,
    redis_url: RedisUrl = None,
) -> None:
    """Start the API, the workers and, without --redis-url, an embedded Valkey server."""
    settings = _settings(
        host=host, port=port, workers=workers, data_dir=data_dir, redis_url=redis_url
    )
    with _startup_errors():
        serve_all(settings)


@app.command()
def api(
    host: Host = None,
    port: Port = None,
    redis_url: RedisUrl = None,
    listener: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run the API alone, on a shared Redis."""
    from riskagg_service.api.server import run_api

    settings = _settings(host=host, port=port, redis_url=redis_url)
    url = _required_redis_url(settings)
    if listener is not None:
        run_api(settings, url, socket.socket(fileno=listener))
        return
    with _startup_errors(), open_listener(settings.host, settings.port) as opened:
        print(ANNOUNCEMENT + listener_url(opened), flush=True)
        run_api(settings, url, opened)


@app.command()
def worker(workers: Workers = None, redis_url: RedisUrl = None) -> None:
    """Run compute processes alone, on a shared Redis."""
    from riskagg_worker.main import run_worker

    settings = _settings(workers=workers, redis_url=redis_url)
    url = _required_redis_url(settings)
    raise typer.Exit(run_worker(url, settings.workers, settings.lease_seconds))


@app.command()
def run(
    kind: Annotated[str, typer.Argument(help="The kind of job, such as var or fit.")],
    request: Annotated[Path, typer.Argument(help="A JSON file with the request.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(help='A file to upload, which the request names as "@its_name.csv".'),
    ] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(help="How to read the files, as date_order=dmy, or a.csv:decimal=comma."),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option(envvar="RISKAGG_URL", help="A running service. Default: a private one."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(help="Write the job as JSON or, by suffix, its table as .csv or .parquet."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the job as JSON.")] = False,
) -> None:
    """Run one job. Exits 0 on success, 1 if it failed, 2 if refused, 3 if the service is away."""
    from riskagg_service.cli.run import Invocation, run_job

    raise typer.Exit(
        run_job(Invocation(kind, request, data or [], read or [], url, output, as_json))
    )


@app.command()
def check(
    worker: Annotated[
        bool, typer.Option("--worker", help="Check the worker, not the API.")
    ] = False,
) -> None:
    """Exit 0 if this host's API is alive, and 1 if not. It reads the same variables as the API."""
    from riskagg_service.cli.check import api_trouble, worker_trouble

    settings = _settings()
    trouble = worker_trouble(_required_redis_url(settings)) if worker else api_trouble(settings)
    typer.echo(trouble or "ok")
    raise typer.Exit(1 if trouble else 0)


def _print_version(wanted: bool) -> None:
    if wanted:
        from riskagg.version import __version__

        print(f"riskagg {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Hold the flags that come before a command."""


def _settings(**flags: Any) -> Settings:
    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        for details in error.errors():
            name = str(details["loc"][0])
            typer.echo(
                f"Bad setting {name} ({ENVIRONMENT_PREFIX}{name.upper()}): {details['msg']}",
                err=True,
            )
        raise typer.Exit(2) from None
    configure_logging(settings.log_level)
    return settings


def _required_redis_url(settings: Settings) -> str:
    if settings.redis_url is None:
        typer.echo(
            "This role needs a shared Redis: give --redis-url or RISKAGG_REDIS_URL.", err=True
        )
        raise typer.Exit(2)
    return settings.redis_url.get_secret_value()


@contextmanager
def _startup_errors() -> Iterator[None]:
    try:
        yield
    except StartupError as error:
        typer.echo(str(error), err=True)
        raise typer.Exit(1) from None


def main() -> None:
    # Read when numpy loads. Each process uses one BLAS thread, so none should start a pool.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    app(prog_name="riskagg")

import shutil

from hypothesis import HealthCheck, settings

settings.register_profile(
    "riskagg",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("riskagg")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Run the tests marked slow as well.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if _is_slow(item)])
        items[:] = [item for item in items if not _is_slow(item)]
    # The files that wait longest for other processes start first, so that none runs on alone.
    items.sort(
        key=lambda item: (item.path.stem != "test_faults", item.path.parent.name != "service")
    )


def _is_slow(item):
    """Where the system has a Redis, the faults that need no supervisor are tested on that alone."""
    is_embedded = "[Embedded" in item.name and shutil.which("redis-server")
    is_repeat = is_embedded and not item.get_closest_marker("supervised")
    return bool(is_repeat or item.get_closest_marker("slow"))

"""Cases that only `scripts/test --slow` runs."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)

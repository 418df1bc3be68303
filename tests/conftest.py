import os

import matplotlib
import pytest

from bayeslin.actors import runtime

matplotlib.use("Agg")
# The tests must never join a real cluster.
os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(scope="session")
def local_ray():
    """One Ray for the whole run, started the way the product starts it."""
    with runtime.connection():
        yield

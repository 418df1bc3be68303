import matplotlib
import pytest

from bayeslin.actors import runtime

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def local_ray():
    """One Ray for the whole run, started the way the product starts it."""
    with runtime.connection():
        yield

import os

import matplotlib
import pytest

from bayeslin.actors import runtime
from bayeslin.cli import main

matplotlib.use("Agg")
# The tests must never join a real cluster.
os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(scope="session")
def local_ray():
    """One Ray for the whole run, started the way the product starts it."""
    with runtime.connection():
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(each) for each in arguments])
        output = capsys.readouterr()
        assert stopped.value.code == status, output.err
        return output.err if status else output.out

    return call

import gc
import os
import shutil
import signal

import matplotlib
import pytest
from playwright.sync_api import sync_playwright
from threadpoolctl import threadpool_limits

from bayeslin.actors import runtime
from bayeslin.commands.cli import main

matplotlib.use("Agg")
# The tests must never join a real cluster.
os.environ.pop("RAY_ADDRESS", None)


def pytest_collection_finish():
    """Each worker has one core, and need not search all that it has imported for cycles."""
    threadpool_limits(1)
    gc.freeze()


@pytest.fixture(scope="session")
def local_ray():
    """One Ray for the whole run, started the way the product starts it."""
    with runtime.connection():
        yield


@pytest.fixture
def ctrl_c():
    """Ctrl-C has its usual effect, here and in children. A background job starts with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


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


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None and not os.environ.get("BAYESLIN_REQUIRE_BROWSER"):
        pytest.skip("there is no Chromium on the PATH")
    quiet = ["--disable-quic", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=[*quiet, "--no-proxy-server"])
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """It must log nothing, and ask for nothing that is not on this machine."""
    opened, faults, local = (
        browser.new_page(viewport={"width": 1360, "height": 860}),
        [],
        ("file:", "data:", "blob:", "http://127.0.0.1:"),
    )
    opened.on("console", lambda message: faults.append(message.text))
    opened.on("pageerror", faults.append)
    opened.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    opened.set_default_timeout(20_000)
    yield opened
    opened.close()
    assert faults == []

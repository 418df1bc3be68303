"""The guards, tried on an editor that each test starts for itself."""

import asyncio
import json
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect
from starlette.responses import PlainTextResponse

from bayeslin.editor.guard import MOST_BYTES, Guard
from examples import ROOT, script


def ask(address, path, body=None, **headers):
    """`{}` in the path stands for the token."""
    parts = urlsplit(address)
    connection = HTTPConnection(parts.netloc, timeout=60)
    named = {key.replace("_", "-"): value for key, value in headers.items()}
    connection.request("GET" if body is None else "POST", path.format(parts.query.removeprefix("token=")), body, named)
    response = connection.getresponse()
    found = response.status, response.read().decode()
    connection.close()
    return found


def test_only_the_page_s_own_requests_get_through(serve, gauges):
    address, kept = serve(gauges), gauges.read_text()
    found = json.loads(ask(address, "/{}/document")[1])
    save, own = (
        json.dumps({"document": found["document"], "origins": {}, "version": found["version"]}),
        urlsplit(address).netloc,
    )
    refused = [
        *(
            ask(address, path)
            for path in ("/", "/?token=wrong", "/?token=%C3%A9", "/wrong/main.js", "/document", "/x{}/document")
        ),
        ask(address, "/save", save),
        ask(address, "/?token={}", Host="example.test"),
        ask(address, "/{}/save", save, Host=f"localhost.example.test:{urlsplit(address).port}"),
        *(
            ask(address, "/{}/save", save, Origin=origin)
            for origin in ("http://example.test", "null", f"http://{own}0")
        ),
    ]
    assert [status for status, _ in refused] == [403] * 12
    assert ask(address, "/{}/save", "", Content_Length=str(MOST_BYTES + 1))[0] == 413
    assert ask(address, "/{}/save", "", Transfer_Encoding="chunked")[0] == 411
    assert [ask(address, "/{}/save", body)[0] for body in ("{", "[]", save.replace('"parent": 0', '"parent": 77'))] == [
        400
    ] * 3
    assert [ask(address, path)[0] for path in ("/{}/../server.py", "/{}/..%2Fserver.py", "/{}/gauges.toml")] == [
        404
    ] * 3
    assert gauges.read_text() == kept
    assert ask(address, "/{}/save", save, Origin=f"http://{own}")[0] == 200


def test_a_port_that_is_taken_is_named(serve, gauges, cli):
    assert "Leave --port out" in cli("edit", gauges, "--no-browser", "--port", urlsplit(serve(gauges)).port, status=2)


def test_without_its_extra_the_command_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert 'pip install ".[editor]"' in cli("edit", "model.toml", status=2)


def test_it_works_from_an_installed_wheel_and_listens_on_loopback_only(page, gauges, tmp_path, ctrl_c):
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "tests", "results")
    )
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        tmp_path / "site",
    ]
    subprocess.run([*install, *tmp_path.glob("*.whl")], check=True, capture_output=True)
    start = """
        import sys
        sys.path.insert(0, sys.argv.pop(1))
        from bayeslin.commands import cli
        print(cli.__file__)
        cli.main()
    """
    process = script(start, tmp_path / "site", "edit", gauges, "--no-browser")
    try:
        assert process.stdout.readline().startswith(str(tmp_path / "site"))
        address = next(found[0] for line in process.stdout if (found := re.search(r"http://\S+", line)))
        assert {each.laddr.ip for each in psutil.net_connections() if each.pid == process.pid} == {"127.0.0.1"}
        page.goto(address)
        expect(page.locator("#sheet")).to_contain_text("71 exactly")
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == ("", 130)
    finally:
        process.kill()


@pytest.mark.parametrize(("host", "status"), [("127.0.0.1", 200), ("127.0.0.1:80", 200), ("127.0.0.1:81", 403)])
def test_on_port_80_a_browser_may_leave_the_port_out(host, status):
    async def call():
        headers = [(b"host", host.encode()), (b"origin", f"http://{host}".encode())]
        scope = {"type": "http", "method": "GET", "path": "/", "query_string": b"token=t", "headers": headers}
        await Guard(PlainTextResponse("page"), "127.0.0.1:80", "t")(scope, None, send)

    async def send(message):
        sent.append(message)

    sent = []
    with ThreadPoolExecutor() as thread:  # The browser's driver has a loop in this one.
        thread.submit(asyncio.run, call()).result()
    assert sent[0]["status"] == status

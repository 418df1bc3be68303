"""The time from an edit in the browser to the frame that shows its figures, in a DAG of 200 nodes."""

import shutil
import statistics
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from common import show
from playwright.sync_api import sync_playwright

from bayeslin.editor.server import Editor

_NODES = 200
_EDIT = """async (value) => {
    const field = document.querySelector("[aria-label=Intercept]"), note = document.querySelector("#beliefs .note");
    const [before, start] = [note.textContent, performance.now()];
    const until = async (isDone) => {
        do await new Promise(requestAnimationFrame); while (!isDone());
        await new Promise((painted) => setTimeout(painted));
        return performance.now() - start;
    };
    field.value = value;
    field.dispatchEvent(new Event("input"));
    return [await until(() => note.textContent !== before), await until(() => document.body.ariaBusy === "false")];
}"""


def write_model(folder: Path, rounds: int) -> Path:
    """Each node has one or two parents among the ten before it, and each round has five values."""
    rng, lines = np.random.default_rng(0), []
    for k in range(_NODES):
        parents = ", ".join(
            f"n{j} = 0.6" for j in sorted({max(k - int(back), 0) for back in rng.integers(1, 11, 2)} - {k})
        )
        lines.append(f'{{ name = "n{k}", variance = 1, parents = {{ {parents} }} }},\n')
    (folder / "model.toml").write_text(
        f'[model]\nkind = "dag"\nnodes = [\n{"".join(lines)}]\n[data]\nfile = "values.csv"\n'
    )
    seen = 1 + rng.permutation(_NODES - 1)[: 5 * rounds]
    rows = "".join(f"n{k},{rng.normal():.2f},{place // 5 + 1}\n" for place, k in enumerate(seen))
    (folder / "values.csv").write_text(f"variable,value,round\n{rows or 'n0,NaN,1'}")
    return folder / "model.toml"


@contextmanager
def opened(config: Path) -> Iterator[Any]:
    editor = Editor(config, 0)
    (thread := threading.Thread(target=editor.serve)).start()
    quiet = [
        "--disable-quic",
        "--disable-gpu",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    try:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
            (page := browser.new_page(viewport={"width": 1360, "height": 860})).goto(editor.address)
            page.wait_for_selector("body[aria-busy=false]")
            yield page
    finally:
        editor.stop()
        thread.join()


def run() -> None:
    for rounds in 0, 3, 10:
        with tempfile.TemporaryDirectory() as folder, opened(write_model(Path(folder), rounds)) as page:
            page.get_by_role("button", name="n0", exact=True).focus()
            for target in "", ", with a target":
                times = [page.evaluate(_EDIT, str(k + len(target))) for k in range(1, 12)]
                beliefs, rings = map(statistics.median, zip(*times, strict=True))
                name = f"An edit among {_NODES} nodes, after {rounds} rounds{target}"
                show(name, f"{beliefs:.0f} ms; rings {rings:.0f} ms", "200", beliefs <= 200)
                page.click("#target")
                page.wait_for_selector("body[aria-busy=false]")

import shutil
import threading

import pytest

from bayeslin.editor.server import Editor
from examples import ROOT


@pytest.fixture
def gauges(tmp_path):
    shutil.copy(ROOT / "configs/gauges.csv", tmp_path)
    return shutil.copy(ROOT / "configs/gauges.toml", tmp_path / "gauges.toml")


@pytest.fixture
def serve():
    """Starts an editor on a config, and returns its address."""
    running = []

    def start(path):
        editor = Editor(path, 0)
        running.append((editor, threading.Thread(target=editor.serve)))
        running[-1][1].start()
        return editor.address

    yield start
    for editor, thread in running:
        editor.stop()
        thread.join()

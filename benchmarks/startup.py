"""Compiling the kernels, and reading a large table beside pandas.read_csv."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import medians, sales, show

import bayeslin as bl

_COMPILE = "import bayeslin.beliefs.kernels.compiling as kernels; kernels.compile_all()"
_PEAK = """
import pandas, bayeslin
def used(key): return int(next(line.split()[1] for line in open("/proc/self/status") if line.startswith(key)))
read = {}
before = used("VmRSS")
read({!r})
print((used("VmHWM") - before) // 1024)
"""


def _forecasts(folder: str) -> list[float]:
    environment = {**os.environ, "BAYESLIN_CACHE_DIR": str(Path(folder, "empty"))}

    def call(*arguments: str) -> None:
        command = [sys.executable, "-m", "bayeslin", *arguments]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)

    call("example", "nile", ".")
    return medians(*[lambda: call("forecast", "nile.csv")] * 2, runs=1)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def start() -> None:
            environment = {**os.environ, "BAYESLIN_CACHE_DIR": folder}
            subprocess.run([sys.executable, "-c", _COMPILE], env=environment, capture_output=True, check=True)

        first, second = medians(start, start, runs=1)
        show("Start with an empty cache, and again", f"{first:.0f} s, {second:.1f} s")
        show("A first `bayeslin forecast nile.csv`, and a second", "{:.0f} s, {:.1f} s".format(*_forecasts(folder)))
        path = str(Path(folder, "sales.csv"))
        pd.DataFrame(
            sales(1_000_000).round(3), pd.date_range("2020", periods=1_000_000, freq="min"), list("abcdef")
        ).to_csv(path)
        own, peer = medians(
            lambda: bl.read_table(path), lambda: pd.read_csv(path, index_col=0, parse_dates=True), runs=3
        )
        readers = "bayeslin.read_table", "lambda path: pandas.read_csv(path, index_col=0, parse_dates=True)"
        peaks = [int(subprocess.check_output([sys.executable, "-c", _PEAK.format(each, path)])) for each in readers]
        show(
            "1,000,000 dated rows, read_table and read_csv",
            f"{own:.2f} s, {peer:.2f} s; {peaks[0]} MiB, {peaks[1]} MiB",
            "2x",
            own <= 2 * peer,
        )
        for count in 6, 1:
            pd.DataFrame(np.nan_to_num(sales(1_000_000)[:, :count]).round(3)).add_prefix("s").to_csv(path, index=False)
            own, peer = medians(lambda: bl.read_table(path), lambda: pd.read_csv(path), runs=9)
            show(f"1,000,000 undated rows of {count} series, likewise", f"{own:.2f} s, {peer:.2f} s: {own / peer:.1f}x")
        pd.DataFrame(sales(400_000).round(3).reshape(24, -1)).add_prefix("s").to_csv(path, index=False)
        own, peer = medians(lambda: bl.read_table(path), lambda: pd.read_csv(path), runs=1)
        show("24 rows of 100,000 columns, read_table and read_csv", f"{own:.1f} s, {peer:.1f} s")

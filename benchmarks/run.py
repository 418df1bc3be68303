"""Runs the benchmarks named on the command line, or all. docs/performance.md has the method and the figures."""

import importlib
import sys

NAMES = (
    "smoothing",
    "accuracy",
    "scale",
    "scans",
    "streaming",
    "graphs",
    "parallel",
    "fitting",
    "seasons",
    "panels",
    "forecasts",
    "business",
    "explanations",
    "editor",
    "startup",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        print(f"\n{name}")
        importlib.import_module(name).run()

"""Bayes linear local computation.

The names in `__all__` and the documented command line are the whole public interface. Subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .beliefs.factors import ginv
    from .coordinator.coordinator import Coordinator
    from .files.configs.loading import load_model
    from .files.tables.reading import read_table
    from .fitting.fit import fit
    from .models.graphs.clique_tree import CliqueTree
    from .models.graphs.dag import DAG
    from .models.series.components import ARMA, Cycle, Factors, Regression, Seasonal, Trend
    from .models.series.dlm import DLM
    from .panels.panel import Panel
    from .reports.findings import plot_surprises
    from .reports.reporting import write_report
    from .scans.scan import scan
    from .values.errors import ActorError, BayesLinError, DataError, ModelError, RoundError
    from .values.history import History, Round
    from .values.results import Adjustment, Beliefs, SeriesBeliefs
    from .viz.callbacks import LivePlot, Snapshots
    from .viz.moral import plot_moral
    from .viz.series import plot_series
    from .viz.tree import plot_tree

__all__ = [
    "ARMA",
    "DAG",
    "DLM",
    "ActorError",
    "Adjustment",
    "BayesLinError",
    "Beliefs",
    "CliqueTree",
    "Coordinator",
    "Cycle",
    "DataError",
    "Factors",
    "History",
    "LivePlot",
    "ModelError",
    "Panel",
    "Regression",
    "Round",
    "RoundError",
    "Seasonal",
    "SeriesBeliefs",
    "Snapshots",
    "Trend",
    "fit",
    "ginv",
    "load_model",
    "plot_moral",
    "plot_series",
    "plot_surprises",
    "plot_tree",
    "read_table",
    "scan",
    "write_report",
]

# Each name loads on first use: matplotlib and pandas are slow to import, and an actor needs none of these.
_HOMES = {
    ".beliefs.factors": ("ginv",),
    ".coordinator.coordinator": ("Coordinator",),
    ".files.configs.loading": ("load_model",),
    ".files.tables.reading": ("read_table",),
    ".fitting.fit": ("fit",),
    ".reports.findings": ("plot_surprises",),
    ".models.graphs.clique_tree": ("CliqueTree",),
    ".models.graphs.dag": ("DAG",),
    ".models.series.components": ("ARMA", "Cycle", "Factors", "Regression", "Seasonal", "Trend"),
    ".models.series.dlm": ("DLM",),
    ".panels.panel": ("Panel",),
    ".reports.reporting": ("write_report",),
    ".scans.scan": ("scan",),
    ".values.errors": ("ActorError", "BayesLinError", "DataError", "ModelError", "RoundError"),
    ".values.history": ("History", "Round"),
    ".values.results": ("Adjustment", "Beliefs", "SeriesBeliefs"),
    ".viz.callbacks": ("LivePlot", "Snapshots"),
    ".viz.moral": ("plot_moral",),
    ".viz.series": ("plot_series",),
    ".viz.tree": ("plot_tree",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(module, __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

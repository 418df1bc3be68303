"""Bayes linear local computation.

The names in `__all__` and the documented command line are the whole public interface. Subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .beliefs.factors import ginv
from .coordinator.coordinator import Coordinator
from .fitting.search import fit
from .models.graphs.clique_tree import CliqueTree
from .models.graphs.dag import DAG
from .models.series.components import ARMA, Regression, Seasonal, Trend
from .models.series.dlm import DLM
from .values.errors import ActorError, BayesLinError, DataError, ModelError, RoundError
from .values.history import History, Round
from .values.results import Adjustment, Beliefs, SeriesBeliefs

if TYPE_CHECKING:
    from .files.configs.loading import load_model
    from .files.tables.reading import read_table
    from .reporting import write_report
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
    "DataError",
    "History",
    "LivePlot",
    "ModelError",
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
    "plot_tree",
    "read_table",
    "write_report",
]

# These need matplotlib or pandas, which are slow to import, so they load on first use.
_DEFERRED = {
    "LivePlot": ".viz.callbacks",
    "Snapshots": ".viz.callbacks",
    "load_model": ".files.configs.loading",
    "plot_moral": ".viz.moral",
    "plot_series": ".viz.series",
    "plot_tree": ".viz.tree",
    "read_table": ".files.tables.reading",
    "write_report": ".reporting",
}


def __getattr__(name: str) -> Any:
    if name not in _DEFERRED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_DEFERRED[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)

"""Turns a TOML config into a model and its data. Nothing in a config is executed."""

import os
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...models.graphs.clique_tree import CliqueTree
from ...models.graphs.dag import DAG
from ...models.kinds import Model, compiled
from ...models.series.components import ARMA, Component, Cycle, Factors, Regression, Seasonal, Trend
from ...models.series.dlm import DLM
from ...models.series.gaps import continued
from ...scans.scan import Scan, require_one_sequence
from ...scans.stores import is_uri, shown
from ...values.arrays import Floats
from ...values.errors import DataError, ModelError, warn
from ...values.limits import within_memory
from ..scanned import first_rows, is_scanned, regular_start, scan_with
from ..sections import Section
from ..tables.reading import Table, read_columns, read_observations
from ..text import as_utf8, read_bytes
from .networks import network_config
from .schema import ComponentSection, ConfigFile, DAGSection, DataSection, DLMSection, RegressionSection, TreeSection

Result = TypeVar("Result")

_COMPONENTS: dict[str, Any] = {
    "trend": Trend,
    "seasonal": Seasonal,
    "regression": Regression,
    "arma": ARMA,
    "cycle": Cycle,
    "factors": Factors,
}
_FIRST_ROWS = 100
_TABLES = ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet"
_ARRAYS = {
    "F",
    "G",
    "V",
    "W",
    "m0",
    "C0",
    "variance",
    "expectation",
    "intercept",
    "regressors",
    "prior_mean",
    "prior_variance",
    "series_intercept",
    "state_intercept",
}
_VECTORS = {"m0", "expectation", "intercept", "prior_mean", "series_intercept", "state_intercept"}


@dataclass
class Job:
    """A config with its data: for a DLM `series` (steps, n) or their scan, or else `rounds` of values by name."""

    config: ConfigFile
    model: Model
    data_path: Path | str | None
    series: Floats | Scan | None = None
    rounds: list[dict[str, float]] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    preview: str = ""
    # The config and the files of its arrays.
    files: list[Path] = field(default_factory=list)


@within_memory
def load_model(config_path: str | os.PathLike[str]) -> Model:
    """The `DLM`, `DAG` or `CliqueTree` of the TOML config at `config_path`, before any fit.

    A DLM takes its index, its length and any regressors from the config's data. docs/configs.md has the keys.
    A .json file is a Gaussian network in pgmpy's form, and gives a `DAG`.
    """
    return _loaded(Path(config_path), _Loader.model)


def load_job(path: Path, data: Path | str | None, scan: bool = False) -> Job:
    """`data` takes the place of the config's own file."""
    return _loaded(path, lambda loader: replace(loader.job(data, scan), files=loader.files))


def read_config(path: Path) -> ConfigFile:
    if path.suffix.lower() in _TABLES:
        raise ModelError(f"{path} is a table of data, not a config. To have a model chosen: bayeslin forecast {path}")
    content, encoding, _ = as_utf8(read_bytes(path, ModelError), path, ModelError)
    if not encoding.startswith("utf"):
        warn(f"{path} is not UTF-8, and is read as {encoding}. If names or titles look garbled, save it as UTF-8.")
    text = content.decode()
    if path.suffix.lower() == ".json":
        return ConfigFile.checked(network_config(text, path), str(path), ModelError)
    try:
        return ConfigFile.checked(tomllib.loads(text), str(path), ModelError)
    except (tomllib.TOMLDecodeError, RecursionError) as problem:
        hint = " Use straight quotation marks." if set(text) & set("“”‘’") else ""
        hint = hint or (f" If it holds data, try: bayeslin forecast {path}" if "=" not in text else "")
        raise ModelError(f"{path} is not valid TOML: {problem}.{hint}") from None


def beside(config: Path, name: str) -> Path:
    """Paths are relative to the config, and may have been written on Windows."""
    return config.parent / name.replace("\\", "/")


def _loaded(path: Path, build: "Callable[[_Loader], Result]") -> Result:
    """The labels in a matrix's file may be mere titles. If they alone stop the model, it goes by position."""
    loader = _Loader(path, read_config(path), by_name=True)
    try:
        return build(loader)
    except ModelError as mismatch:
        if not loader.has_labels:
            raise
        result = build(_Loader(path, loader.config, by_name=False))
        warn(f"{str(mismatch).partition(' To go by position')[0]} The arrays in files are taken by position instead.")
        return result


def _count_of_series(V: Any) -> int:
    return (np.shape(np.array(V, dtype=object)) or (1,))[-1] or 1


class _Loader:
    def __init__(self, path: Path, config: ConfigFile, by_name: bool) -> None:
        self._path, self.config, self._by_name = path, config, by_name
        self.has_labels = False
        self.files = [path]

    def model(self) -> Model:
        section = self.config.model
        return self.job(None).model if isinstance(section, DLMSection) else self.graph(section)

    def job(self, data: Path | str | None, scan: bool = False) -> Job:
        config = self.config
        section = self.config.model
        if data is None and (own := config.data.file) is not None:
            data = own if is_uri(own) else beside(self._path, own)
        scan = data is not None and is_scanned(data, scan or config.data.scan)
        if isinstance(section, DLMSection):
            return self._dlm_job(section, data, scan)
        if scan:
            raise DataError(
                f"Only a DLM's data can be scanned. A {section.kind} needs one file, which {shown(str(data))} is not."
            )
        for key in "watch_steps", "fit", "free", "fixed", "forecast", "plot":
            if getattr(config.run, key):
                raise ModelError(f"{self._path}: run.{key} is for a DLM, and this model is a {section.kind}.")
        model = self.graph(section)
        if data is None:
            return Job(config, model, None)
        names = compiled(model)

        def check_name(name: str) -> None:
            if len(variables := names.locate(name).variables) > 1:
                raise DataError(f"{name!r} has several variables. Give each its own row, as in {variables[0]!r}")

        rounds, facts = read_observations(Path(data), config.data, check_name)
        return Job(config, model, data, rounds=rounds, facts=facts)

    def graph(self, section: TreeSection | DAGSection) -> CliqueTree | DAG:
        with self._naming_the_config():
            if isinstance(section, DAGSection):
                dag = DAG()
                for node in section.nodes:
                    parents = {name: self._array(name, value) for name, value in node.parents.items()}
                    dag.add(**{**self._arguments(node), "parents": parents})
                return dag
            tree = CliqueTree()
            for clique in section.cliques:
                tree.add_clique(**self._arguments(clique))
            for moral in section.nodes:
                tree.add_node(**self._arguments(moral))
            return tree

    def _dlm_job(self, section: DLMSection, data: Path | str | None, scan: bool) -> Job:
        arguments = self._arguments(section)
        arguments.pop("components")
        matrices = {"F", "G", "W", "m0", "C0"}
        if section.components and (clash := sorted(arguments.keys() & {"states", *matrices})):
            raise ModelError(f"{self._path}: model.{clash[0]} follows from model.components, so leave it out.")
        if not section.components and arguments.pop("diffuse", False):
            raise ModelError(f"{self._path}: model.diffuse is for components. With matrices, put inf in model.C0.")
        if not section.components and section.time_unit is not None:
            raise ModelError(f"{self._path}: model.time_unit is for components. Give matrices for each step instead.")
        if (self.config.run.free or self.config.run.fixed) and not self.config.run.fit:
            raise ModelError(f"{self._path}: run.free and run.fixed are for a fit. Set run.fit = true.")
        if not section.components and (lacking := sorted(matrices - arguments.keys())):
            raise ModelError(f"{self._path}: model.{lacking[0]} is required, unless there are model.components.")
        regressors = [
            name for each in section.components if isinstance(each, RegressionSection) for name in each.columns or ()
        ]
        if regressors and (data is None or section.series is None):
            raise ModelError(f"{self._path}: a regression on columns of the data needs a data file and model.series.")
        table = None
        series: Floats | Scan | None = None
        if data is not None:
            names = section.series and list(dict.fromkeys([*section.series, *regressors]))
            if scan:
                table, series = self._scanned(section, data, names, regressors)
            else:
                table, series = self._read(section, Path(data), names or _count_of_series(arguments["V"]))
            arguments["steps"] = max(section.steps or 1, len(series))
            arguments["index"] = table.frame.index if table.timed else None
        with self._naming_the_config():
            if section.time_unit is not None and table is not None and table.timed:
                further = arguments["steps"] - len(table.frame) + self.config.run.forecast
                arguments["index"] = continued(table.frame.index, section.time_unit, further)
            components = [self._component(each, table) for each in section.components]
            model = DLM.from_components(components, **arguments) if components else DLM(**arguments)
        if table is None:
            return Job(self.config, model, None)
        return Job(
            self.config, model, data, series, facts=table.facts, preview=table.frame.to_string(max_rows=6, max_cols=12)
        )

    def _read(self, section: DLMSection, path: Path, wanted: list[str] | int) -> tuple[Table, Floats]:
        options = self.config.data
        if section.time_unit is not None and options.uneven is None:
            options = options.model_copy(update={"uneven": True})
        table = read_columns(path, options, wanted)
        return table, (table.frame[section.series] if section.series else table.frame).to_numpy(float)

    def _scanned(
        self, section: DLMSection, data: Path | str, names: list[str] | None, regressors: list[str]
    ) -> tuple[Table, Scan]:
        """The table has the first rows, unless the matrices vary with all of them."""
        scan = scan_with(data, self.config.data, names)
        require_one_sequence(scan)
        if regressors or section.time_unit is not None:
            frame = first_rows(scan, len(scan), regressors or scan.columns[:1])
            is_timed = scan.time is not None
        else:
            frame = first_rows(scan, _FIRST_ROWS, scan.columns)
            index = regular_start(frame.index) if scan.time and frame.index.is_unique else None
            is_timed = index is not None
            frame = frame.reindex(index) if is_timed else frame
        return Table(frame, is_timed, [repr(scan)], False), replace(scan, columns=tuple(section.series or scan.columns))

    def _component(self, section: ComponentSection, table: Table | None) -> Component:
        arguments = self._arguments(section)
        if isinstance(section, RegressionSection):
            if (section.columns is None) == (section.regressors is None):
                raise ModelError("A regression needs either columns of the data, or regressors.")
            if table is not None and section.columns is not None:
                arguments["regressors"] = table.frame[arguments.pop("columns")]
        component: Component = _COMPONENTS[section.kind](**arguments)
        return component

    def _arguments(self, section: Section) -> dict[str, Any]:
        given = {key: value for key, value in section if value is not None and key != "kind"}
        return {key: self._array(key, value) if key in _ARRAYS else value for key, value in given.items()}

    def _array(self, key: str, value: Any) -> Any:
        """An array as written, or from the table or .npy file that `{ file = "..." }` names."""
        if not isinstance(value, dict):
            if isinstance(value, str | bool):
                raise ModelError(f'{key} must be numbers, or {{ file = "..." }}, not {value!r:.60}.')
            return value
        options = DataSection.checked({"time": False, "empty_rows": "skip", **value}, key, ModelError)
        if options.file is None:
            raise ModelError(f"{key}.file is required.")
        path = beside(self._path, options.file)
        self.files.append(path)
        if path.suffix.lower() == ".npy":
            try:
                return np.load(path, mmap_mode="r", allow_pickle=False)
            except (OSError, ValueError, EOFError) as problem:
                raise ModelError(f"{key} cannot be read from {path}: {problem}") from None
        frame = read_columns(path, options).frame
        labelled = frame.dtypes.iloc[0].kind != "f"  # A first column of names labels the rows.
        frame = frame.set_index(frame.columns[0]) if labelled else frame
        is_vector = 1 in frame.shape and (key in _VECTORS or key in ("V", "W", "C0", "variance"))
        given = frame if not is_vector else frame.iloc[:, 0] if frame.shape[1] == 1 else frame.iloc[0]
        self.has_labels = True
        if key == "regressors":  # Only `names` names their states.
            given = given.set_axis(range(given.shape[1]), axis=1)
        return given if self._by_name else given.to_numpy()

    @contextmanager
    def _naming_the_config(self) -> Iterator[None]:
        try:
            yield
        except ModelError as fault:
            raise ModelError(f"{self._path}: {fault}") from None

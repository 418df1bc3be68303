"""Carries out `bayeslin forecast`: from a file of series to forecasts, fits, a report and configs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..beliefs.kernels.compiling import compile_ahead
from ..coordinator.checkpoints.locks import locked
from ..coordinator.coordinator import Coordinator
from ..coordinator.rounds.evidence import Step
from ..files.configs.writing import component_config, is_unchanged
from ..files.results import clear_leftovers, file_stem, require_space, staged, write_csv, write_report
from ..files.tables.options import TableOptions
from ..models.series.calendars import in_words
from ..models.series.dlm import chain_of, dlm_of
from ..panels import recipes
from ..panels.calendar import periods_of
from ..panels.kernels import fits as panel_fits
from ..panels.kernels import reads as panel_reads
from ..panels.local import Request
from ..panels.panel import Panel, census_of, sample_of
from ..reports import panel_report
from ..reports.findings import Findings
from ..reports.reporting import REPORT_KERNELS, SMOOTHING_KERNELS, Background, report
from ..scans.scan import Scan
from ..scans.stores import shown
from ..values.display import Displayed, Table, counted
from ..values.errors import DataError
from .panel_data import panel_data
from .progress import Progress

_MOST_CONFIGS, _ROWS_AT_ONCE, _BYTES_A_ROW = 5, 100_000, 100
_HORIZON, _LONGEST_HORIZON = 10, 48
# A scan's forecasts are written as Parquet, and also come to this process for a CSV file if they have few rows.
_MOST_GATHERED = 1_000_000


class Forecasts:
    def __init__(self, path: str, options: TableOptions, wanted: Sequence[str] | None, scan: bool) -> None:
        self._data = panel_data(path, options, wanted, scan)
        self._path = shown(path)
        self._title = f"Forecasts from {Path(self._path).name}"

    def write(
        self, out: Path, horizon: int | None, actors: int, address: str | None, progress: Progress
    ) -> tuple[str, list[str], list[str]]:
        """Returns a summary, and the names of the tables and of the configs."""
        is_scanned = isinstance(self._data, Scan)
        is_lone = isinstance(self._data, pd.DataFrame) and self._data.shape[1] == 1
        for_report = REPORT_KERNELS if is_lone else (panel_reads.smooth, *SMOOTHING_KERNELS)
        compile_ahead([panel_fits.fit, panel_reads.forecast, *for_report])
        out.mkdir(parents=True, exist_ok=True)
        with locked(out / "forecast.csv"), Panel(self._data, actors=actors, address=address) as panel:
            fits = panel.fits
            if fits["model"].isna().all():
                raise DataError(f"No series in {self._path} can be forecast. {fits['error'].iloc[0]}")
            horizon = horizon or _default_horizon(census_of(panel)[1].known_times)
            require_space(out, _BYTES_A_ROW * horizon * len(fits), "The forecasts")
            clear_leftovers(out)
            tables = []
            with staged(out) as stage:
                if not is_scanned or len(fits) * horizon <= _MOST_GATHERED:
                    tables.append(_written(stage / "forecast.csv", panel.forecast(horizon), progress))
                tables.append(_written(stage / "fits.csv", fits.reset_index(), progress))
                configs = self._write_configs(panel, fits, horizon, stage, out)
                page = (self._report if len(fits) > 1 else self._lone_report)(panel, fits, horizon)
                write_report(stage, out, page, "forecast")
                if is_scanned:
                    panel.write_forecast(out / "forecast", horizon, overwrite=True)
                    tables.append("forecast")
            if "forecast.csv" not in tables:
                (out / "forecast.csv").unlink(missing_ok=True)  # It would pass for this run's.
            return repr(_Summary(panel, fits, horizon)), tables, configs

    def _write_configs(self, panel: Panel, fits: pd.DataFrame, horizon: int, stage: Path, out: Path) -> list[str]:
        """Each has its own data file. One that the user has changed since is kept, and the new one is numbered."""
        configs = []
        stems = set[str]()
        for name, words in fits["model"].dropna().items() if len(fits) <= _MOST_CONFIGS else ():
            own = sample_of(panel, [name])
            recipe, values, *_ = own.chosen(0)
            data = own.data(0)
            name = str(name)
            column = f"log {name}" if recipe.logs else name
            column = (
                column if column.strip() == column and column.casefold() != "time" and column[:1].isalpha() else "value"
            )
            stem = base = "model" if len(fits) == 1 else f"model-{file_stem(name, stems)}"
            for number in range(2, 10**6):
                text = component_config(
                    f"{name}: {words}", column, *recipes.sections(recipe, values), f"{stem}.csv", horizon
                )
                if not (out / f"{stem}.toml").exists() or is_unchanged(out / f"{stem}.toml"):
                    break
                stem = f"{base}.{number}"
            (stage / f"{stem}.toml").write_text(text, "utf-8", newline="\n")
            table = pd.DataFrame(
                {"time": data.index, column: np.log(data.to_numpy()) if recipe.logs else data.to_numpy()}
            )
            table.to_csv(stage / f"{stem}.csv", index=False, lineterminator="\n")
            configs.append(f"{stem}.toml")
        return configs

    def _lone_report(self, panel: Panel, fits: pd.DataFrame, horizon: int) -> str:
        """One series gets the report that `run` would give it."""
        ((name, words),) = fits["model"].items()
        recipe, _, _, data = sample_of(panel, [name]).chosen(0)[:4]
        model = dlm_of(chain_of(panel.model(name)).spec._replace(series=(str(name),)))
        with Coordinator(model, watch=[]) as c:
            c.observe_series(np.log(data) if recipe.logs else data)
            c.absorb()
            background = Background(None, f"Chosen from the data: {words}", bool(recipe.logs))
            return report(c, Findings(c, background.in_logs), self._title, None, Step(len(data) + horizon), background)

    def _report(self, panel: Panel, fits: pd.DataFrame, horizon: int) -> str:
        census, index = census_of(panel)
        ends = pd.Index(index.times(np.array([census.firsts.min(), census.lasts.max()])))
        times = index.known_times if index.timeline else ends
        values = int(census.counts.sum())
        prefix = "step " if times.dtype.kind in "iu" and times[0] == 1 else ""
        surprises = panel.surprises()
        surprises = surprises.assign(when=[prefix + each for each in in_words(pd.Index(surprises["time"]), times)])
        fitted = fits.index[fits["model"].notna()]
        leading = (
            panel_report.standing_out(surprises, values)["series"] if len(fitted) > panel_report.MOST_DRAWN else ()
        )
        drawn = list(dict.fromkeys([*leading, *fitted[: panel_report.MOST_DRAWN]]))[: panel_report.MOST_DRAWN]
        sample = sample_of(panel, drawn)
        first, last = in_words(ends, times)
        facts = [
            ("Data", f"{counted(values, 'value')} of {len(fits):,} series, from {prefix}{first} to {last}"),
            ("Forecast", f"{counted(horizon, 'step')} ahead, for {len(fitted):,} series"),
        ]
        data = {name: sample.data(k) for k, name in enumerate(drawn)}
        outlook = panel_report.Outlook(fits, sample.forecast(Request(horizon)), surprises, values, data)
        return panel_report.render(self._title, facts, outlook)


def _written(path: Path, table: pd.DataFrame, progress: Progress) -> str:
    starts = range(0, len(table), _ROWS_AT_ONCE)
    parts = (table[start : start + _ROWS_AT_ONCE] for start in starts)
    write_csv(path, progress.track(parts, f"Parts of {path.name}", len(starts)))
    return path.name


def _default_horizon(index: pd.Index) -> int:
    """The shortest season, or two if it is short."""
    period = round(next(iter(periods_of(index) or ()), 0))
    return min(period if period >= _HORIZON else 2 * period, _LONGEST_HORIZON) or _HORIZON


class _Summary(Displayed):
    def __init__(self, panel: Panel, fits: pd.DataFrame, horizon: int) -> None:
        self._panel = panel
        self._models = fits["model"].fillna("none")
        self._horizon = horizon

    def _table(self) -> Table:
        def row(k: int) -> tuple[Any, ...]:
            own = sample_of(self._panel, self._models.index[[k]]).forecast(Request(1)).iloc[0]
            return own["series"], own["expectation"], own["lower"], own["upper"], self._models.iloc[k]

        title = f"Forecasts of {len(self._models):,} series, {counted(self._horizon, 'step')} ahead. The first step:"
        return Table(title, ("series", "forecast", "95% from", "to", "model"), len(self._models), row)

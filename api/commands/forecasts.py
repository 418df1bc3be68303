"""Carries out `bayeslin forecast`: from a file of series to forecasts, fits, a report and configs."""

from collections.abc import Sequence
from itertools import islice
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
from ..files.tables.reading import read_columns
from ..models.series.calendars import in_words
from ..models.series.dlm import chain_of, dlm_of
from ..panels import recipes
from ..panels.calendar import periods_of
from ..panels.kernels import fits as panel_fits
from ..panels.kernels import reads as panel_reads
from ..panels.panel import Panel, chosen_for
from ..reports import panel_report
from ..reports.findings import Findings
from ..reports.reporting import REPORT_KERNELS, SMOOTHING_KERNELS, Background, report
from ..values.display import Displayed, Table, counted
from ..values.errors import DataError, listing, suggestion, warn
from .progress import Progress

_MOST_CONFIGS, _ROWS_AT_ONCE, _BYTES_A_ROW = 5, 100_000, 100
_HORIZON, _LONGEST_HORIZON = 10, 48


class Forecasts:
    """The series of a long file each end at their own last value, and those of a wide one at its last row."""

    def __init__(self, path: Path, options: TableOptions, wanted: Sequence[str] | None) -> None:
        table = read_columns(path, options)
        self._path = path
        self._title = f"Forecasts from {path.name}"
        frame = table.frame.set_axis(list(map(str, table.frame.columns)), axis=1)
        if not any(isinstance(name, str) for name in table.frame.columns[:1]):
            frame.columns = [str(k + 1) for k in range(frame.shape[1])]
        for name in (name for name in wanted or () if name not in frame):
            known = list(frame.columns)
            raise DataError(f"{path} has no series {name!r}.{suggestion(name, known)} It has {listing(known)}.")
        frame = frame[list(dict.fromkeys(wanted))] if wanted else frame
        is_number = np.array([kind.kind == "f" for kind in frame.dtypes], bool)
        if not is_number.any():
            raise DataError(
                f"{path} has no numbers in {listing(list(frame.columns))}, so there is nothing to forecast."
            )
        if not is_number.all():
            warn(f"{path}: the columns {listing(list(frame.columns[~is_number]))} hold text, and are left out.")
        if not table.timed or options.uneven:
            frame.index = pd.RangeIndex(1, len(frame) + 1, name="step")
        self._frame = frame.loc[:, is_number]
        self._is_long = table.has_own_ends

    def write(
        self, out: Path, horizon: int | None, actors: int, address: str | None, progress: Progress
    ) -> tuple[str, list[str]]:
        """Returns a summary, and the names of the configs."""
        horizon = horizon or _default_horizon(self._frame.index)
        require_space(out, _BYTES_A_ROW * horizon * self._frame.shape[1], "The forecasts")
        out.mkdir(parents=True, exist_ok=True)
        for_report = REPORT_KERNELS if self._frame.shape[1] == 1 else (panel_reads.smooth, *SMOOTHING_KERNELS)
        compile_ahead([panel_fits.fit, panel_reads.forecast, *for_report])
        with locked(out / "forecast.csv"), Panel(self._data(), actors=actors, address=address) as panel:
            fits = panel.fits
            forecast = panel.forecast(horizon)
            if fits["model"].isna().all():
                raise DataError(f"No series in {self._path} can be forecast. {fits['error'].iloc[0]}")
            clear_leftovers(out)
            with staged(out) as stage:
                starts = range(0, len(forecast), _ROWS_AT_ONCE)
                parts = (forecast[start : start + _ROWS_AT_ONCE] for start in starts)
                write_csv(stage / "forecast.csv", progress.track(parts, "Parts of forecast.csv", len(starts)))
                write_csv(stage / "fits.csv", [fits.reset_index()])
                configs = self._write_configs(panel, fits, horizon, stage, out)
                if len(fits) > 1:
                    page = self._report(fits, forecast, panel.surprises())
                else:
                    page = self._lone_report(panel, fits, horizon)
                write_report(stage, out, page, "forecast")
        return repr(_Summary(fits, forecast, horizon)), configs

    def _data(self) -> pd.DataFrame:
        if not self._is_long:
            return self._frame
        values = self._frame.to_numpy().T
        has_more = np.logical_or.accumulate(values[:, ::-1] == values[:, ::-1], axis=1)[:, ::-1]
        is_own = has_more & np.logical_or.accumulate(values == values, axis=1)
        is_own[~is_own.any(axis=1), -1] = True
        series, rows = is_own.nonzero()
        names = pd.Categorical.from_codes(series, self._frame.columns)
        return pd.DataFrame({"series": names, "time": self._frame.index[rows], "value": values[is_own]})

    def _own(self, name: str) -> pd.Series:
        data = self._frame[name]
        return data.loc[data.first_valid_index() : data.last_valid_index() if self._is_long else None]

    def _write_configs(self, panel: Panel, fits: pd.DataFrame, horizon: int, stage: Path, out: Path) -> list[str]:
        """Each has its own data file. One that the user has changed since is kept, and the new one is numbered."""
        configs = []
        stems = set[str]()
        for name, words in fits["model"].dropna().items() if len(fits) <= _MOST_CONFIGS else ():
            recipe, values, *_ = chosen_for(panel, name)
            data = self._own(name).replace([np.inf, -np.inf], np.nan)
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
        recipe, _, _, data = chosen_for(panel, name)
        model = dlm_of(chain_of(panel.model(name)).spec._replace(series=(name,)))
        with Coordinator(model, watch=[]) as c:
            c.observe_series(np.log(data) if recipe.logs else data)
            c.absorb()
            background = Background(None, f"Chosen from the data: {words}", bool(recipe.logs))
            return report(c, Findings(c, background.in_logs), self._title, None, Step(len(data) + horizon), background)

    def _report(self, fits: pd.DataFrame, forecast: pd.DataFrame, surprises: pd.DataFrame) -> str:
        index = self._frame.index
        values = int(np.count_nonzero(np.isfinite(self._frame.to_numpy())))
        prefix = "step " if index.name == "step" else ""
        surprises = surprises.assign(when=[prefix + each for each in in_words(pd.Index(surprises["time"]), index)])
        fitted = fits.index[fits["model"].notna()]
        leading = (
            panel_report.standing_out(surprises, values)["series"] if len(fitted) > panel_report.MOST_DRAWN else ()
        )
        drawn = islice(dict.fromkeys([*leading, *fitted[: panel_report.MOST_DRAWN]]), panel_report.MOST_DRAWN)
        first, last = in_words(index[[0, -1]], index)
        facts = [
            ("Data", f"{counted(values, 'value')} of {len(fits):,} series, from {prefix}{first} to {last}"),
            ("Forecast", f"{counted(len(forecast) // len(fits), 'step')} ahead, for {len(fitted):,} series"),
        ]
        outlook = panel_report.Outlook(fits, forecast, surprises, values, {name: self._own(name) for name in drawn})
        return panel_report.render(self._title, facts, outlook)


def _default_horizon(index: pd.Index) -> int:
    """The shortest season, or two if it is short."""
    period = round(next(iter(periods_of(index) or ()), 0))
    return min(period if period >= _HORIZON else 2 * period, _LONGEST_HORIZON) or _HORIZON


class _Summary(Displayed):
    def __init__(self, fits: pd.DataFrame, forecast: pd.DataFrame, horizon: int) -> None:
        self._models = fits["model"].fillna("none")
        self._next = forecast[::horizon]
        self._horizon = horizon

    def _table(self) -> Table:
        def row(k: int) -> tuple[Any, ...]:
            series, _, expectation, _, lower, upper = self._next.iloc[k]
            return series, expectation, lower, upper, self._models.iloc[k]

        title = f"Forecasts of {len(self._models):,} series, {counted(self._horizon, 'step')} ahead. The first step:"
        return Table(title, ("series", "forecast", "95% from", "to", "model"), len(self._models), row)

"""Carries out `bayeslin forecast`: from a file of series to forecasts, totals, fits, a report and configs."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..beliefs.chain.kernels import errors, scalar, scalar_blocks, support
from ..beliefs.kernels import rotations
from ..beliefs.kernels.compiling import compile_ahead
from ..files.output_folder import OutputFolder
from ..files.results import require_space, write_csv
from ..files.scanned import local_inputs
from ..panels.backtests import Backtest
from ..panels.calendar import periods_of
from ..panels.kernels import fits as panel_fits
from ..panels.kernels import reads as panel_reads
from ..panels.local import Request
from ..panels.panel import Panel, census_of, sample_of
from ..reports import panel_report
from ..reports.reporting import REPORT_KERNELS, SMOOTHING_KERNELS
from ..scans.folders import MARKER
from ..scans.scan import Scan
from ..scans.stores import shown
from ..values.display import Displayed, Table, counted
from ..values.errors import DataError
from .chosen_configs import MOST_CONFIGS, edited_configs, write_configs
from .panel_data import PanelInput
from .progress import Progress
from .table_flags import spoken_as_flags

_ROWS_AT_ONCE, _BYTES_A_ROW = 100_000, 100
_HORIZON, _LONGEST_HORIZON = 10, 48
# A scan's forecasts are written as Parquet, and also come to this process for a CSV file if they have few rows.
_MOST_GATHERED = 1_000_000
# The report's own back-test has so many windows, and at most so many series and values.
_WINDOWS, _SAMPLED_SERIES, _SAMPLED_VALUES = 2, 100, 20_000
# One series' report also runs these, which would otherwise be compiled one after another.
_LONE_KERNELS = (
    rotations.rotate_columns,
    scalar.advance,
    scalar_blocks.expand,
    scalar.retreat,
    errors.running_triangles,
    support.finish,
)


class Wanted(NamedTuple):
    """The flags that say what to work out. `backtest` is the number of windows for every series."""

    horizon: int | None
    holidays: str | None
    backtest: int | None
    totals: Sequence[str]
    floor: str
    point: Any


def write_forecasts(
    path: str, given: PanelInput, wanted: Wanted, out: Path, where: dict[str, Any], progress: Progress
) -> tuple[str, list[str], list[str]]:
    """Returns a summary, and the names of the tables and of the configs."""
    data = given.data
    is_scanned = isinstance(data, Scan)
    is_lone = not is_scanned and data.shape[1] == 1
    for_report = (*REPORT_KERNELS, *_LONE_KERNELS) if is_lone else SMOOTHING_KERNELS
    compile_ahead([panel_fits.fit, panel_reads.smooth, panel_reads.forecast, *for_report])
    names = ["forecast.csv", "fits.csv", *["totals.csv"] * bool(wanted.totals)]
    names += ["backtest.csv", "backtest-scores.csv"] * bool(wanted.backtest) + [f"forecast/{MARKER}"] * is_scanned
    with (
        OutputFolder(out, "forecast", local_inputs(path)).held(names) as folder,
        spoken_as_flags() as said,
        Panel(data, **where, **given.arguments, holidays=wanted.holidays, floor=_floor(wanted.floor)) as panel,
    ):
        fits = panel.fits
        if fits["model"].isna().all():
            raise DataError(f"No series in {shown(path)} can be forecast. {fits['error'].iloc[0]}")
        horizon = wanted.horizon or _default_horizon(panel, given.arguments["regressors"])
        request = Request(horizon, point=wanted.point)
        require_space(out, _BYTES_A_ROW * horizon * len(fits), "The forecasts")
        tables = {}
        if not is_scanned or len(fits) * horizon <= _MOST_GATHERED:
            tables["forecast.csv"] = panel.forecast(horizon, point=wanted.point)
        of_series = said()
        if wanted.totals:
            groupings = [[key.strip() for key in each.split(",") if key.strip()] for each in wanted.totals]
            tables["totals.csv"] = panel.totals(horizon, [[], *groupings])
        of_totals = said()[len(of_series) :]
        tables["fits.csv"] = fits.reset_index()
        test = None
        if wanted.backtest:
            test = panel.backtest(horizon, wanted.backtest)
            tables |= {"backtest.csv": test.forecasts, "backtest-scores.csv": test.scores.reset_index()}
        elif wanted.backtest is None:
            test = _sampled_backtest(panel, fits, horizon)
        folder.spare(edited_configs(out))
        with folder.staged() as stage:
            for name, table in tables.items():
                starts = range(0, len(table), _ROWS_AT_ONCE)
                parts = (table[start : start + _ROWS_AT_ONCE] for start in starts)
                write_csv(stage / name, progress.track(parts, f"Parts of {name}", len(starts)))
            configs = []
            if len(fits) <= MOST_CONFIGS:
                configs = write_configs(sample_of(panel, fits.index), horizon, stage, folder)
            title = f"Forecasts from {Path(shown(path)).name}"
            cautions = [*given.warnings, *of_series]
            results = panel_report.Results(fits, request, test, tables.get("totals.csv"), cautions, of_totals)
            page = panel_report.render(title, panel, results)
            (stage / "report.html").write_text(page, "utf-8")
            if is_scanned:
                panel.write_forecast(stage / "forecast", horizon, point=wanted.point)
        return repr(_Summary(panel, fits, request)), [*tables, *["forecast"] * is_scanned], configs


def _floor(text: str) -> Any:
    try:
        return {"auto": "auto", "none": None}[text] if text.isalpha() else float(text)
    except (KeyError, ValueError):
        raise DataError(f"--floor must be a number, auto or none, not {text!r}.") from None


def _sampled_backtest(panel: Panel, fits: pd.DataFrame, horizon: int) -> Backtest:
    counts = census_of(panel)[0].counts
    size = int(np.clip(_SAMPLED_VALUES // max(counts.mean(), 1), 1, min(_SAMPLED_SERIES, len(fits))))
    sample = sample_of(panel, fits.index[np.sort(np.random.default_rng(0).choice(len(fits), size, replace=False))])
    with warnings.catch_warnings(action="ignore"):
        return Backtest(*sample.backtest(horizon, _WINDOWS, horizon, 0.95))


def _default_horizon(panel: Panel, regressors: Sequence[str] | None) -> int:
    """The shortest season, or two if it is short; but at most the data's length, and as far as regressors are known."""
    census, index = census_of(panel)
    period = round(next(iter(periods_of(index.known_times) or ()), 0))
    horizon = min(period if period >= _HORIZON else 2 * period, _LONGEST_HORIZON) or _HORIZON
    horizon = min(horizon, int(census.counts.max()))
    return int(np.clip(census.known_ahead.min(), 1, horizon)) if regressors else horizon


class _Summary(Displayed):
    def __init__(self, panel: Panel, fits: pd.DataFrame, request: Request) -> None:
        self._panel = panel
        self._models = fits["model"].fillna("none")
        self._request = request

    def _table(self) -> Table:
        def row(k: int) -> tuple[Any, ...]:
            own = sample_of(self._panel, self._models.index[[k]]).forecast(self._request._replace(horizon=1)).iloc[0]
            return own["series"], own["expectation"], own["lower"], own["upper"], self._models.iloc[k]

        steps = counted(self._request.horizon, "step")
        title = f"Forecasts of {len(self._models):,} series, {steps} ahead. The first step:"
        return Table(title, ("series", "forecast", "95% from", "to", "model"), len(self._models), row)

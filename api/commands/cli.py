"""The command line: forecast, run, check, example and edit."""

import io
import sys
import threading
import tomllib
import warnings
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.table import Table

from ..beliefs.kernels import score
from ..beliefs.kernels.compiling import compile_ahead
from ..coordinator.coordinator import Coordinator
from ..fitting.fit import fit_to_the_end
from ..models.series.dlm import DLM
from ..scans.scan import Scan
from ..scans.stores import shown
from ..values.display import counted
from ..values.errors import ActorError, BayesLinError, DataError, suggestion
from ..values.files import local_path
from ..values.history import History, numbers_of
from ..values.limits import within_memory
from .progress import Progress
from .table_flags import spoken_as_flags, table_options, with_table_flags

if TYPE_CHECKING:
    from ..files.configs.loading import Job

_MOST_ROWS = 14
# A fit of fewer steps would spend longer on calls to actors than on its work.
_STEPS_FOR_ACTORS = 100_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Config = Annotated[Path, typer.Argument(help="A TOML config.", show_default=False)]
Data = Annotated[str | None, typer.Option(help="A file, folder or URI, in place of the config's.", metavar="DATA")]
Scanned = Annotated[bool, typer.Option("--scan", help="Leave Parquet data where they are, as a folder or a URI is.")]
Out = Annotated[Path | None, typer.Option(help="The folder for results; by default results/NAME.", metavar="DIR")]
Address = Annotated[str | None, typer.Option(help="A running Ray cluster.", metavar="HOST:PORT")]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"bayeslin {version('bayeslin')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Bayes linear local computation."""


def _console(errors: bool = False) -> Console:
    """Names like x[3] are not markup, and paths are not to be wrapped."""
    return Console(stderr=errors, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def _noted(said: list[str]) -> Iterator[None]:
    """Warnings are shown as usual, and are also kept for the report."""
    show = warnings.showwarning

    def note(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        said.extend([str(message)] if issubclass(category, UserWarning) else [])
        show(message, category, *rest, **more)

    warnings.showwarning = note
    try:
        yield
    finally:
        warnings.showwarning = show


def _load(config: Path, data: str | None, scan: bool) -> "Job":
    from ..files.configs.loading import load_job
    from .runs import check_settings

    job = load_job(config, data, scan)
    check_settings(job)
    return job


@app.command()
@with_table_flags
def forecast(
    data: Annotated[
        str, typer.Argument(help="A text, workbook or Parquet file of series; or a folder or URI.", show_default=False)
    ],
    horizon: Annotated[
        int | None, typer.Option(help="How many steps ahead; by default a season or two.", min=1, metavar="N")
    ] = None,
    series: Annotated[
        list[str] | None, typer.Option(help="Only this series. Repeat it for more.", metavar="NAME")
    ] = None,
    out: Out = None,
    actors: Annotated[int, typer.Option(help="A number of Ray actors, or 0 for none.", min=0, metavar="N")] = 0,
    address: Address = None,
    scan: Scanned = False,
    backtest: Annotated[
        int | None, typer.Option(help="Back-test every series so many times, or with 0 none.", min=0, metavar="WINDOWS")
    ] = None,
    regressor: Annotated[list[str] | None, typer.Option(help="A column that is known ahead.", metavar="NAME")] = None,
    holidays: Annotated[str | None, typer.Option(help="A country, such as US or DE-BY.", metavar="CODE")] = None,
    key: Annotated[list[str] | None, typer.Option(help="A column that tells series apart.", metavar="NAME")] = None,
    value: Annotated[str | None, typer.Option(help="The column to forecast.", metavar="NAME")] = None,
    absent: Annotated[str | None, typer.Option(help="What a time with no row is.", metavar="zero|missing")] = None,
    total: Annotated[
        list[str] | None, typer.Option(help="Also the totals for these keys, and the grand one.", metavar="KEY,KEY")
    ] = None,
    floor: Annotated[
        str, typer.Option(help="No forecast goes under it; auto is 0 if no value did.", metavar="N|auto|none")
    ] = "auto",
    point: Annotated[str | None, typer.Option(help="What each forecast is.", metavar="mean|median")] = None,
    **flags: Any,
) -> None:
    """Choose a model for each series in a file, and write forecasts, fits and a report. It needs no config."""
    from .forecasts import Wanted, write_forecasts
    from .panel_data import Columns, panel_input

    console = _console()
    out = local_path(out or Path("results", Path(shown(data)).stem))
    with spoken_as_flags() as said:
        columns = Columns(series or (), key or (), value, regressor or (), absent)
        given = panel_input(data, table_options(flags), columns, scan)
    given = given._replace(warnings=said())
    if given.words:
        console.print(given.words)
    wanted = Wanted(horizon, holidays, backtest, total or (), floor, point)
    with Progress(_console(errors=True)) as progress:
        where = {"actors": actors, "address": address}
        summary, tables, configs = write_forecasts(data, given, wanted, out, where, progress)
    paths = ", ".join(str(out / name) for name in tables)
    console.print(f"{summary}\n\nReport:  {out / 'report.html'}\nTables:  {paths}")
    for name in configs:
        console.print(f"To change the model, edit its config, and then: bayeslin run {out / name}")


@app.command()
def run(
    config: Config,
    data: Data = None,
    out: Out = None,
    actors: Annotated[str | None, typer.Option(help="0, a number of Ray actors, or per-clique.", metavar="N")] = None,
    address: Address = None,
    rounds: Annotated[int | None, typer.Option(help="How many rows go in as a round each.", min=0, metavar="N")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on from the checkpoint in the folder.")] = False,
    scan: Scanned = False,
) -> None:
    """Adjust a config's model by its data, and write beliefs, diagnostics, pictures and a report."""
    from ..reports.reporting import REPORT_KERNELS
    from .runs import WRITTEN_WHOLE, Run

    said: list[str] = []
    with _noted(said):
        job = _load(config, data, scan)
    console = _console()
    settings = job.config.run
    out = local_path(out or Path("results", config.stem))
    if job.data_path is None:
        raise DataError(f"{config} names no data. Set data.file in it, or pass --data.")
    shards = settings.actors if actors is None else int(actors) if actors.isdecimal() else actors
    fitted = None
    if isinstance(job.model, DLM):
        compile_ahead([score.forward, score.backward, *REPORT_KERNELS] if settings.fit else REPORT_KERNELS)
    if settings.fit and isinstance(job.model, DLM):
        where: dict[str, Any] = {"actors": shards, "address": address}
        is_long = isinstance(shards, int) and job.model.steps >= _STEPS_FOR_ACTORS
        with _noted(said):
            fitted = fit_to_the_end(job.model, job.series, settings.free, settings.fixed, **(where if is_long else {}))
        job.model = fitted.model
        console.print(f"{fitted!r}\n")
    with Progress(_console(errors=True)) as progress, _noted(said):
        work = Run(job, out, shards, address, settings.rounds if rounds is None else rounds, fitted, said)
        history, count = work.carry_out(resume, progress)
    console.print(
        f"{job.model!r}: {counted(numbers_of(history).stop - 1, 'round')} "
        + (f"on {counted(count, 'Ray actor')}" if count else "in process")
    )
    console.print(_rounds_table(history))
    tables = [*(["series"] if isinstance(job.model, DLM) else []), "surprises", "beliefs", "diagnostics"]
    console.print(
        f"Report:   {out / 'report.html'}\nTables:   {', '.join(str(out / f'{name}.csv') for name in tables)}"
    )
    if isinstance(job.series, Scan):
        console.print(f"Parquet:  {', '.join(str(out / name) for name in WRITTEN_WHOLE)}")
    if pictures := sorted(out.glob("snapshots")) + sorted(out.glob("series-*")):
        console.print(f"Pictures: {', '.join(map(str, pictures))}")


def _rounds_table(history: History) -> Table:
    """A long run shows its ends and its most surprising rounds."""
    from ..reports.surprises import SURPRISING, most_surprising_rounds, surprising_nodes

    held = numbers_of(history)
    numbers = set(held)
    if len(history) > _MOST_ROWS:
        numbers = {*held[:3], held[-1], *(each.number for each in most_surprising_rounds(history, _MOST_ROWS - 4))}
    table = Table(
        box=None,
        padding=(0, 1),
        caption=(f"{len(numbers)} of {len(history):,} rounds" if len(history) > _MOST_ROWS else ""),
    )
    for heading in "round", "observed", "discrepancy", "rank", "tail", "surprising nodes (size ratio)":
        table.add_column(heading, justify="left" if heading.startswith(("observed", "surprising")) else "right")
    for each in (history[held.index(number)] for number in sorted(numbers)):
        nodes = [f"{name} ({ratio:.3g})" for name, _, ratio, _ in surprising_nodes(each)]
        named = ", ".join(nodes[:2]) + (f", +{len(nodes) - 2}" if len(nodes) > 2 else "")
        figures = f"{each.discrepancy:.4g}", str(each.rank), f"{each.tail_probability:.2g}"
        table.add_row(
            str(each.number), each.label, *figures, named, style="red" if each.tail_probability < SURPRISING else None
        )
    return table


@app.command()
def check(config: Config, data: Data = None, scan: Scanned = False) -> None:
    """Validate a config and its data, and describe the model, its tree and how the data were read."""
    from .runs import watched

    job = _load(config, data, scan)
    console = _console()
    model = job.model
    with Coordinator(model, watch=watched(job), keep=job.config.run.keep) as c:
        cliques = model.cliques[:3] if isinstance(model, DLM) else model.cliques
        largest = max(len(c.info(name).variables) for name in cliques)
        console.print(f"Model: {model!r}")
        console.print(
            f"Tree:  {counted(len(model.cliques), 'clique')}, the largest with {counted(largest, 'variable')}"
        )
        console.print(f"Nodes: {len(model.nodes):,}, with {len(c.history.nodes):,} watched")
    console.print(f"Data:  {shown(str(job.data_path or 'none'))}")
    for fact in job.facts:
        console.print(f"  {fact}")
    if job.preview:
        console.print("\n".join(f"  {line}" for line in job.preview.splitlines()))
    console.print("The config is valid.")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[Path, typer.Argument(help="Where to write it.", metavar="[DIR]")] = Path(),
) -> None:
    """List the bundled configs, or write one and its data into a folder."""
    bundled = files("bayeslin.configs")
    console = _console()
    names = sorted(each.name.removesuffix(".toml") for each in bundled.iterdir() if each.name.endswith(".toml"))
    if name is None:
        for each in names:
            console.print(f"{each:<13}{tomllib.loads((bundled / f'{each}.toml').read_text('utf-8'))['title']}")
        return
    if name not in names:
        raise DataError(f"There is no example {name!r}.{suggestion(name, names)} They are {', '.join(names)}.")
    contents = {folder / file: (bundled / file).read_bytes() for file in (f"{name}.toml", f"{name}.csv")}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise DataError(f"{path} exists and differs from the example. Remove it, or choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    console.print(f"Wrote {' and '.join(map(str, contents))}. Next: bayeslin run {folder / f'{name}.toml'}")


@app.command()
def edit(
    config: Annotated[
        Path, typer.Argument(help="The config of a DAG, new or not; or a pgmpy network in JSON.", show_default=False)
    ],
    port: Annotated[
        int,
        typer.Option(
            help="The port on 127.0.0.1; by default a free one.", min=0, max=65535, metavar="N", show_default=False
        ),
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Draw a DAG in the browser, give it values, and watch it learn."""
    if lacking := [name for name in ("starlette", "uvicorn", "tomlkit") if find_spec(name) is None]:
        raise DataError(
            f'The editor needs {", ".join(lacking)}. To get its extra, run pip install "bayeslin[editor]", or in a '
            'clone pip install ".[editor]".'
        )
    from ..editor.server import Editor

    editor = Editor(config, port)
    _console().print(
        f"Editing {editor.project.config} at\n\n    {editor.address}\n\nSave in the page. Ctrl-C stops the editor."
    )
    if not no_browser:  # A browser in the terminal would keep the server from starting.
        threading.Thread(target=webbrowser.open, args=[editor.address], daemon=True).start()
    editor.serve()


def _command(arguments: list[str] | None) -> None:
    app(arguments, prog_name="bayeslin")


def main(arguments: list[str] | None = None) -> None:
    """Bad input exits with status 2, lost actors with 1, and Ctrl-C with 130; none with a traceback."""

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        _console(errors=True).print(f"Warning: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.simplefilter("ignore", DeprecationWarning)  # Those between libraries are not the user's to mend.
        try:
            within_memory(_command)(arguments)
        except (BayesLinError, OSError) as error:
            cause = f"{error.strerror}: {error.filename}" if isinstance(error, OSError) and error.filename else error
            _console(errors=True).print(f"Error: {cause}")
            sys.exit(1 if isinstance(error, ActorError) and error.__cause__ else 2)

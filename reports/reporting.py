"""Gathers what the report shows from a coordinator."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..beliefs.chain.kernels import sums as chain_sums
from ..beliefs.chain.kernels import support as chain_support
from ..beliefs.chain.kernels import walks as chain_walks
from ..beliefs.kernels import changes
from ..coordinator.coordinator import Coordinator
from ..coordinator.inspection import Inspection
from ..coordinator.rounds.evidence import Step, step_of
from ..fitting.result import Fit
from ..models.series.dlm import DLM, chain_of
from ..values import files
from ..values.display import counted
from ..values.errors import DataError, ModelError, listing
from ..values.limits import within_memory
from . import events, explorer, pages
from .explorer import Scene
from .findings import Findings
from .pictures import picture
from .series_story import SeriesStory, variances_of

# The larger kernels that smoothing a DLM runs, and that its report does, slowest first.
SMOOTHING_KERNELS = chain_walks.advance, chain_walks.retreat, chain_walks.expand
REPORT_KERNELS = *SMOOTHING_KERNELS, chain_sums.pull, chain_sums.push, chain_support.follow, changes.measure

_MOST_PLOTS, _MOST_PARAMETERS, _MOST_SCENES, _FEW_STEPS = 6, 40, 5, 12
# A step with more states and series takes seconds to replay, so only the first event is.
_MOST_QUICK = 150
_AROUND = "The data of these steps arrive one at a time. The prior is what was believed just before the first."
_STRIPS = (
    "Each bar is how far the data push one of the model's noises at that step, in sds. Red bars pass the size that "
    "chance reaches somewhere half the time."
)
_ALLOWED = "The model allows for any shock that it names. Each is measured, and replayed, as it was before that."
_LIKELIHOOD = (
    "The log-likelihood is the log of the data's density under the model: higher is better, for the same data."
)
_VARIANCES = "V is the variance of each value's own noise, and W that of a state's change from one step to the next. "


class Background(NamedTuple):
    """What a coordinator does not know: how its model was `fitted`, its name in `words`, and if it is `in_logs`.

    Any `outlook` takes the place of the model's own forecast. The `warnings` are those that the user was given. A
    chosen model has a `log_likelihood` of the values themselves.
    """

    fitted: Fit | None = None
    words: str = ""
    in_logs: bool = False
    outlook: str = ""
    warnings: Sequence[str] = ()
    log_likelihood: float | None = None


@within_memory
def write_report(
    coordinator: Coordinator,
    path: str | os.PathLike[str],
    title: str | None = None,
    series: Sequence[str] | None = None,
    last: Any = None,
) -> Path:
    """Write one HTML file at `path`, which needs no network, on the data of a `coordinator`. Returns the path.

    It has this `title`, what was surprising, and the pictures round by round. A DLM also gets its forecast as far as
    the step `last`, and checks of its residuals. `series` names up to six to draw, by default the signal and each
    component.
    """
    if not isinstance(coordinator, Coordinator):
        raise DataError(f"write_report needs a Coordinator, not a {type(coordinator).__name__}.")
    page = report(coordinator, Findings(coordinator), title, series, last, Background())
    files.local_path(path).parent.mkdir(parents=True, exist_ok=True)
    files.write(Path(path).resolve(), page.encode())
    return Path(path)


def report(
    c: Coordinator,
    findings: Findings,
    title: str | None,
    series: Sequence[str] | None,
    last: Any,
    background: Background,
) -> str:
    """The `findings` may be those of the same model before it allowed for shocks."""
    model = c.model
    history = c.history
    listed = events.to_tell(findings.events)
    count = Inspection(c).absorbed.present()
    height = c.log_likelihood if background.log_likelihood is None else background.log_likelihood
    facts = pages.facts([("Model", background.words or repr(model)), ("Log-likelihood", f"{height:,.4f}")])
    facts += pages.note(_LIKELIHOOD)
    cautions = pages.cautions(background.warnings)
    if not isinstance(model, DLM):
        data = f"{counted(count, 'value')} in {counted(len(history), 'round')}."
        body = [cautions, events.section(findings.events, count, {}), pages.heading("The model"), facts]
        return pages.page(
            title or "bayeslin report", "\n".join([pages.paragraph(data), *body, explorer.section([], history)])
        )
    names = default_plots(model) if series is None else [series] if isinstance(series, str) else series
    first = Step(max(Inspection(c).first_shown, 1))
    reach = Inspection(c).last_step
    drawn_to = Step(reach) if background.outlook else last  # A page has one forecast.
    plots = [c.series(name, first, drawn_to, full_variance=False) for name in names[:_MOST_PLOTS]]
    undrawn = f"{listing(names[_MOST_PLOTS:])} are not drawn." if len(names) > _MOST_PLOTS else ""
    end = max(model.steps, reach) if last is None else step_of(chain_of(model), last, "last")
    story = SeriesStory(c, model, end, background.in_logs)
    plain = findings.coordinator.model
    assert isinstance(plain, DLM)
    replays = (story if plain is model else SeriesStory(findings.coordinator, plain, end, background.in_logs)).replays
    scenes = dict[int, Scene]()
    most = _MOST_SCENES if len(model.states) + len(model.series) <= _MOST_QUICK else 1
    places = [(event.text, event.step) for event in listed[:most]]
    # The first steps of a long series show little but its prior.
    places = places or ([("The latest steps", reach - 3)] if reach > _FEW_STEPS else [])
    for place, (words, step) in enumerate(places):
        with suppress(ModelError):  # Beliefs that are vague in some directions may not restate as a prior.
            if around := replays.around(step):
                own = (each.number for each in around if listed and each.label.startswith(f"x[{step}]"))
                scenes[place] = explorer.scene_of(words, around, next(own, len(around))) | {"notice": _AROUND}
    links = {place: number for number, place in enumerate(scenes)}
    body = [
        pages.paragraph(f"{story.data_in_words()}."),
        cautions,
        background.outlook or story.forecast(),
        events.section(findings.events, count, links) + pages.note("" if plain is model else _ALLOWED),
        picture(findings.drawn() if plain is model else Findings(c).drawn(allowed=listed), _STRIPS),
        story.releases(),
        pages.heading("The model") + facts + _parameters(plain, background.fitted),
        story.residuals(),
        explorer.section(list(scenes.values()), history),
        story.influence(),
        story.plots(plots) + pages.note(undrawn),
    ]
    return pages.page(title or "bayeslin report", "\n".join(body))


def default_plots(model: DLM) -> list[str]:
    return ["signal", *(model.components if len(model.components) > 1 else ())]


def _parameters(model: DLM, fitted: Fit | None) -> str:
    if fitted is None:
        rows = variances_of(model)
        words = ""
    else:
        rows = list(fitted.parameters.itertuples(name=None))
        words = (
            f"The parameters were fitted by maximum likelihood, with AIC {fitted.aic:,.1f} and BIC {fitted.bic:,.1f}: "
            "scores that charge for each parameter, of which lower is better. "
        )
        words += "One at a bound has no standard error." if fitted.converged else "The fit did NOT converge."
    header = ("parameter", "estimate", "standard error") if fitted else ("variance", "value")
    more = f" {len(rows) - _MOST_PARAMETERS:,} more are not shown." if len(rows) > _MOST_PARAMETERS else ""
    return (pages.table(header, rows[:_MOST_PARAMETERS]) if rows else "") + pages.note(
        _VARIANCES * bool(rows) + words + more
    )

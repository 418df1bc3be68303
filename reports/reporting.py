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
from ..values.errors import DataError, ModelError
from ..values.limits import within_memory
from . import events, explorer, pages
from .explorer import Scene
from .findings import Findings
from .series_story import SeriesStory

# The larger kernels that smoothing a DLM runs, and that its report does, slowest first.
SMOOTHING_KERNELS = chain_walks.advance, chain_walks.retreat, chain_walks.expand
REPORT_KERNELS = *SMOOTHING_KERNELS, chain_sums.pull, chain_sums.push, chain_support.follow, changes.measure

_MOST_PLOTS, _MOST_PARAMETERS, _MOST_SCENES, _FEW_STEPS = 6, 40, 5, 12
# A step with more states and series takes seconds to replay, so only the first event is.
_MOST_QUICK = 150
_AROUND = "The data of these steps arrive one at a time. The prior is what was believed just before the first."
_STRIPS = "Each bar is how far the data push one of the model's noises at that step, in sds."


class Background(NamedTuple):
    """What a coordinator does not know: how its model was `fitted`, its name in `words`, and if it is `in_logs`.

    Any `outlook` takes the place of the model's own forecast.
    """

    fitted: Fit | None = None
    words: str = ""
    in_logs: bool = False
    outlook: str = ""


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
    model = c.model
    history = c.history
    listed = events.to_tell(findings.events)
    count = Inspection(c).absorbed.present()
    facts = [("Model", background.words or repr(model)), ("Log-likelihood", f"{c.log_likelihood:,.4f}")]
    if not isinstance(model, DLM):
        data = f"{counted(count, 'value')} in {counted(len(history), 'round')}."
        body = [events.section(listed, count, {}), pages.heading("The model"), pages.facts(facts)]
        return pages.page(
            title or "bayeslin report", "\n".join([pages.paragraph(data), *body, explorer.section([], history)])
        )
    names = default_plots(model) if series is None else [series] if isinstance(series, str) else series
    first = Step(max(Inspection(c).first_shown, 1))
    plots = [c.series(name, first, last, full_variance=False) for name in names[:_MOST_PLOTS]]
    reach = Inspection(c).last_step
    end = max(model.steps, reach) if last is None else step_of(chain_of(model), last, "last")
    story = SeriesStory(c, model, end, background.in_logs)
    scenes = dict[int, Scene]()
    most = _MOST_SCENES if len(model.states) + len(model.series) <= _MOST_QUICK else 1
    places = [(event.text, event.step) for event in listed[:most]]
    # The first steps of a long series show little but its prior.
    places = places or ([("The latest steps", reach - 3)] if reach > _FEW_STEPS else [])
    for place, (words, step) in enumerate(places):
        with suppress(ModelError):  # Beliefs that are vague in some directions may not restate as a prior.
            if around := story.replays.around(step):
                own = (each.number for each in around if listed and each.label.startswith(f"x[{step}]"))
                scenes[place] = explorer.scene_of(words, around, next(own, len(around))) | {"notice": _AROUND}
    links = {place: number for number, place in enumerate(scenes)}
    body = [
        pages.paragraph(f"{story.data_in_words()}."),
        background.outlook or story.forecast(),
        events.section(listed, count, links) + pages.picture(findings.drawn(), _STRIPS),
        story.releases(),
        pages.heading("The model") + pages.facts(facts) + _parameters(story, background.fitted),
        story.residuals(),
        explorer.section(list(scenes.values()), history),
        story.influence(),
        story.plots(plots),
    ]
    return pages.page(title or "bayeslin report", "\n".join(body))


def default_plots(model: DLM) -> list[str]:
    return ["signal", *(model.components if len(model.components) > 1 else ())]


def _parameters(story: SeriesStory, fitted: Fit | None) -> str:
    if fitted is None:
        rows = story.variances()
        words = ""
    else:
        rows = list(fitted.parameters.itertuples(name=None))
        words = (
            f"The parameters were fitted by maximum likelihood, with AIC {fitted.aic:,.1f} and BIC {fitted.bic:,.1f}. "
        )
        words += "One at a bound has no standard error." if fitted.converged else "The fit did NOT converge."
    header = ("parameter", "estimate", "standard error") if fitted else ("variance", "value")
    more = f" {len(rows) - _MOST_PARAMETERS:,} more are not shown." if len(rows) > _MOST_PARAMETERS else ""
    return (pages.table(header, rows[:_MOST_PARAMETERS]) if rows else "") + pages.note(words + more)

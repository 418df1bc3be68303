"""Says what happened in plain words, and whether it stands out among all that was looked at."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from ..values.display import counted, rounded
from ..viz.strips import WORTH_A_LOOK, Event
from . import pages

# An event stands out if chance gives one as rare somewhere in the data less often than this.
STANDS_OUT = 0.05
_MOST_CLEAR, _FEWEST_TOLD = 10, 3
# A greater z says only that the series is otherwise all but exact.
_MOST_SDS = 100


def to_tell(events: Sequence[Event]) -> Sequence[Event]:
    """Those that stand out, and if they are few, the next that are worth a look."""
    clear = sum(each.chance < STANDS_OUT for each in events)
    return [each for each in events if each.chance < WORTH_A_LOOK][: min(max(clear, _FEWEST_TOLD), _MOST_CLEAR)]


def section(events: Sequence[Event], values: int, scenes: Mapping[int, int]) -> str:
    """It tells of the leading events. Some have one of the `scenes`, by their place."""
    told = to_tell(events)
    clear, weak = list[str](), list[str]()
    for place, (text, z, chance, *_) in enumerate(told):
        link = f' <a href="#explorer" data-scene="{scenes[place]}">Show</a>' if place in scenes else ""
        sds = f"{abs(z):.1f}" if abs(z) < _MOST_SDS else f"over {_MOST_SDS}"
        rarity = f"That is {sds} sds. In so much data, chance does as much {odds(chance)}."
        (clear if chance < STANDS_OUT else weak).append(
            f'<li>{escape(text)} <span class="note">{rarity}</span>{link}</li>'
        )
    among = f"from what chance would give among {counted(values, 'value')}"
    parts = [f"<ol>{''.join(clear)}</ol>" if clear else pages.paragraph(f"Nothing stands out {among}.") * (not weak)]
    if weak:
        opening = (
            "There are weaker signs too" if clear else f"There are some signs, though none is sure to differ {among}"
        )
        parts.append(f"{pages.paragraph(f'{opening}:')}<ol start={len(clear) + 1}>{''.join(weak)}</ol>")
    is_cut = any(each.chance < STANDS_OUT for each in events[len(told) :])
    note = pages.note(
        f"More events stand out than these {len(told)}. " * is_cut
        + "An sd, or standard deviation, is the size of a usual error. The odds are a guide only."
    )
    return f'{pages.heading("What was surprising")}<div id="findings">{"".join(parts)}</div>{note}'


def odds(probability: float) -> str:
    if probability < 1e-6:
        return "less than 1 time in a million"
    return f"about 1 time in {float(f'{1 / probability:.2g}'):,.0f}" if probability < 0.5 else "more often than not"


def anywhere(tail_probability: float, looks: int) -> float:
    """The chance of something as rare among so many independent looks."""
    return -math.expm1(looks * math.log1p(-min(tail_probability, 1 - 1e-16)))


def outlier(subject: str, effect: float, when: str, in_logs: bool = False) -> str:
    side = "above" if effect > 0 else "below"
    return f"{subject}{when} was about {size(effect, in_logs)} {side} what the other values suggest."


def shift(state: str, of: str, effect: float, when: str, in_logs: bool = False) -> str:
    """A break in a state, which may be `of` a series."""
    if state.startswith("seasonal"):
        return f"The seasonal pattern{of} changed{when}."
    subject = f"The {state}" if state in ("level", "slope") else "The state" if state == "1" else f"The state {state}"
    return f"{subject}{of} {'rose' if effect > 0 else 'fell'} by about {size(effect, in_logs)}{when}."


def at_time(label: str) -> str:
    """Such as " in 1899" or " on 2024-03-05"."""
    is_day = len(label) == 10 and label[4] == label[7] == "-"
    is_period = 4 <= len(label) <= 7 and label[:4].isdecimal() and label[0] in "12"
    return f" {'on' if is_day else 'in' if is_period else 'at'} {label}"


def size(effect: float, in_logs: bool) -> str:
    if not in_logs:
        return rounded(abs(effect), 2)
    return f"{rounded(100 * abs(math.expm1(effect)), 2)}%" if effect < 700 else "more than 1e300 times"

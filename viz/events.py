"""Says what happened in plain words, and whether it stands out among all that was looked at."""

import math

from ..values.display import rounded
from .surprises import odds

# An event stands out if chance would give one as rare, somewhere in the data, less often than this.
STANDS_OUT = 0.05


def anywhere(tail_probability: float, looks: int) -> float:
    """The chance of something as rare among so many independent looks."""
    return -math.expm1(looks * math.log1p(-min(tail_probability, 1 - 1e-16)))


def outlier(subject: str, effect: float, when: str, in_logs: bool = False) -> str:
    side = "above" if effect > 0 else "below"
    return f"{subject}{when} was about {_size(effect, in_logs)} {side} what the other values suggest."


def shift(state: str, of: str, effect: float, when: str, in_logs: bool = False) -> str:
    """A break in a state, which may be `of` a series."""
    if state.startswith("seasonal"):
        return f"The seasonal pattern{of} changed{when}."
    subject = f"The {state}" if state in ("level", "slope") else f"The state {state}"
    return f"{subject}{of} {'rose' if effect > 0 else 'fell'} by about {_size(effect, in_logs)}{when}."


def rarity(z: float, chance: float) -> str:
    return f"That is {abs(z):.1f} sds. In so much data, chance does as much {odds(chance)}."


def at_time(label: str) -> str:
    """Such as " in 1899" or " on 2024-03-05"."""
    is_day = len(label) == 10 and label[4] == label[7] == "-"
    is_period = 4 <= len(label) <= 7 and label[:4].isdecimal() and label[0] in "12"
    return f" {'on' if is_day else 'in' if is_period else 'at'} {label}"


def _size(effect: float, in_logs: bool) -> str:
    if not in_logs:
        return rounded(abs(effect), 2)
    return f"{rounded(100 * abs(math.expm1(effect)), 2)}%" if effect < 700 else "more than 1e300 times"

"""A DLM's index as plain values for a checkpoint, with its zone and its calendar. docs/checkpoints.md has the keys."""

import re
from contextlib import suppress
from datetime import UTC, time, timedelta, timezone
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from dateutil import relativedelta, tz

from ...values.errors import warn

_DAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"


def stored(index: pd.Index) -> dict[str, Any]:
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "labels": index.asi8.tolist(), "name": name, "freq": index.freqstr}
    if index.dtype.kind not in "mM":
        step = index.step if isinstance(index, pd.RangeIndex) else None
        return {"kind": "plain", "labels": index.tolist(), "name": name, "step": step}
    zone = getattr(index, "tz", None)
    fixed = zone and zone.utcoffset(None)
    return {
        "kind": f"{'datetime' if index.dtype.kind == 'M' else 'timedelta'}64[{index.unit}]",
        "labels": index.asi8.tolist(),
        "name": name,
        "freq": index.freq and _stored_offset(index.freq),
        "zone": zone and str(zone),
        "utc_offset": fixed.total_seconds() if isinstance(zone, timezone) and fixed is not None else None,
    }


def restored(state: dict[str, Any]) -> pd.Index:
    labels = list(state["labels"])
    name = state["name"]
    if state["kind"] == "plain":
        step = state.get("step")
        return pd.RangeIndex(labels[0], labels[-1] + step, step, name=name) if step else pd.Index(labels, name=name)
    if state["kind"] == "period":
        return pd.PeriodIndex.from_ordinals(labels, freq=state["freq"], name=name)
    index = pd.Index(np.array(labels, np.int64).view(state["kind"]), name=name)
    if state["zone"]:
        index = index.tz_localize("UTC")
        index = index.tz_convert(_zone(state, index))
    if state["freq"]:
        with suppress(ValueError):  # The labels need not fit it in a zone that had to be guessed.
            return type(index)(index, freq=_restored_offset(state["freq"]))
    return index


def _stored_offset(offset: Any) -> Any:
    """Its name if that says everything, or else its class and arguments."""
    with suppress(ValueError):
        if pd.tseries.frequencies.to_offset(offset.freqstr) == offset and not getattr(offset, "holidays", ()):
            return str(offset.freqstr)
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    if (calendar := arguments.pop("calendar", None)) is not None:
        arguments |= {"weekmask": calendar.weekmask.tolist(), "holidays": calendar.holidays.astype(str).tolist()}
    if getattr(pd.offsets, kind := type(offset).__name__, None) is not type(offset):
        warn(f"The index's frequency, a {kind}, is not one of pandas' own, so a checkpoint keeps only its labels.")
        return None
    return {"class": kind, "arguments": {key: _stored_argument(value) for key, value in arguments.items()}}


def _stored_argument(value: Any) -> Any:
    if isinstance(value, timedelta):
        return {"seconds": value.total_seconds()}
    if isinstance(value, relativedelta.weekday):
        return {"weekday": value.weekday, "n": value.n}
    if isinstance(value, tuple):
        return [each.strftime("%H:%M") if isinstance(each, time) else each for each in value]
    return value


def _restored_offset(state: Any) -> Any:
    if isinstance(state, str):
        return state
    kind = getattr(pd.offsets, state["class"])
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise TypeError(f"{state['class']} is not a frequency")
    arguments = dict(state["arguments"])
    for key, value in arguments.items():
        if isinstance(value, dict):
            arguments[key] = relativedelta.weekday(**value) if "weekday" in value else timedelta(**value)
    if "weekmask" in arguments:
        arguments["weekmask"] = " ".join(compress(_DAYS, arguments["weekmask"]))
    return kind(**arguments)


def _zone(state: dict[str, Any], instants: pd.DatetimeIndex) -> Any:
    """The zone is stored as it prints."""
    text = state["zone"]
    seconds = state.get("utc_offset")
    if seconds is not None:
        return UTC if (text, seconds) == ("UTC", 0) else timezone(timedelta(seconds=seconds), text)
    if match := re.fullmatch(r"tzoffset\((?:'(.*)'|None), (-?[\d.]+)\)", text):
        return tz.tzoffset(match[1], float(match[2]))
    if text in ("tzutc()", "tzlocal()"):
        return tz.tzutc() if text == "tzutc()" else tz.tzlocal()
    # Format version 1 has only the name of a named offset. If all labels are at one time of day, that is midnight.
    hours = (instants - instants.normalize()).unique() / pd.Timedelta(hours=1)
    guess = timezone(timedelta(minutes=round(60 * (12 - (hours[0] + 12) % 24)))) if len(hours) == 1 else UTC
    file = re.fullmatch(r"tzfile\('(?:.*zoneinfo[/\\]+)?(.*)'\)", text)
    with suppress(KeyError, TypeError, ValueError):
        zone = tz.gettz(file[1]) if file else pd.DatetimeTZDtype(tz=text).tz
        local = instants.tz_convert(zone).tz_localize(None)
        is_offset = "utc_offset" not in state and text.isalpha() and len(hours) < (local - local.normalize()).nunique()
        if zone is not None and not (is_offset and len(hours) == 1):
            return zone
    warn(
        f"The checkpoint does not say where the time zone {text!r} is. Its labels are the same instants, "
        f"shown in {guess}."
    )
    return timezone(guess.utcoffset(None), text) if len(hours) == 1 else guess

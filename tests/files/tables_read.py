"""Reads a file as a user would, follows every piece of advice, and says what came of it."""

import re
import shlex
import tomllib
import warnings
from collections import Counter

import numpy as np
import pytest

import bayeslin as bl
from bayeslin.commands.table_flags import FLAGS, spoken_as_flags, table_options
from bayeslin.files.tables.advice import settings

_TEXT = r'"(?:[^"\\]|\\.)*"'
_SETTING = rf"(?:{'|'.join(FLAGS)}) = (?:\[(?:{_TEXT}|[^]])*\]|{_TEXT}|-?\w+)"
_ADVICE = re.compile(rf"\b{_SETTING}(?: and {_SETTING})*")
_REPR = re.compile(r"np\.\w+\(|Timestamp\(|Period\(|datetime\.|\['|\bNone\b|\bnan\b|\bb'\\x|<class")
# These say which rows or cells to leave out.
_LEAVING_OUT = {"skip", "last_line", "header", "missing", "repeated", "period", "columns", "sheet"}


def advice_in(message):
    """The options of each piece of advice."""
    return [tomllib.loads("\n".join(re.findall(_SETTING, each))) for each in _ADVICE.findall(message)]


def read(path, options):
    """The table or None, and what was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            frame, refusal = bl.read_table(path, **options), ""
        except bl.DataError as error:
            frame, refusal = None, f"Refused: {error}"
    return frame, refusal, " ".join(str(each.message) for each in caught)


def outcome(path, **options):
    """The table, by the first advice if it is refused, and the text of every warning and refusal on the way to it."""
    frame, refusal, warned = read(path, options)
    readings = [] if frame is None else [({}, frame, "")]
    for advice in advice_in(refusal or warned):
        require_same_as_flags(advice)
        followed, further, said = read(path, options | advice)
        if followed is None and not refusal:  # A warning's advice may lead to a question that only the user can settle.
            followed, said = outcome(path, **options | advice)
        assert followed is not None, (advice, further)
        readings.append((advice, followed, said))
    assert readings, refusal
    require_no_row_lost(path, readings)
    said = " ".join([refusal, warned, readings[0][2]]).strip()
    assert not _REPR.search(said), said
    return readings[0][1], said


def require_same_as_flags(advice):
    with pytest.raises(bl.DataError) as spoken, spoken_as_flags():
        raise bl.DataError(settings(advice))
    flags, words = {}, iter(word for word in shlex.split(str(spoken.value)) if word != "and")
    for word in words:
        key = word.removeprefix("--").removeprefix("no-").replace("-", "_")
        if FLAGS[key][0].endswith("..."):
            flags.setdefault(key, []).append(next(words))
        else:
            flags[key] = next(words) if FLAGS[key][0] else not word.startswith("--no-")
    found = table_options(flags)
    for key, value in advice.items():  # One value may stand for a list of it, and a marker's digits for its number.
        assert list(map(str, np.ravel(getattr(found, key)))) == list(map(str, np.ravel(value)))


def require_no_row_lost(path, readings):
    """A line whose last number any reading has must have it in all, unless the advice says to leave something out."""
    lines = path.read_bytes().decode(errors="ignore").splitlines()
    ends = [re.findall(r"(?:^|[,;\t ])(-?\d+(?:\.\d+)?)$", line) for line in lines]
    numbers = Counter(float(end[0]) for end in ends if end)
    kept = [numbers & Counter(frame.to_numpy().ravel().tolist()) for _, frame, _ in readings]
    for (advice, _, _), own in zip(readings, kept, strict=True):
        if advice and not _LEAVING_OUT & set(advice):
            # Under another layout, one line may be the header.
            assert own.total() >= max(each.total() for each in kept) - 1, advice
        if isinstance(advice.get("skip"), list):
            assert len(advice["skip"]) <= max(len(lines) // 4, 3), advice


def described(frame):
    """The first and last time, and each column's values with None for a missing one."""
    ends = tuple(str(frame.index[k]).removesuffix(" 00:00:00") for k in (0, -1))
    return ends, {name: [None if each != each else each for each in values] for name, values in frame.items()}

"""Reads a file as a user would, taking any advice, and says what came of it."""

import re
import tomllib
import warnings

import bayeslin as bl

_TEXT = r'"(?:[^"\\]|\\.)*"'
_SETTING = re.compile(rf"\w+ = (?:\[(?:{_TEXT}|[^]])*\]|{_TEXT}|[\w.-]+)")
_REPR = re.compile(r"np\.\w+\(|Timestamp\(|Period\(|datetime\.|\['|\bNone\b|\bnan\b|\bb'\\x|<class")


def advice_in(message):
    """The options of the first piece of advice."""
    advice = message.rpartition(" Set ")[2].split(", or ")[0] if " Set " in message else ""
    return tomllib.loads("\n".join(match[0].rstrip(".") for match in _SETTING.finditer(advice)))


def outcome(path, **options):
    """The table, and the text of every warning and refusal on the way to it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            frame, refusal = bl.read_table(path, **options), ""
        except bl.DataError as error:
            refusal = f"Refused: {error}"
            assert advice_in(refusal), refusal
            frame = bl.read_table(path, **options | advice_in(refusal))
    said = " ".join([refusal, *(str(each.message) for each in caught)]).strip()
    assert not _REPR.search(said), said
    return frame, said


def described(frame):
    """The first and last time, and each column's values with None for a missing one."""
    ends = tuple(str(frame.index[k]).removesuffix(" 00:00:00") for k in (0, -1))
    return ends, {name: [None if each != each else each for each in values] for name, values in frame.items()}

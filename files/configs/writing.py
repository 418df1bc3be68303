"""Writes a config for a model that was chosen, and tells later whether anyone has changed it."""

import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..sections import spelled

_MARK = "# Chosen by bayeslin forecast, which never replaces it once you have changed it. Check: {:08x}\n"


def chosen_config(
    title: str,
    notes: Sequence[str],
    model: Mapping[str, Any],
    components: Sequence[Mapping[str, Any]],
    file: str,
    horizon: int,
) -> str:
    sections: list[tuple[str, Mapping[str, Any]]] = [
        ("".join(f"# {note}\n" for note in notes), {"title": title}),
        ("[model]\n", {"kind": "dlm", **model}),
        *(("[[model.components]]\n", each) for each in components),
        ("[data]\n", {"file": file, "time": "time"}),
        ("[run]\n", {"rounds": 0, "forecast": horizon}),
    ]
    text = "\n".join(
        head + "".join(f"{key} = {spelled(value)}\n" for key, value in keys.items()) for head, keys in sections
    )
    return _MARK.format(zlib.crc32(text.encode())) + text


def is_unchanged(path: Path) -> bool:
    """Whether it is as `chosen_config` gave it."""
    with suppress(OSError):
        mark, _, text = path.read_bytes().partition(b"\n")
        return mark + b"\n" == _MARK.format(zlib.crc32(text)).encode()
    return False

"""Puts a document into the text of a config, changing only what differs, so that comments and layout stay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import AoT, InlineTable

from .document import Document, arguments_of
from .opening import Opened, is_blank

_NEW = '[model]\nkind = "dag"\nnodes = [\n]\n'
_DEFAULTS: dict[str, Any] = {"intercept": 0, "parents": {}, "components": None, "label": None}
# Nodes that have left the sheet are brought back to this share of it from its edges.
_MARGIN = 0.05


def rewritten(text: str, old: Opened, new: Document, origins: Mapping[int, str], data_file: str | None) -> str:
    """`origins` has each node's name in the `text`, which `old` was read from. Any `data_file` is a new, plain one."""
    if is_blank(text):
        text = f"{text.rstrip()}\n{_NEW}".lstrip()
    config: Any = tomlkit.parse(text)
    tables = config["model"]["nodes"]
    names = new.names()
    old_names = old.document.names()
    before = {node.name: {**arguments_of(node, old_names), "label": node.label} for node in old.document.nodes}
    sources = {origin: number for number in names if (origin := origins.get(number)) in before}
    for place in reversed(range(len(tables))):
        if tables[place]["name"] not in sources:
            del tables[place]
    own = {sources[table["name"]]: table for table in tables}
    for node, location in zip(new.nodes, _locations(new), strict=True):
        wanted = {**arguments_of(node, names), "label": node.label, "location": location}
        if node.id in own:
            was = old.locations[origins[node.id]]
            is_still = was is not None and np.abs(np.subtract(was, location)).max() < 1e-4
            _update(own[node.id], {**before[origins[node.id]], "location": location if is_still else None}, wanted)
        else:
            _append(tables, wanted)
    watch = config.get("run", {}).get("watch")
    if isinstance(watch, list) and (renamed := [names[sources[name]] for name in watch if name in sources]) != watch:
        config["run"]["watch"] = renamed
    if data_file is not None:
        section = config.setdefault("data", tomlkit.table())
        for key in [key for key in section if key != "file"]:
            del section[key]
        section["file"] = data_file
    return tomlkit.dumps(config)


def _locations(document: Document) -> list[list[float]]:
    places = np.array([(node.x, node.y) for node in document.nodes]) / document.size
    if places.min() < 0 or places.max() > 1:
        places -= (places.min(axis=0) + places.max(axis=0)) / 2
        places = 0.5 + places * min((0.5 - _MARGIN) / max(places.max(), 1e-9), 1.0)
    return list(places.round(4).tolist())


def _update(table: Any, was: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for key, value in wanted.items():
        if key in was and value == was[key]:
            continue
        if key in _DEFAULTS and value == _DEFAULTS[key] and not isinstance(value, int | float):
            table.pop(key, None)
        elif key == "parents" and key in table and was[key].keys() == value.keys():
            _update_each(table[key], was[key], value)
        else:
            table[key] = _item(value)


def _update_each(table: Any, was: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for key, value in wanted.items():
        if value != was[key]:
            table[key] = _item(value)


def _append(tables: Any, wanted: Mapping[str, Any]) -> None:
    table = tomlkit.table() if isinstance(tables, AoT) else tomlkit.inline_table()
    table.update(
        {key: _item(value) for key, value in wanted.items() if key not in _DEFAULTS or value != _DEFAULTS[key]}
    )
    if isinstance(table, InlineTable) and not len(tables):
        tables.multiline(True)
    tables.append(table)


def _item(value: Any) -> Any:
    if isinstance(value, dict):
        (table := tomlkit.inline_table()).update({key: _item(each) for key, each in value.items()})
        return table
    if isinstance(value, list):
        return list(map(_item, value))
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value

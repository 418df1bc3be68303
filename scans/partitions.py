"""Folders with names such as store=north, which give a column to all the files in them, as in Hive."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

_OF_TIME = re.compile(
    r"(.*[_ ])?(year|yr|yyyy|quarter|month|mm|ym|yyyymm|week|day|dd|date|dt|ds|hour|hr|hh|minute|time|ts|timestamp"
    r"|datetime)",
    re.IGNORECASE,
)
_OF_PIECES = "batch", "block", "bucket", "chunk", "part", "partition", "piece", "shard"


def folder_values(root: str, path: str) -> dict[str, Any]:
    """Those of the folders between the root of a scan and one of its files."""
    folders = path[len(root) :].rpartition("/")[0]
    return _parsed(folders) if "=" in folders else {}


def is_time_name(name: str) -> bool:
    return bool(_OF_TIME.fullmatch(name))


def tells_series_apart(name: str, values: Collection[Any]) -> bool:
    """Folders with these distinct values do, unless they only divide the rows by time or into numbered pieces."""
    known = [each for each in values if each is not None]
    if len(values) < 2 or is_time_name(name) or all(isinstance(each, date) for each in known):
        return False
    return not (name.casefold() in _OF_PIECES and all(isinstance(each, int) for each in known))


@lru_cache(1024)
def _parsed(folders: str) -> dict[str, Any]:
    import pyarrow as pa
    import pyarrow.dataset as ds

    names = dict.fromkeys(unquote(each.partition("=")[0]) for each in folders.split("/") if "=" in each)
    partitioning = ds.HivePartitioning(pa.schema([(name, pa.string()) for name in names]))
    texts = ds.get_partition_keys(partitioning.parse(f"{folders}/"))
    return {name: _typed(name, texts.get(name)) for name in names}


def _typed(name: str, text: str | None) -> Any:
    """A date, or a whole number if that would be written just so. Other text, such as 007, stays as it is."""
    if text is None:
        return None
    if re.match(r"\d{4}-\d\d-\d\d", text) or (is_time_name(name) and re.fullmatch(r"\d{8}", text)):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return moment.astimezone(UTC) if moment.tzinfo else moment.date() if len(text) <= 10 else moment
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text

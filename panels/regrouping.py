"""Brings each series' rows together when they are scattered over a scan or a dataset. Ray Data does it for actors."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import groupby
from typing import Any

import pandas as pd

from ..actors.transport import InProcess, ShardLostError
from ..values.errors import ActorError, DataError
from .shares import Block, Slice, dealt

log = logging.getLogger("bayeslin")

SHARE, _ROW = "bayeslin share", "bayeslin row"
_OLDEST_ARROW = 23
# Small files are joined before they are dealt, or each would give every share a block of a few rows.
_ROWS_AT_ONCE = 2**21
_REFUSAL = re.compile(r"\.DataError: (.*)")


def in_process(slices: Sequence[Slice], keys: Sequence[str], count: int) -> list[list[Block]]:
    """The blocks of each share."""
    blocks: list[list[Block]] = [[] for _ in range(count)]
    for _, together in groupby(slices, lambda each: each.earlier // _ROWS_AT_ONCE):
        frame = pd.concat([each.read() for each in together])
        for number, own in frame.groupby(dealt(frame, keys, count)):
            blocks[number].append(Block(own))
    return blocks


def can_regroup(transport: Any) -> bool:
    """Ray Data does not work through Ray's client. The transport must have started."""
    if isinstance(transport, InProcess):
        return True
    from ..actors import runtime

    return not runtime.is_client()


def on_ray(source: Any, keys: Sequence[str], count: int) -> list[Block]:
    """Blocks of some slices or of a dataset, in no order. Ray must be running."""
    if find_spec("fsspec") is None or int(version("pyarrow").partition(".")[0]) < _OLDEST_ARROW:
        raise DataError("Series that are scattered over files need Ray Data. Run pip install 'bayeslin[data]'.")
    import ray.data

    is_scan = isinstance(source, Sequence)
    log.warning("Regrouping the rows by series.")
    with quietly():
        if is_scan:
            places = ray.data.range(len(source), override_num_blocks=len(source))
            rows = places.map_batches(partial(_read, ray.put(source), keys, count), batch_size=1)
        else:
            rows = source.map_batches(partial(_marked, keys, count), batch_size=None, batch_format="pyarrow")
        rows.context.enable_progress_bars = False
        return [Block(table, is_scan) for table in rows.repartition(count, keys=[SHARE]).to_arrow_refs()]


@contextmanager
def quietly() -> Iterator[None]:
    """Ray Data logs its plans, and wraps errors in its own."""
    from ray.exceptions import ObjectLostError, RayActorError, RayError, WorkerCrashedError

    logger = logging.getLogger("ray.data")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    except RayError as error:
        if found := _REFUSAL.search(str(error)):
            raise DataError(found[1]) from None
        if isinstance(error, RayActorError | ObjectLostError | WorkerCrashedError):
            raise ShardLostError("a worker died while the rows were regrouped") from error
        raise ActorError(f"Ray Data could not read the rows: {str(error).strip().splitlines()[-1]}") from error
    finally:
        logger.setLevel(level)


def _read(slices: Any, keys: Sequence[str], count: int, batch: Any) -> Any:
    import pyarrow as pa
    import ray

    frame: pd.DataFrame = ray.get(slices)[batch["id"].item()].read()
    frame = frame.assign(**{SHARE: dealt(frame, keys, count), _ROW: frame.index})
    for name, column in frame.select_dtypes("category").items():  # Those of different files could not be joined.
        frame[name] = column.astype(column.cat.categories.dtype)
    return pa.Table.from_pandas(frame, preserve_index=False)


def _marked(keys: Sequence[str], count: int, table: Any) -> Any:
    return table.append_column(SHARE, [dealt(table.select(list(keys)).to_pandas(), keys, count)])

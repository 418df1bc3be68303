"""Sizes past which a request is refused before anything is allocated. docs/api.md lists them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import psutil

from .errors import DataError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

MAX_STEPS = 100_000_000_000
# The numbers of a scan, or about one, that may come to the caller at once.
MAX_GATHERED = 2**24
MAX_CLIQUE_VARIABLES = 5_000
# The cubes of the sizes of the cliques that are rotated while a DAG is built. This takes about half a minute.
MAX_BUILDING_WORK = 2e10
MAX_JOINT_VARIABLES = 5_000
MAX_FILE_BYTES = 16 * 2**30

# Asking the system takes longer than work of this size.
_TRIFLE = 2**24
_SYSTEM = Path("/")
_ADVICE = "Ask for fewer steps, bound a stream with keep, leave the data in files with scan, or use a cluster."


def require_memory(needed: float, purpose: str, held: float = 0) -> None:
    """Refuse work whose arrays could not fit in the memory that this process may have. Some may be `held` already."""
    for source, limit, used in _limits() if needed > _TRIFLE else ():
        if needed + max(used - held, 0) > limit:
            rest = f", of which {_size(used)} is in use" if needed <= limit else ""
            raise DataError(f"{purpose} needs about {_size(needed)}, and {source} {_size(limit)}{rest}. {_ADVICE}")


def require_gatherable(numbers: float, what: str, advice: str) -> None:
    """Data are scanned so that they need not pass through the caller."""
    if numbers > MAX_GATHERED:
        raise DataError(
            f"{what} would bring {numbers:,.0f} numbers of a scanned series to this process, past the limit of "
            f"{MAX_GATHERED:,}. {advice}"
        )


def free_memory() -> int:
    """What further processes could have."""
    available: int = psutil.virtual_memory().available
    return min([available, *(limit - _in_use(folder) for folder, limit in _groups())])


def within_memory(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a public call that may allocate much. Whatever the checks have let through is still a `DataError`."""

    @wraps(function)
    def guarded(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        try:
            return function(*given, **named)
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
        # Raised out here, it does not keep the failed call's arrays alive.
        raise DataError(f"There is not enough memory for this{cause}. {_ADVICE}")

    return guarded


def _limits() -> Iterator[tuple[str, int, int]]:
    """Each limit, and what is in use of it. A machine can swap, but a container's processes are killed."""
    yield from (("this container allows", limit, _in_use(folder)) for folder, limit in _groups())
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        yield "ulimit -v allows", limit, psutil.Process().memory_info().vms
    yield "this machine has", _machine(), 0


@cache
def _machine() -> int:
    return int(psutil.virtual_memory().total)


@cache
def _groups() -> list[tuple[Path, int]]:
    """This process's control groups and those above them, in either version, that limit its memory."""
    found = []
    with suppress(OSError):
        for line in (_SYSTEM / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(group.lstrip("/"))
            for folder in (_SYSTEM / "sys/fs/cgroup" / mount / each for each in (own, *own.parents)):
                with suppress(OSError, ValueError):  # No limit is written as "max".
                    found.append((folder, int((folder / name).read_text())))
    return [(folder, limit) for folder, limit in found if limit < _machine()]


def _in_use(folder: Path) -> int:
    """Without the cache of files, which gives way."""
    with suppress(OSError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return int(counts.get("anon") or counts.get("total_rss") or 0)
    return 0


def _size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.0f} MiB"

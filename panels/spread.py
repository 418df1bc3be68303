"""A panel whose data and fits stay with its shards, as partitions. It offers what a `LocalPanel` does."""

from collections.abc import Iterator
from pathlib import Path
from secrets import token_hex
from typing import Any

import numpy as np
import pandas as pd

from ..coordinator.checkpoints import records
from ..models.series.timeline import Timeline
from ..scans.folders import Draft
from ..scans.pieces import Piece
from ..scans.stores import without_secrets
from ..values.arrays import Ints
from ..values.limits import require_gatherable, require_memory
from . import storage
from .cells import Cells
from .hosts import Hosts
from .index import PanelIndex, joined_names
from .local import Census
from .partitions import Call
from .shares import Layout, Share, Slice
from .state import PanelState, chain_in


class SpreadPanel:
    """It holds only the series' names, and for each partition their `_places` among those."""

    index: PanelIndex

    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self.transport = hosts.transport
        self._places = dict[int, Ints]()
        self._history: list[str] = []

    @property
    def files(self) -> list[str]:
        return [each.piece.path for each in self._hosts.slices]

    def fit(self) -> None:
        hosts = self._hosts
        answers = dict(hosts.ask("Fitting", dict.fromkeys(range(len(hosts.shares)), Call("fit")), changes=True))
        names = self._read_names()
        # As in one table of all the rows. Those of a dataset have no order.
        if not hosts.slices:
            order = joined_names(list(names.values())).argsort()
        elif hosts.layout.keys:
            order = np.concatenate([answers[k].order for k in names]).argsort()
        else:
            order = np.arange(sum(map(len, names.values())))
        self._arrange(names, order.argsort())

    def census(self) -> Census:
        parts = self._ask("Counting", Call("census"))
        order = np.concatenate([self._places[k] for k in parts]).argsort()
        columns = zip(*(each[1:] for each in parts.values()), strict=True)
        return Census(self.index.names, *(np.concatenate(each)[order] for each in columns))

    def observe(self, cells: Cells) -> None:
        places = self.index.places_of(cells)
        names = self.index.names[places]
        homes = self._homes()[places][cells.series]
        rows = pd.RangeIndex(len(homes)).groupby(homes)
        self._change(
            "Observing", {k: Call("observe", [cells.taken(np.asarray(own), names)]) for k, own in rows.items()}
        )

    def fits(self) -> pd.DataFrame:
        parts = self._ask("Gathering the fits", Call("fits"))
        order = np.concatenate([self._places[k] for k in parts]).argsort()
        widest = sorted(parts.values(), key=lambda each: -each.shape[1])
        columns = list(dict.fromkeys(name for each in widest for name in each.columns))
        return pd.concat(parts.values(), ignore_index=True)[columns].take(order).set_axis(self.index.names)

    def forecast(self, horizon: int, level: float) -> pd.DataFrame:
        require_memory(150 * len(self.index.names) * horizon, "Unlike write_forecast, this forecast")
        return self._by_series("Forecasting", Call("forecast", (horizon, level)))

    def write_forecast(self, draft: Draft, part: int, *request: Any) -> list[tuple[str, int]]:
        calls = {k: Call("write_forecast", (draft, part + k, *request)) for k in self._places}
        return [part for _, answer in self._hosts.ask("Writing", calls) for part in answer.result]

    def series(self, name: str) -> pd.DataFrame:
        require_gatherable(self.census().counts.sum(), "series", "Make a panel of the series that you want to see.")
        return self._by_series("Smoothing", Call("series", [name]))

    def surprises(self, count: int) -> pd.DataFrame:
        parts = self._ask("Looking for surprises", Call("surprises", [count]))
        events = pd.concat([each for each in parts.values() if len(each)] or parts.values(), ignore_index=True)
        order = np.lexsort((self.index.places(events["series"]), -events["z"].abs()))
        return events.take(order[:count]).reset_index(drop=True)

    def taken(self, places: Ints) -> PanelState:
        wanted = {k: np.flatnonzero(np.isin(own, places)) for k, own in self._places.items()}
        calls = {k: Call("taken", [own]) for k, own in wanted.items() if len(own)}
        state = PanelState.joined([answer.result for _, answer in self._hosts.ask("Gathering", calls)])
        return state.taken(state.indexed().places(self.index.names[places]))

    def save(self, path: Path, overwrite: bool) -> None:
        if not self._hosts.slices:  # A dataset cannot be named, so its values are saved.
            return storage.save(path, self.taken(np.arange(len(self.index.names))), overwrite)
        header = self._header()

        def found() -> Iterator[Any]:
            yield header
            for k, answer in self._hosts.ask("Saving", dict.fromkeys(self._places, Call("record"))):
                yield answer.result | {"partition": k, "places": self._places[k]}

        def is_earlier(other: list[Any]) -> bool:
            history = list(other[0]["history"])
            is_same = records.encoded(other[0]["scan"]) == records.encoded(header["scan"])
            return is_same and history == self._history[: len(history)]

        storage.write(path, found(), overwrite, is_earlier)

    def restore(self, header: dict[str, Any], *partitions: dict[str, Any]) -> None:
        scan = header["scan"]
        hosts = self._hosts
        hosts.saved = {each["partition"]: each for each in partitions}
        self._history = list(header["history"])
        slices = [Slice(scan["location"], Piece(*piece), *rest) for piece, *rest in scan["slices"]]
        shares = [Share(*each) for each in scan["shares"]]
        hosts.open_slices(Layout(*scan["layout"]), slices, shares)
        places = np.concatenate([hosts.saved[k]["places"] for k in sorted(hosts.saved)]).astype(np.int64)
        self._arrange(self._read_names(), places)

    def _header(self) -> dict[str, Any]:
        hosts = self._hosts
        scan = {
            **storage.plan_record(hosts.plan, None),
            "location": without_secrets(hosts.slices[0].location),
            "layout": hosts.layout,
            "slices": [(each.piece[:3], *each[2:]) for each in hosts.slices],
            "shares": hosts.shares,
        }
        return {"scan": scan, "history": self._history, "sealed": len(self._places)}

    def _read_names(self) -> dict[int, pd.Index]:
        """A share may have turned out to have no series."""
        calls = dict.fromkeys(range(len(self._hosts.shares)), Call("names"))
        found = {k: answer.result for k, answer in self._hosts.ask("Reading", calls)}
        return {k: found[k] for k in sorted(found) if found[k] is not None}

    def _arrange(self, names: dict[int, pd.Index], places: Ints) -> None:
        """`places` are those of all the partitions' series, one partition after another."""
        calendar = self._hosts.calendar
        timeline = Timeline(calendar.times) if calendar else None
        chain = chain_in(self._hosts.plan.model)
        every = joined_names(list(names.values()))[places.argsort()]
        self.index = PanelIndex(every, timeline or (chain.spec.timeline if chain else None), chain)
        ends = np.cumsum([len(each) for each in names.values()])
        self._places = dict(zip(names, np.split(places, ends[:-1]), strict=True))

    def _homes(self) -> Ints:
        """The partition of each series."""
        homes = np.empty(len(self.index.names), np.int64)
        for k, own in self._places.items():
            homes[own] = k
        return homes

    def _ask(self, what: str, call: Call) -> dict[int, Any]:
        return {k: answer.result for k, answer in self._hosts.ask(what, dict.fromkeys(self._places, call))}

    def _change(self, what: str, calls: dict[int, Call]) -> None:
        list(self._hosts.ask(what, calls, changes=True))
        self._history.append(token_hex(4))

    def _by_series(self, what: str, call: Call) -> pd.DataFrame:
        """One table of all the partitions' rows, in the order of the series."""
        parts = self._ask(what, call)
        codes = np.concatenate([self._places[k][own.pop("series").cat.codes] for k, own in parts.items()])
        order = codes.argsort(kind="stable")
        table = pd.concat([each for each in parts.values() if len(each)] or parts.values(), ignore_index=True)
        for name in next(iter(parts.values())).select_dtypes("category"):
            table[name] = table[name].astype("category")
        table = table.take(order).reset_index(drop=True)
        table.insert(0, "series", pd.Categorical.from_codes(codes[order], self.index.names, validate=False))
        return table

"""A panel whose data and fits stay with its shards, as partitions. It offers what a `LocalPanel` does."""

from collections.abc import Iterator
from pathlib import Path
from secrets import token_hex
from typing import Any

import numpy as np
import pandas as pd

from ..coordinator.checkpoints import records
from ..scans.folders import Draft
from ..scans.pieces import Piece
from ..scans.stores import without_secrets
from ..values.arrays import Floats, Ints
from ..values.errors import DataError
from ..values.limits import require_gatherable, require_memory
from . import storage
from .calendar import timeline_of
from .cells import Cells
from .hosts import Hosts
from .index import PanelIndex, joined_names
from .layouts import Layout
from .local import Census, Request
from .part import Plan, Wishes
from .partitions import Call
from .shares import Share, Slice
from .state import PanelState, chain_in, completed
from .totals import Outlook, Reach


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

    @property
    def plan(self) -> Plan:
        return self._hosts.wishes.plan

    def fit(self, places: Ints) -> None:
        self._change("Fitting", {k: Call("fit", [own]) for k, own in self._among(places).items()})

    def start(self) -> None:
        hosts = self._hosts
        hosts.wishes = Wishes(completed(hosts.wishes, self._indexed(pd.Index([]))))
        answers = dict(hosts.ask("Fitting", dict.fromkeys(range(len(hosts.shares)), Call("fit")), changes=True))
        named = self._read_names()
        names = {k: own for k, (own, _) in named.items()}
        # As in one table of all the rows. Those of a dataset have no order.
        if not hosts.slices:
            order = joined_names(list(names.values())).argsort()
        elif hosts.layout.keys:
            order = np.concatenate([answers[k].order for k in names]).argsort()
        else:
            order = np.arange(sum(map(len, names.values())))
        self._arrange(named, order.argsort())

    def census(self) -> Census:
        parts = self._ask("Counting", Call("census"))
        order = np.concatenate([self._places[k] for k in parts]).argsort()
        return Census._make(np.concatenate(each)[order] for each in zip(*parts.values(), strict=True))

    def observe(self, cells: Cells, refits: bool, is_unfinished: bool) -> None:
        """New series join the smallest partition."""
        index = self.index.with_series(cells)
        home = min(self._places, key=lambda k: len(self._places[k]))
        new = np.arange(len(self.index.names), len(index.names))
        places = self._places | {home: np.append(self._places[home], new)}
        parts = _divided(cells, index, places)
        has_zeros = self.plan.form.absent == "zero"
        stop = max(index.stop_of(cells), int(self.census().lasts.max()) + 1) if has_zeros else 0
        changed = places if has_zeros else parts
        self._change("Observing", {k: Call("observe", (parts.get(k), refits, is_unfinished, stop)) for k in changed})
        self.index, self._places = index, places

    def fits(self) -> pd.DataFrame:
        return self._by_name(self._ask("Gathering the fits", Call("fits")))

    def forecast(self, request: Request) -> pd.DataFrame:
        require_memory(150 * len(self.index.names) * request.horizon, "Unlike write_forecast, this forecast")
        calls = {k: Call("forecast", [own]) for k, own in self._requests(request).items()}
        return self._by_series({k: answer.result for k, answer in self._hosts.ask("Forecasting", calls)})

    def draws(self, request: Request, count: int, seed: int) -> pd.DataFrame:
        require_memory(100 * len(self.index.names) * request.horizon * count, f"A table of {count:,} draws")
        calls = {k: Call("draws", (own, count, seed)) for k, own in self._requests(request).items()}
        return self._by_series({k: answer.result for k, answer in self._hosts.ask("Drawing", calls)})

    def histories(self, groups: Ints, count: int, stop: int) -> Floats:
        """Each partition sends the sums of only its own groups."""
        found = np.zeros((count, stop - 1))
        own = {k: np.unique(groups[places], return_inverse=True) for k, places in self._places.items()}
        calls = {k: Call("histories", (codes, len(distinct), stop)) for k, (distinct, codes) in own.items()}
        for k, answer in self._hosts.ask("Summing", calls):
            found[own[k][0]] += answer.result
        return found

    def outlook(self, reach: Reach) -> Outlook:
        requests = self._requests(Request(0, future=reach.future))
        calls = {k: Call("outlook", [reach._replace(future=own.future)]) for k, own in requests.items()}
        parts = {k: answer.result for k, answer in self._hosts.ask("Forecasting", calls)}
        order = np.concatenate([self._places[k] for k in parts]).argsort()
        return Outlook._make(np.concatenate(each)[order] for each in zip(*parts.values(), strict=True))

    def backtest(self, horizon: int, windows: int, step: int, level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        census = self.census()
        windows = min(windows, int((census.lasts - census.firsts).max()) // step + 1)
        require_memory(200 * len(self.index.names) * windows * horizon, "This back-test")
        parts = self._ask("Back-testing", Call("backtest", (horizon, windows, step, level)))
        forecasts, scores = ({k: own[place] for k, own in parts.items()} for place in (0, 1))
        return self._by_series(forecasts), self._by_name(scores)

    def write_forecast(self, draft: Draft, part: int, request: Request) -> list[tuple[str, int]]:
        calls = {k: Call("write_forecast", (draft, part + k, own)) for k, own in self._requests(request).items()}
        return [part for _, answer in self._hosts.ask("Writing", calls) for part in answer.result]

    def series(self, name: str) -> pd.DataFrame:
        require_gatherable(self.census().counts.sum(), "series", "Make a panel of the series that you want to see.")
        return self._by_series(self._ask("Smoothing", Call("series", [name])))

    def surprises(self, count: int, most_of_one: int) -> pd.DataFrame:
        parts = self._ask("Looking for surprises", Call("surprises", [count, most_of_one]))
        events = pd.concat([each for each in parts.values() if len(each)] or parts.values(), ignore_index=True)
        order = np.lexsort((self.index.places(events["series"]), -events["z"].abs()))
        return events.take(order[:count]).reset_index(drop=True)

    def taken(self, places: Ints) -> PanelState:
        calls = {k: Call("taken", [own]) for k, own in self._among(places).items()}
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
            theirs, ours = other[0]["scan"], header["scan"]
            read = [records.encoded([each["layout"], [own[:4] for own in each["slices"]]]) for each in (theirs, ours)]
            is_same = read[0] == read[1] and storage.are_alike(storage.plan_of(theirs)[0], self.plan)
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
            **storage.plan_record(self.plan, None),
            "location": without_secrets(hosts.slices[0].location),
            "layout": hosts.layout,
            "slices": [(each.piece[:3], *each[2:]) for each in hosts.slices],
            "shares": hosts.shares,
        }
        return {"scan": scan, "history": self._history, "sealed": len(self._places)}

    def _read_names(self) -> dict[int, tuple[pd.Index, Any]]:
        """A share may have turned out to have no series."""
        calls = dict.fromkeys(range(len(self._hosts.shares)), Call("names"))
        found = {k: answer.result for k, answer in self._hosts.ask("Reading", calls)}
        return {k: found[k] for k in sorted(found) if found[k] is not None}

    def _arrange(self, named: dict[int, tuple[pd.Index, Any]], places: Ints) -> None:
        """`places` are those of all the partitions' series, one partition after another."""
        names, keys = zip(*named.values(), strict=True)
        self.index = self._indexed(joined_names(names)[places.argsort()])
        if keys[0] is not None and keys[0].shape[1] > 1 and not self.index.names.is_unique:
            raise DataError(f"Different keys give the name {self.index.names[self.index.names.duplicated()][0]!r}.")
        if keys[0] is not None:
            self.index.keys = pd.concat(keys).iloc[places.argsort()].reset_index(drop=True)
        self._places = dict(zip(named, np.split(places, np.cumsum(list(map(len, names)))[:-1]), strict=True))

    def _indexed(self, names: pd.Index) -> PanelIndex:
        calendar = self._hosts.calendar
        chain = chain_in(self.plan.model)
        if calendar:
            return PanelIndex(names, timeline_of(calendar.times, self.plan.form), chain)
        return PanelIndex(names, chain.spec.timeline if chain else None, chain)

    def _among(self, places: Ints) -> dict[int, Ints]:
        """Where these series are in the partitions that have any."""
        found = {k: np.flatnonzero(np.isin(own, places)) for k, own in self._places.items()}
        return {k: own for k, own in found.items() if len(own)}

    def _requests(self, request: Request) -> dict[int, Request]:
        """Each partition gets the later regressors of its own series."""
        if request.future is None or request.future.regressors is None:
            return dict.fromkeys(self._places, request)
        parts = _divided(request.future, self.index, self._places)
        return {k: request._replace(future=parts.get(k)) for k in self._places}

    def _ask(self, what: str, call: Call) -> dict[int, Any]:
        return {k: answer.result for k, answer in self._hosts.ask(what, dict.fromkeys(self._places, call))}

    def _change(self, what: str, calls: dict[int, Call]) -> None:
        list(self._hosts.ask(what, calls, changes=True))
        self._history.append(token_hex(4))

    def _by_name(self, parts: dict[int, pd.DataFrame]) -> pd.DataFrame:
        """One table of the partitions' that have a row for each series."""
        order = np.concatenate([self._places[k] for k in parts]).argsort()
        widest = sorted(parts.values(), key=lambda each: -each.shape[1])
        columns = list(dict.fromkeys(name for each in widest for name in each.columns))
        columns.sort(key=lambda name: self.index.keys is not None and name in self.index.keys)
        return pd.concat(parts.values(), ignore_index=True)[columns].take(order).set_axis(self.index.names)

    def _by_series(self, parts: dict[int, pd.DataFrame]) -> pd.DataFrame:
        """One table of all the partitions' rows, in the order of the series."""
        codes = np.concatenate([self._places[k][own.pop("series").cat.codes] for k, own in parts.items()])
        order = codes.argsort(kind="stable")
        table = pd.concat([each for each in parts.values() if len(each)] or parts.values(), ignore_index=True)
        for name in next(iter(parts.values())).select_dtypes("category"):
            table[name] = table[name].astype("category")
        table = table.take(order).reset_index(drop=True)
        table.insert(0, "series", pd.Categorical.from_codes(codes[order], self.index.names, validate=False))
        return table


def _divided(cells: Cells, index: PanelIndex, places: dict[int, Ints]) -> dict[int, Cells]:
    homes = np.empty(len(index.names), np.int64)
    for k, own in places.items():
        homes[own] = k
    series = index.places_of(cells)
    rows = pd.RangeIndex(len(cells.series)).groupby(homes[series][cells.series])
    # New series must come to their partition in the order of the index.
    ordered = {k: own[np.argsort(series[cells.series[own]], kind="stable")] for k, own in rows.items()}
    return {int(k): cells.taken(np.asarray(own), index.names[series]) for k, own in ordered.items()}

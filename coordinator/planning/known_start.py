"""What one version of a DLM's beliefs knows of a diffuse start, gathered from the shards."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...beliefs.blocks import Block
from ...beliefs.chain.diffuse import Information, Start, combined
from ...models.series.chain import Chain
from ...values.arrays import Floats, Ints


class KnownStart:
    """Never changed. `parts` has the information in each shard that has any. Without diffuse states it does nothing."""

    def __init__(self, chain: Chain, parts: Mapping[int, Information]) -> None:
        self._chain, self._parts = chain, parts

    def updated(self, news: Mapping[int, Information]) -> "KnownStart":
        return KnownStart(self._chain, {**self._parts, **news}) if news else self

    def settled(self) -> "KnownStart":
        """Without the columns that followed an open round."""
        return self.updated({shard: own.settled() for shard, own in self._parts.items() if own.settled() is not own})

    def before(self, shard: int, everything: bool) -> Information | None:
        """The information in the shards before this one, or in all."""
        if not self._chain.unknowns:
            return None
        return self._total if everything else self._combined([own for k, own in self._parts.items() if k < shard])

    @cached_property
    def score(self) -> Floats:
        """What solving for the start adds to the shards' score."""
        return self._total.score(self._chain.initial.mean[1:].max(axis=1)) if self._parts else np.zeros(3)

    def solved(self, beliefs: Block, rows: Any) -> Block:
        """Beliefs about these rows of blocks, from those given the start."""
        return self._solved(beliefs, self._chain.diffuse.units[rows])

    def solved_sums(self, beliefs: Block, rows: Ints, weights: Floats) -> Block:
        """The same for sums with these weights (rows, K)."""
        units = np.nan_to_num(self._chain.diffuse.units[rows], posinf=0.0) @ np.abs(weights)
        return self._solved(beliefs, np.where(units > 0, units, np.inf))

    def _solved(self, beliefs: Block, units: Floats) -> Block:
        return self.start.blocks([beliefs], units)[0] if self._chain.unknowns else beliefs

    def solved_whole(self, blocks: dict[int, Block]) -> dict[int, Block]:
        """The same for all the rows of many blocks."""
        if not self._chain.unknowns:
            return blocks
        alike = dict[Any, list[int]]()
        solved = dict[int, Block]()
        for step, block in blocks.items():
            alike.setdefault((block.mean.shape, block.factor.shape), []).append(step)
        for steps in alike.values():
            found = self.start.blocks([blocks[step] for step in steps], self._chain.diffuse.units)
            solved.update(zip(steps, found, strict=True))
        return solved

    @cached_property
    def _total(self) -> Information:
        return self._combined(list(self._parts.values()))

    @cached_property
    def start(self) -> Start:
        return Start.given(self._total) if self._chain.unknowns else Start(np.zeros((1, 1, 0)), *np.zeros((3, 1, 0, 0)))

    def _combined(self, parts: list[Information]) -> Information:
        return parts[0] if len(parts) == 1 else combined([Information.none(self._chain.unknowns), *parts])

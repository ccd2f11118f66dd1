"""Maps a graph's columns to the detector's channels, as the `series_registry` decides.

The registry sees closed steps only, so names do not depend on batching or on the order in which readings arrived.
"""

from collections.abc import Iterable

import numpy as np

from okgd.detector import Block, Channel
from okgd.detector.arrays import Flags, Floats, Ints, State
from okgd.detector.policy import ChannelRule
from okgd.pipeline.feeds.observations import Source
from okgd.pipeline.monitor.column_index import ColumnIndex
from okgd.pipeline.monitor.series_registry import SeriesRegistry
from okgd.pipeline.monitor.state_tables import NEVER
from okgd.pipeline.monitor.text_codes import TextCodes


class ChannelMap:
    """Merges the columns of one channel into the oldest of them, its primary column.

    While a graph has plain fields only, each column is a channel of its own name, and the registry stays empty.
    """

    def __init__(self, index: ColumnIndex, texts: TextCodes) -> None:
        self._index, self._texts = index, texts
        self._registry, self._has_series = SeriesRegistry(), False
        self._rules: dict[Channel, ChannelRule] = {}
        self._version = index.version
        self._is_unnamed: Flags = np.zeros(0, bool)
        self._group()

    def state(self) -> State:
        """Return the state for a snapshot, which `load` accepts."""
        self._follow_index()
        number = self._index.column_of
        return {
            "channels": [
                [channel.field, [number[source] for source in members]]
                for channel, members in sorted(self._registry.members.items())
            ]
        }

    def load(self, stored: Iterable[tuple[str, list[int]]]) -> None:
        """Take each channel's name and columns from a snapshot."""
        for name, columns in stored:
            for source in map(self._index.sources.__getitem__, columns):
                self._registry.add(source, Channel(source.node, name, source.kind))
        self._on_loaded()

    def name(self, columns: Iterable[int]) -> None:
        """Give each of some columns a channel, in place of `load`, for a snapshot that has no names."""
        sources = [self._index.sources[column] for column in columns]
        self._registry.name(source for source in sources if not source.series)
        self._registry.name(source for source in sources if source.series)
        self._on_loaded()

    def invalidate(self) -> None:
        """Discard the cached channel order, after a column has joined or left the detector."""
        self._block_layout: tuple[tuple[Channel, ...], Ints, Ints] | None = None

    def of(self, column: int) -> Channel:
        """The channel of a column that has had a reading."""
        source = self._index.sources[column]
        return self._registry.channel_of.get(source) or Channel(source.node, source.field, source.kind)

    def sources_of(self, channel: Channel) -> list[Source]:
        """The sources that feed a channel."""
        return self._registry.members.get(channel) or [Source(*channel)]

    def rule_of(self, channel: Channel) -> ChannelRule:
        """What the rules and the sender say about a channel."""
        if channel not in self._rules:
            self._rules[channel] = self._index.rules.channel_rule(self.sources_of(channel))
        return self._rules[channel]

    def forget(self, channels: Iterable[Channel]) -> None:
        """Free the names of channels that the detector has dropped."""
        for channel in channels:
            self._rules.pop(channel, None)
            self._is_unnamed[self._columns(self._registry.remove(channel))] = True
        self._group()

    def merge(self, table: Floats) -> tuple[Floats, list[Source]]:
        """Move each channel's readings into its primary column, up to the next row that may change the channels.

        Return those rows, of which there is at least one, and the sources that have just got a channel.
        """
        self._follow_index()
        if not self._has_series:
            return table, []
        named = []
        if (end := self._rows_before_change(table)) == 0:
            named = self._update(~np.isnan(table[0]))
            end = 1 + self._rows_before_change(table[1:])
        if not len(self._secondary):
            return table[:end], named
        merged = table[:end].copy()  # the caller may bring some of the rows again
        rows, which = (~np.isnan(merged[:, self._secondary])).nonzero()
        np.fmax.at(merged, (rows, self._primary[which]), merged[rows, self._secondary[which]])
        merged[:, self._secondary] = np.nan
        return merged, named

    @property
    def merges_nothing(self) -> bool:
        """Whether `merge` would return any rows as they are."""
        self._follow_index()
        return not (self._has_series and (len(self._secondary) or len(self._replaced) or self._is_unnamed.any()))

    def layout(self) -> tuple[tuple[Channel, ...], Ints, Ints]:
        """The detector's channels, the column of each, and the positions of the texts among them."""
        order: Ints
        if self._block_layout is None:
            known = np.flatnonzero(self._index.columns["last_row"] > NEVER).tolist()
            named = sorted((self.of(column), column) for column in known)
            order = np.array([column for _, column in named], np.int64)
            self._block_layout = (
                tuple(channel for channel, _ in named),
                order,
                np.flatnonzero(self._index.is_text[order]),
            )
        return self._block_layout

    def block(self, steps: Ints, table: Floats) -> Block:
        """Return merged rows as a block for the detector."""
        channels, order, text_columns = self.layout()
        values, texts = table.take(order, axis=1), list[str]()
        if len(text_columns):
            values[:, text_columns], texts = self._texts.indices(values[:, text_columns])
        return Block(steps, channels, values, texts)

    def _on_loaded(self) -> None:
        self._follow_index()
        self._group()

    def _rows_before_change(self, table: Floats) -> int:
        """Count the rows before one with a new column, a replaced column, or two columns of one channel."""
        end = len(table)
        if len(watched := np.append(np.flatnonzero(self._is_unnamed), self._replaced)):
            end = int(np.flatnonzero(~np.isnan(table[:, watched]).all(axis=1)).min(initial=end))
        if len(self._secondary):
            rows, which = (~np.isnan(table[:end, self._secondary])).nonzero()
            primary = self._primary[which]
            _, cell, sharing = np.unique(rows * table.shape[1] + primary, return_inverse=True, return_counts=True)
            end = int(rows[(sharing[cell] > 1) | ~np.isnan(table[rows, primary])].min(initial=end))
        return end

    def _update(self, reports: Flags) -> list[Source]:
        """Give the registry the columns that report in one row. Return the sources that had no channel."""
        registry, sources = self._registry, self._index.sources
        new = [sources[column] for column in np.flatnonzero(reports & self._is_unnamed).tolist()]
        was_shared = set(registry.shared)
        sharing = [source for channel in was_shared for source in registry.members[channel]]
        registry.update({sources[column] for column in np.flatnonzero(reports).tolist()})
        self._is_unnamed &= ~reports
        for source in new + sharing:
            self._rules.pop(registry.channel_of[source], None)
        if was_shared or registry.shared:
            self._group()
        return new

    def _follow_index(self) -> None:
        """Catch up with the columns that the index has dropped or added."""
        index, registry = self._index, self._registry
        if self._version != index.version:
            for channel in {each for source, each in registry.channel_of.items() if source not in index.column_of}:
                for source in filter(index.column_of.__contains__, registry.remove(channel)):
                    registry.add(source, channel)
            self._rules.clear()
            self._version, self._is_unnamed = index.version, self._is_unnamed[:0]
            self._group()
        if new := index.sources[len(self._is_unnamed) :]:
            unnamed = [source not in registry.channel_of for source in new]
            self._is_unnamed = np.append(self._is_unnamed, unnamed)
            if not self._has_series and any(source.series or source.declared for source in new):
                self._has_series = True
                known = np.flatnonzero(self._is_unnamed & (index.columns["last_row"] > NEVER))
                for column in known.tolist():
                    registry.add(index.sources[column], self.of(column))
                self._is_unnamed[known] = False

    def _group(self) -> None:
        """List the columns of the channels that have several."""
        registry = self._registry
        members = [registry.members[channel] for channel in registry.shared]
        self._primary = self._columns(sources[0] for sources in members for _ in sources[1:])
        self._secondary = self._columns(source for sources in members for source in sources[1:])
        self._replaced = self._columns(source for channel in registry.shared for source in registry.replaced(channel))
        self.invalidate()

    def _columns(self, sources: Iterable[Source]) -> Ints:
        return np.fromiter(map(self._index.column_of.__getitem__, sources), np.int64)

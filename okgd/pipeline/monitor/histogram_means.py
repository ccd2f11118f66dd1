"""Turns the running sum of a cumulative histogram into the mean of what it has counted since its previous reading."""

import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.pipeline.feeds.series import count_of
from okgd.pipeline.monitor.column_index import ColumnIndex


class HistogramMeans:
    """Works on closed steps, in place. A step in which nothing was counted has no mean."""

    def __init__(self, index: ColumnIndex) -> None:
        self._index, self._version, self._seen = index, -1, 0
        self._sums: list[int] = []

    @property
    def has_sums(self) -> bool:
        """Whether there is anything to convert."""
        self._follow_index()
        return bool(self._sums)

    def convert(self, table: Floats) -> None:
        """Replace the sums in a table by means."""
        if not self.has_sums:
            return
        state, counts = self._index.columns, np.where(self._counts >= 0, table[:, self._counts], np.nan)
        sums = np.vstack([state["last_sum"][self._sums], table[:, self._sums]])
        counts = np.vstack([state["last_count"][self._sums], counts])
        is_whole = ~np.isnan(sums + counts)
        latest = np.maximum.accumulate(is_whole * np.arange(len(sums))[:, None], axis=0)
        last_sums, last_counts = np.take_along_axis(sums, latest, 0), np.take_along_axis(counts, latest, 0)
        state["last_sum"][self._sums], state["last_count"][self._sums] = last_sums[-1], last_counts[-1]
        since = np.where(counts[1:] < last_counts[:-1], 0, [last_sums[:-1], last_counts[:-1]])  # 0 after a restart
        added, counted = sums[1:] - since[0], counts[1:] - since[1]
        table[:, self._sums] = np.divide(added, counted, out=np.full_like(added, np.nan), where=counted > 0)

    def _follow_index(self) -> None:
        index = self._index
        if self._version != index.version:
            self._version, self._seen, self._sums = index.version, 0, []
        if new := index.sources[self._seen :]:
            self._sums += (at for at, source in enumerate(new, self._seen) if source.declared == "histogram_sum")
            counts = (index.column_of.get(count_of(index.sources[column]), -1) for column in self._sums)
            self._counts: Ints = np.fromiter(counts, np.int64)
            self._seen += len(new)

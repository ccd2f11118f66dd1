"""Gathers the state of all stages, so that channels can be added, dropped and copied in one place."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from okgd.detector.arrays import Ints, Records, copy_columns
from okgd.detector.default.constants import QUIET
from okgd.detector.default.forecast.peers import REGRESSION
from okgd.detector.default.forecast.signals import RESIDUAL, SIGNAL
from okgd.detector.default.memory.dictionary import Dictionaries, forget_recent
from okgd.detector.default.readings.sources import SOURCE
from okgd.detector.default.scoring.catalog import RESIDUAL_FEATURES
from okgd.detector.default.scoring.evidence import Calibration
from okgd.detector.default.scoring.pools import Pools
from okgd.detector.default.scoring.windows import Windows
from okgd.detector.default.tracks import TRACK


class Model(NamedTuple):
    """A fixed amount per channel, which is the last axis of every array but the pools'."""

    sources: Records
    regressions: Records
    signals: Records
    dictionaries: Dictionaries
    windows: Windows
    calibration: Calibration
    status: Ints
    muted: Ints
    tracks: Records
    pools: Pools

    @classmethod
    def blank(cls, n: int) -> Self:
        """For n channels that have seen nothing."""
        regressions = np.zeros(n, REGRESSION)
        regressions["links"] = np.arange(n)[:, None]
        return cls(
            np.zeros(n, SOURCE),
            regressions,
            np.zeros((2, n), SIGNAL),
            Dictionaries.blank(n),
            Windows.blank(n),
            Calibration.blank(n),
            np.zeros(n, np.int32),
            np.zeros(n, np.int32),
            np.zeros(n, TRACK),
            Pools.blank(np.zeros(1, TRACK)),
        )

    def per_channel(self) -> Iterator[NDArray[Any]]:
        """Every array whose last axis is the channel."""
        for part in self[:-1]:
            yield from [part] if isinstance(part, np.ndarray) else part

    def select(self, before: Ints) -> "Model":
        """A model whose channel c is `before[c]` of this one, or blank where that is -1. It shares the pools.

        A channel that has lost a peer does without its residual.
        """
        chosen, kept = Model.blank(len(before))._replace(pools=self.pools), np.flatnonzero(before >= 0)
        for target, array in zip(chosen.per_channel(), self.per_channel(), strict=True):
            copy_columns(array, before, target)
        after = np.full(len(self.sources) + 1, -1)
        after[before[kept]] = kept
        regressions = chosen.regressions
        links, peers = after[regressions["links"][kept]], after[regressions["peers"][kept]]
        regressions["links"][kept] = np.where(links >= 0, links, kept[:, None])
        regressions["peers"][kept] = np.maximum(peers, 0)
        chosen.drop_residuals(kept[((peers < 0) & (regressions["slopes"][kept] != 0)).any(axis=1)])
        return chosen

    def drop_residuals(self, columns: Ints) -> None:
        """Stop comparing some channels with their peers, until they are fitted again."""
        self.regressions["slopes"][columns] = self.signals["spacing"][RESIDUAL, columns] = 0
        self.calibration.mute(RESIDUAL_FEATURES, columns)

    def clear(self, columns: Ints) -> None:
        """Empty the windows of some channels, and make them quiet."""
        forget_recent(self.dictionaries, columns)
        self.windows.theta[..., columns] = self.windows.spans[..., columns] = self.calibration.peak[..., columns] = 0
        self.status[columns] = QUIET

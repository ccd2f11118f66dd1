"""Turns observations, in any order within the lateness, into closed steps in order."""

from collections.abc import Iterator

import numpy as np

from okgd.detector.arrays import Floats, Ints, State
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.feeds.observations import Observations
from okgd.pipeline.feeds.rejections import Rejection
from okgd.pipeline.limits import OPEN_READINGS
from okgd.pipeline.monitor.aggregation import aggregate, deduplicate
from okgd.pipeline.monitor.column_index import ColumnIndex
from okgd.pipeline.monitor.liveness import GONE_AFTER
from okgd.pipeline.monitor.output import Output
from okgd.pipeline.monitor.reading_buffer import mark_reporting
from okgd.pipeline.monitor.state_tables import DISCARDED, LATE, NEVER, STRAY, StateTable
from okgd.pipeline.monitor.text_codes import TextCodes
from okgd.pipeline.monitor.watermark import Watermark
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.settings.durations import SECOND, format_duration
from okgd.pipeline.wording import quoted

ClosedSteps = Iterator[tuple[Ints, Floats]]
"""Closed steps that have readings: their numbers, and a table with a column for each in the column index."""

_MAX_READINGS = 2**16  # at a time, so that they stay in the processor's cache
_MAX_CELLS = 2**21
_MIN_PRUNED = 256


class Synchronizer:
    """The first half of a monitor. The steps that a method yields must be consumed before the next call."""

    def __init__(self, settings: GraphSettings, state: State | None = None) -> None:
        self.index = ColumnIndex(settings, state and state["roster"])
        self.watermark = Watermark(settings, self.index, state and state["keeper"])
        self.texts = TextCodes(state["texts"] if state else ())
        self._settings, self._clock = settings, self.watermark.clock
        self._noted: set[str] = set()

    def state(self) -> State:
        """Return the state for a snapshot, which the constructor accepts."""
        self._drop_unused_texts()
        return {
            "roster": self.index.state(),
            "keeper": self.watermark.state(),
            "texts": list(self.texts.by_code.values()),
        }

    def add(self, observations: Observations, output: Output) -> ClosedSteps:
        """Take observations, and yield the steps that they close."""
        watermark = self.watermark
        columns, rejections = self.index.columns_of(observations)
        if rejections:
            rejected = observations.take(columns == -1)
            for record, source in dict(
                zip(rejected.records.tolist(), rejected.source_indices.tolist(), strict=True)
            ).items():
                output.rejections.append(Rejection(record, *rejections[source]))
        if (rejections or self.index.rules) and columns.min(initial=0) < 0:
            observations, columns = observations.take(columns >= 0), columns[columns >= 0]
        if self.index.rules:
            observations = self._with_categories(observations, columns)
        # Other types or layouts of array would each have to be compiled for.
        times, records = np.array(observations.times, np.int64), np.array(observations.records, np.int64)
        values = np.array(observations.values, np.float64)
        if observations.texts and (is_text := self.index.is_text[columns]).any():
            values[is_text] = self.texts.codes(values[is_text], observations.texts)
        watermark.count["readings"] += len(columns)
        for start in range(0, len(columns), _MAX_READINGS):
            part, assigned = slice(start, start + _MAX_READINGS), len(watermark.buffer.readings)
            watermark.buffer.add(columns[part], times[part], values[part], records[part])
            watermark.assign(assigned)
            yield from self.closed(output)
            if len(watermark.buffer.readings) > OPEN_READINGS:
                watermark.free_buffer()
                finding = f"Over {OPEN_READINGS:,} readings were waiting, so steps closed early"
                self._note_once(
                    "full", f"{finding}. Look for a clock that stands still, or lower the lateness.", output
                )
                yield from self.closed(output)
        watermark.buffer.trim()
        if len(self.texts.by_code) > 2 * (len(watermark.buffer.readings) + len(self.index.columns)):
            self._drop_unused_texts()

    def closed(self, output: Output) -> ClosedSteps:
        """Yield the steps that have closed, and add the late and stray readings to `output` as rejections."""
        clock, watermark = self._clock, self.watermark
        if clock["earliest_held"] < -NEVER and clock["started"]:
            watermark.mark_strays()
        if clock["to_reject"]:
            self._reject(output)
        if clock["has_discarded"]:
            watermark.buffer.drain(NEVER, NEVER, watermark.clocks, self.index.columns)
        while (first := int(clock["oldest"])) < (first_open := int(clock["first_open"])):
            end = min(first_open, int(clock["newest"]) + 1, first + 1 + _MAX_CELLS // len(self.index.columns))
            if first_open - first > 4 * int(watermark.rules["window"]):  # make no rows for an outage at the end
                waiting = watermark.buffer.readings["step"]
                end = int(waiting[waiting < end].max(initial=first)) + 1
            aggregated = self._aggregate(end, output) if clock["repeats"] else None
            table = watermark.buffer.drain(first, end, watermark.clocks, self.index.columns)
            if aggregated:
                table[aggregated[0] - first, aggregated[1]] = aggregated[2]
            if rows := mark_reporting(table, first, steps := np.empty(len(table), np.int64)):
                yield steps[:rows], table[:rows]

    def prune(self) -> None:
        """Drop the columns that have long been unused, once there are enough to matter."""
        columns, nodes, watermark = self.index.columns, self.index.nodes, self.watermark
        unused = np.where(nodes["is_interchangeable"][columns["node"]], GONE_AFTER, watermark.rules["forget_after"])
        used = (columns["last_row"] > NEVER) | (columns["newest"] > self._clock["first_open"] - unused)
        used[watermark.buffer.readings["column"]] = True
        if np.count_nonzero(~used) >= _MIN_PRUNED:
            expected = nodes["silent_at"] < -NEVER
            expected[columns["node"][used]] = True
            watermark.keep(used)
            self.index.keep(used, expected)

    def _with_categories(self, observations: Observations, columns: Ints) -> Observations:
        """Turn the numbers that a rule calls categories into texts."""
        at = np.flatnonzero(self.index.is_text[columns] & ~np.isnan(observations.values))
        sources, positions = observations.sources, observations.source_indices[at]
        numeric = [position for position in np.unique(positions).tolist() if sources[position].kind == "number"]
        if not numeric:
            return observations
        at, values = at[np.isin(positions, numeric)], observations.values.copy()
        distinct, which = np.unique(values[at], return_inverse=True)
        values[at] = len(observations.texts) + which
        return observations._replace(values=values, texts=[*observations.texts, *(f"{x + 0:.15g}" for x in distinct)])

    def _aggregate(self, end: int, output: Output) -> tuple[Ints, Ints, Floats]:
        readings, duplicates, conflicts = deduplicate(self.watermark.buffer.readings, end, self.index)
        self.watermark.count["duplicates"] += duplicates
        steps, columns, values = aggregate(readings, self._settings.combine, self.index)
        if len(conflicts):
            coarse = self.watermark.length < SECOND and not (conflicts["time"] % SECOND).any()
            remedy = (
                "The times are whole seconds, which is longer than a step: send fractions or a finer time unit "
                '(for Telegraf\'s JSON, json_timestamp_units = "1ms")'
                if coarse
                else "Give each sensor its own node or field name, as with `field` and `tags` under [feed.mapping], "
                "and send times in a unit fine enough to differ"
            )
            finding = f"{self._sender(conflicts[0])} sent different readings for one time, and the largest is kept"
            self._note_once("conflict", f"{finding}. {remedy}.", output)
        if len(steps) < len(readings):
            finding = f"Some nodes report more than once in a step of {self._settings.step}"
            self._note_once(
                "several", f"{finding}; their readings are combined by the rule {self._settings.combine!r}.", output
            )
        return steps, columns, values

    def _reject(self, output: Output) -> None:
        statuses = self.watermark.buffer.readings["status"]
        rejected = (statuses == LATE) | (statuses == STRAY)
        readings = self.watermark.buffer.readings.compress(rejected)
        statuses[rejected], self._clock["to_reject"], self._clock["has_discarded"] = DISCARDED, 0, 1
        already_rejected = {rejection.record for rejection in output.rejections}
        for reading in readings[np.sort(np.unique(readings["record"], return_index=True)[1])]:
            if (record := int(reading["record"])) in already_rejected:
                continue
            sent = f"{self._sender(reading)} sent the time {utc_datetime(int(reading['time'])).isoformat()}"
            if reading["status"] == LATE:
                behind = format_duration(max(int(reading["behind"]), 1) * self.watermark.length)
                late = f"{sent}, {behind} behind the graph's newest step, and its own step had closed"
                rejection = Rejection(record, "late", f"{late}; check its clock or raise lateness")
            else:
                rejection = Rejection(
                    record, "stray_time", f"{sent}, far from the others'; check its clock and time unit"
                )
            output.rejections.append(rejection)
        if self.watermark.is_mostly_late:
            reached = utc_datetime(self.watermark.time_of(int(self._clock["first_open"]))).isoformat()
            remedy = "If that time is wrong, or older data is to be watched, `okgd rebaseline` resets it"
            self._note_once(
                "lost", f"Most readings are late, for the graph's time has reached {reached}. {remedy}.", output
            )

    def _sender(self, reading: StateTable) -> str:
        return quoted(self.index.sources[int(reading["column"])].node)

    def _note_once(self, kind: str, note: str, output: Output) -> None:
        if kind not in self._noted:
            self._noted.add(kind)
            output.notes.append(note)

    def _drop_unused_texts(self) -> None:
        if self.texts.by_code:
            self.texts.keep(np.append(self.watermark.buffer.readings["value"], self.index.columns["last_value"]))

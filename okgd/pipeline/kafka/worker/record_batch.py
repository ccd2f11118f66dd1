"""The records that one poll returned for one partition."""

import logging
from operator import itemgetter

import numpy as np
from confluent_kafka import Message

from okgd.pipeline.feeds import Decoder, Rejection
from okgd.pipeline.feeds.decoder import Decoded
from okgd.pipeline.kafka.headers import GROUP, all_headers, header, timestamp
from okgd.pipeline.kafka.log_throttle import LogThrottle
from okgd.pipeline.kafka.topic_admin import Topic
from okgd.pipeline.kafka.worker.backfill import WriteTimes
from okgd.pipeline.kafka.worker.forwarding import origin_of, original_value

_throttle = LogThrottle(logging.getLogger(__name__))


class RecordBatch:
    """Consecutive records of one partition, without those that are meant for another consumer group.

    For speed, no Python code runs for each record without headers.
    """

    def __init__(self, messages: list[Message], topic: Topic, group: str) -> None:
        self._has_headers = any(all_headers(messages))
        if self._has_headers:
            meant = (None, group.encode())
            messages = [message for message in messages if header(message, GROUP) in meant]
        self.messages = messages
        self.offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        origins = ((each.offset() or 0, origin_of(each, topic)) for each in (messages if self._has_headers else ()))
        self.forwarded = {offset: origin for offset, origin in origins if origin}
        """The origin of each forwarded record, by its offset here."""

    def decode(self, decoder: Decoder) -> Decoded:
        """Decode the records. One that makes the decoder itself fail is rejected, and the others are still used."""
        values = list(map(original_value if self.forwarded else Message.value, self.messages))
        try:
            return decoder.decode(values, self._key_at, self._timestamp_at)
        except Exception:
            failures = {
                index: error for index, value in enumerate(values) if (error := self._try(decoder, index, value))
            }
        usable = [None if index in failures else value for index, value in enumerate(values)]
        decoded = decoder.decode(usable, self._key_at, self._timestamp_at)
        rejections = [failures.get(each.record, each) for each in decoded.rejections]
        return decoded._replace(rejections=rejections)

    def write_times(self, now: float) -> WriteTimes:
        """Return when the records' producers wrote them."""
        stamps = np.fromiter(map(itemgetter(1), map(Message.timestamp, self.messages)), np.int64, len(self.messages))
        if self.forwarded:
            stamps[np.searchsorted(self.offsets, list(self.forwarded))] = [o.timestamp for o in self.forwarded.values()]
        return WriteTimes.of(self.offsets, stamps, now)

    def find(self, offset: int) -> Message | None:
        """Return the record at an offset, if it is among these."""
        index = int(np.searchsorted(self.offsets, offset))
        return self.messages[index] if index < len(self.offsets) and self.offsets[index] == offset else None

    def is_original(self, index: int) -> bool:
        """Whether a record was not forwarded. A forwarded one has already been validated and routed."""
        return not self.forwarded or int(self.offsets[index]) not in self.forwarded

    def _key_at(self, index: int) -> bytes | None:
        return self.messages[index].key()

    def _timestamp_at(self, index: int) -> int | None:
        return timestamp(self.messages[index])

    def _try(self, decoder: Decoder, index: int, value: bytes | None) -> Rejection | None:
        try:
            decoder.decode([value], lambda _: self._key_at(index), lambda _: self._timestamp_at(index))
        except Exception as error:
            _throttle.warn("decoder", "the decoder failed on a record, which is a bug in okgd: %.300r", error)
            return Rejection(index, "unreadable", f"the decoder failed with {type(error).__name__}; report this record")
        return None

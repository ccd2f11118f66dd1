"""What decoding a reading costs in each format, against okgd's own records with the same readings.

Times are processor time. The formats take turns in short rounds, and each one's best round counts. A decoder has seen a
feed before it is timed, as a worker's has. The feeds are synthetic; `--telegraf` adds a recording of real Telegraf.
"""

import gzip
import json
import time
from collections.abc import Iterator, Sequence
from itertools import chain

from benchmarks import decoding_feeds
from benchmarks.decoding_feeds import FORMS, Step
from benchmarks.tables import parse_flags, print_table
from okgd.pipeline.feeds import Decoder

_READINGS_PER_ROUND = 20_000
_REFERENCE = next(iter(FORMS))


def _seconds(decoder: Decoder, batches: list[list[bytes]]) -> float:
    start = time.process_time()
    for batch in batches:
        decoder.decode(batch)
    return time.process_time() - start


def _loads_seconds(records: list[bytes]) -> float:
    start = time.process_time()
    for record in records:
        json.loads(record)
    return time.process_time() - start


def _readings(batches: list[list[bytes]], decoder: Decoder) -> int:
    decoded = [decoder.decode(batch) for batch in batches]
    assert not any(each.rejections for each in decoded)
    return sum(len(observations.values) for each in decoded for observations in each.graphs.values())


def rows(steps: list[Step], rounds: int) -> Iterator[list[str]]:
    """Each form's cost in one large batch and a step at a time. Earlier steps are shown to the decoder first."""
    timed = max(2, _READINGS_PER_ROUND // sum(len(metric.fields) for metric in steps[-1]))
    runs = {}
    for form, write in FORMS.items():
        records = [list(write(step)) for step in steps[-2 * timed :]]
        earlier, later = records[: len(records) // 2], records[len(records) // 2 :]
        for is_large in (True, False):
            decoder, batches = Decoder(), [list(chain.from_iterable(later))] if is_large else later
            _readings(earlier, decoder)
            runs[form, is_large] = decoder, batches, _readings(batches, decoder)
    best, loads, plain = dict.fromkeys(runs, float("inf")), float("inf"), runs[_REFERENCE, True][1][0]
    for _ in range(rounds):
        loads = min(loads, _loads_seconds(plain) / len(plain))
        for key, (decoder, batches, readings) in runs.items():
            best[key] = min(best[key], _seconds(decoder, batches) / readings)
    for form in FORMS:
        costs = [(best[form, is_large], best[_REFERENCE, is_large]) for is_large in (True, False)]
        yield [form, *(text for cost, native in costs for text in (f"{cost * 1e6:.2f}", f"{cost / native:.2f}"))]
    yield ["`json.loads` of native records", f"{loads * 1e6:.2f}", f"{loads / best[_REFERENCE, True]:.2f}", "", ""]


def main(argv: Sequence[str] | None = None) -> None:
    flags = parse_flags(__doc__, argv, telegraf=True)
    feeds = {"80 sensors with one field each": decoding_feeds.sensors(), "A host with 11 inputs": decoding_feeds.host()}
    if flags.telegraf:
        with (gzip.open if flags.telegraf.suffix == ".gz" else open)(flags.telegraf, "rt") as file:
            feeds[f"`{flags.telegraf.name}`"] = decoding_feeds.recorded(file.read())
    header = [
        "Format",
        "Large batches: µs a reading",
        "Against native",
        "A step a batch: µs a reading",
        "Against native",
    ]
    for title, steps in feeds.items():
        print_table(title, header, rows(steps, 3 if flags.quick else 15))


if __name__ == "__main__":
    main()

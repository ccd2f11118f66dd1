"""The detector alone on the paper's 80 nodes: the default profile against ADWIN, the paper profile against NumPy.

Speeds are steps per second of CPU time, after the warm-up. The contenders take short turns, so that all meet the
same load on the machine.
"""

import gc
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from benchmarks.scenarios import Scenario, paper_scenario
from benchmarks.tables import parse_flags, print_table
from devtools.paper_transcription import transcribe
from okgd.detector import Block, Detector, DetectorSettings, PaperSettings

WARMUP, BURN_IN = 400, 100

Work = Iterator[object]
Contender = Callable[[Scenario, int], Work]
"""Warms up on the scenario's rows before the given one, and returns the rest as turns of that many rows."""


def _turns(function: Callable[[Any], object], steps: Iterable[Any], size: int) -> Work:
    results = map(function, steps)
    return iter(lambda: list(islice(results, size)), [])


def _warmed(scenario: Scenario, start: int, settings: DetectorSettings) -> tuple[Detector, list[Block]]:
    detector, blocks = Detector(scenario.edges, settings), list(scenario.blocks(start))
    detector.update_many(blocks[0])
    return detector, blocks[1:]


def default_in_blocks(scenario: Scenario, start: int) -> Work:
    detector, blocks = _warmed(scenario, start, DetectorSettings(warmup=WARMUP))
    return map(detector.update_many, blocks)


def default_by_rows(scenario: Scenario, start: int) -> Work:
    detector, _ = _warmed(scenario, start, DetectorSettings(warmup=WARMUP))
    blocks = list(scenario.blocks(1))[start:]
    return _turns(detector.update_many, blocks, start)


def default_by_dicts(scenario: Scenario, start: int) -> Work:
    detector, _ = _warmed(scenario, start, DetectorSettings(warmup=WARMUP))
    steps = []
    for row in scenario.block.values[start:].tolist():
        readings: dict[str, object] = {}
        for channel, value in zip(scenario.block.channels, row, strict=True):
            readings[channel.node] = [*readings.get(channel.node, []), value] if channel.field else value
        steps.append(readings)
    return _turns(detector.update, steps, start)


def adwin(scenario: Scenario, start: int) -> Work:
    from river.drift import ADWIN

    detectors, rows = [ADWIN() for _ in scenario.block.channels], scenario.block.values.tolist()

    def take(rows: list[list[float]]) -> int:
        drifts = 0
        for row in rows:
            for detector, value in zip(detectors, row, strict=True):
                detector.update(value)
                drifts += detector.drift_detected
        return drifts

    take(rows[:start])
    return (take(rows[first : first + start]) for first in range(start, len(rows), start))


def paper_profile(scenario: Scenario, start: int) -> Work:
    detector, blocks = _warmed(scenario, start, DetectorSettings(profile="paper", warmup=BURN_IN))
    return map(detector.update_many, blocks)


def transcription(scenario: Scenario, start: int) -> Work:
    steps = transcribe(scenario.block, scenario.edges, BURN_IN, PaperSettings()).run()
    next(row for row, _, _ in steps if row == start - 1)
    return _turns(tuple, steps, start)


def race(contenders: dict[str, Contender], start: int, steps: int) -> list[Sequence[object]]:
    """A row for each contender: its speed, and the ratio of that to the first one's."""
    scenario, seconds = paper_scenario("random", 0, None, start + steps), dict.fromkeys(contenders, 0.0)
    works = {name: contender(scenario, start) for name, contender in contenders.items()}
    gc.freeze()  # or the collector would go through the prepared input in someone's turn
    for _ in range(steps // start):
        for name, work in works.items():
            began = time.process_time()
            next(work)
            seconds[name] += time.process_time() - began
    gc.unfreeze()
    speeds = {name: steps / total for name, total in seconds.items()}
    baseline = next(iter(speeds.values()))
    return [(name, f"{speed:,.0f}", f"{speed / baseline:.2f}") for name, speed in speeds.items()]


def main(argv: Sequence[str] | None = None) -> None:
    quick = parse_flags(__doc__, argv).quick
    header = ["Detector", "Steps a second", "Ratio"]
    contenders = {
        "ADWIN with river's defaults, one for each of the 120 channels": adwin,
        "Default profile, `update_many` with 1,000 steps a call": default_in_blocks,
        "Default profile, `update_many` with one step a call": default_by_rows,
        "Default profile, `update` with a dict of the nodes' values": default_by_dicts,
    }
    print_table("The default profile against ADWIN", header, race(contenders, 1000, 2000 if quick else 50_000))
    contenders = {"Plain NumPy transcription": transcription, "Paper profile": paper_profile}
    print_table("The paper profile against NumPy", header, race(contenders, 200, 200 if quick else 2000))


if __name__ == "__main__":
    main()

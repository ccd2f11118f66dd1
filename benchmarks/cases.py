"""Labelled recordings: FOLDER/SUITE/CASE/ holds a wide data.csv of numbers, case.json and perhaps edges.csv."""

import csv
import subprocess
import sys
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from okgd.detector import Alarm, Block, Channel, Detector, DetectorSettings, Suspect
from okgd.detector.graph import Edge
from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.files import read_graph


class Event(BaseModel, frozen=True):
    """The first and the last row of something that happened, and the nodes at fault where they are known."""

    start: int
    end: int
    nodes: tuple[str, ...] = ()


class Labels(BaseModel, frozen=True):
    """A case.json. An incident finds an event from `early` rows before its start to `tolerance` after its end."""

    rows: int
    warmup: int
    tolerance: int
    early: int = 0
    events: tuple[Event, ...]
    changepoints: tuple[int, ...] = ()


@dataclass(frozen=True)
class Case:
    """One recording and its labels."""

    folder: Path
    labels: Labels

    @cache  # noqa: B019 - the benchmarks keep every case anyway
    def block(self) -> Block:
        """The readings, a step for each row, for detectors that run outside the product."""
        with (self.folder / "data.csv").open(encoding="utf-8", newline="") as file:
            header, *rows = (row[1:] for row in csv.reader(file))
        channels = tuple(Channel(*label.removesuffix("]").split("[", 1)) for label in header)
        return Block(np.arange(len(rows)), channels, np.array([[float(cell or "nan") for cell in row] for row in rows]))

    def edges(self) -> list[Edge]:
        return read_graph(self.folder / "edges.csv")

    def detector(self, warmup: int | None = None) -> Detector:
        """A new detector that knows what `okgd replay` would: the graph, the warm-up and the length of a step."""
        with (self.folder / "data.csv").open(encoding="utf-8", newline="") as file:
            cells = [row[0] for row in islice(csv.reader(file), 1, 50)]
        times = [float(cell) if cell.isdigit() else datetime.fromisoformat(cell).timestamp() for cell in cells]
        settings = DetectorSettings(
            warmup=warmup or self.labels.warmup, steps_per_day=86_400 / np.median(np.diff(times))
        )
        return Detector(self.edges() if (self.folder / "edges.csv").exists() else None, settings)

    def replay(self) -> list[Alarm]:
        """The alarms of `okgd replay`, which is told the warm-up and the graph, and nothing else."""
        options = ["--json", "--warmup", str(self.labels.warmup)]
        if (edges := self.folder / "edges.csv").exists():
            options += ["--edges", str(edges)]
        command = [sys.executable, "-m", "okgd", "replay", str(self.folder / "data.csv"), *options]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"okgd replay failed on {self.folder}:\n{done.stderr}")
        events, opened = map(AlarmEvent.model_validate_json, done.stdout.splitlines()), dict[str, int]()
        return [_alarm(event, opened.setdefault(event.incident, event.step)) for event in events if event.incident]


def find_suites(folder: Path) -> dict[str, list[Case]]:
    """The cases of each suite, in the order of their names."""
    suites: dict[str, list[Case]] = {}
    for path in sorted(folder.glob("*/*/case.json")):
        case = Case(path.parent, Labels.model_validate_json(path.read_bytes()))
        suites.setdefault(path.parent.parent.name, []).append(case)
    return suites


def _alarm(event: AlarmEvent, opened: int) -> Alarm:
    """No figure reads the onset, so the event's own step stands in for it."""
    nodes = tuple(Suspect(node.node, node.score, node.share, node.reason) for node in event.nodes)
    alarm = Alarm(event.kind, event.step, event.step, opened, event.score, event.threshold, nodes)
    alarm.severity = event.severity
    return alarm

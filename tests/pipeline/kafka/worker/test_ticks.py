"""A graph gets no job for a tick that would do nothing."""

import random

import pytest

from okgd.pipeline.events import MuteRequest
from okgd.pipeline.kafka.worker.processor import GraphProcessor
from tests.broker.feeds import START, TABLE, feed
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker


def history(seed, *, skips):
    """What people and programs can see after each tick, through changes, pauses, a mute and a clock that goes back."""
    worker, chance, step = InMemoryWorker(1, defaults=TABLE | {"idle_timeout": "15s"}), random.Random(seed), 350
    worker.now = START + step
    worker.send(feed("g", step))
    worker.settle()
    for turn in range(400):
        if chance.random() < 0.06:
            records = feed("g", end := step + chance.choice([1, 2, 40]), step)
            worker.send(records[: len(records) - chance.randrange(2)])
            step = end
        if turn == 200:
            worker.send([("g", MuteRequest(graph="g", start=worker.now, end=worker.now + 300).to_json())])
        worker.poll(0)
        if not skips:
            worker.tasks[0].graphs.runners["g"].idle = 0, 0
        worker.check_lag(-500 if turn == 300 else chance.choice([0.5, 0.5, 0.5, 3, 20]))
        worker.commit()
        yield worker.alarms(), repr(worker.status("g")), worker.tasks[0].store.views._graphs["g"]["view"].checksum


@pytest.mark.parametrize("seed", range(2))
def test_skipping_changes_nothing(seed, monkeypatch):
    jobs, run = [], GraphProcessor.run
    monkeypatch.setattr("time.thread_time", lambda: 0.0)  # the intervals of views depend on it
    monkeypatch.setattr(GraphProcessor, "run", lambda self, job: jobs.append(job) or run(self, job))
    wanted, every = list(history(seed, skips=False)), len(jobs)
    jobs.clear()
    assert list(history(seed, skips=True)) == wanted
    assert {"raised", "silent", "recovered"} <= {event["kind"] for event in wanted[-1][0]}
    assert len(jobs) < 0.8 * every

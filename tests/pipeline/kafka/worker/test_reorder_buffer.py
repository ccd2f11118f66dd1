import numpy as np

from okgd.detector import Channel
from okgd.pipeline.feeds import Observations
from okgd.pipeline.kafka.worker import reorder_buffer
from okgd.pipeline.kafka.worker.reorder_buffer import ReorderBuffer


def readings(*times):
    return Observations.of_table(np.array(times), [Channel("a")], np.zeros((len(times), 1)))


def test_only_small_arrivals_are_joined(monkeypatch):
    monkeypatch.setattr(reorder_buffer, "_RUN_READINGS", 3)
    buffer = ReorderBuffer()
    for times in (1,), (2, 3), (4, 5, 6, 7), (8,):
        buffer.add(readings(*times), 0)
    assert [part.times.tolist() for part in buffer.release(1, merge=False)] == [[1, 2, 3], [4, 5, 6, 7], [8]]
    assert (bool(buffer), buffer.readings) == (False, 0)


def test_a_later_arrival_that_a_merge_has_emptied_is_gone():
    buffer = ReorderBuffer()
    buffer.add(readings(1, 3), 0)
    buffer.add(readings(2), 5)
    assert [part.times.tolist() for part in buffer.release(1, merge=True)] == [[1, 2, 3]]
    assert (bool(buffer), buffer.to_bytes()) == (False, b"")

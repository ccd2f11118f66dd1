"""Decides where a graph's records are processed: on this partition, on the graph's home partition, or nowhere.

Producers may use any key and any partitioner. A record that arrives on another partition than its graph's home is
forwarded there, so that one worker sees all of a graph.
"""

from typing import NamedTuple

from confluent_kafka import murmur2

from okgd.pipeline.feeds import Observations, Reason
from okgd.pipeline.kafka.headers import FORGET, header
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.record_batch import RecordBatch
from okgd.pipeline.wording import quoted


class Route(NamedTuple):
    """A graph's home partition, and the reason and detail of a dead letter if its records are rejected."""

    home: int
    rejection: tuple[Reason, str] | None = None


def home_partition(context: WorkerContext, graph: str) -> int:
    """Return the partition whose owner monitors a graph: the one that the Java client picks for its name as a key."""
    return murmur2(graph.encode(), context.topics.observations.partitions)


def route(context: WorkerContext, partition: int, graph: str, observations: Observations, *, is_full: bool) -> Route:
    """Route a graph that a partition does not have yet. `is_full` says that the worker has reached `max_graphs`."""
    home = home_partition(context, graph)
    if not context.has_settings(graph):
        detail = f"no graph is called {quoted(graph)}; give it a [graphs] table, or add [defaults]"
        return Route(home, ("unknown_graph", detail))
    if home != partition or graph in context.settings.graphs:
        return Route(home)
    if not len(observations.times):
        return Route(home, ("unknown_graph", never_observed(graph)))
    if is_full:
        return Route(home, ("too_many_graphs", f"no room for graph {quoted(graph)}; raise max_graphs under [worker]"))
    return Route(home)


def never_observed(graph: str) -> str:
    """Say why a request is refused for a graph that `[defaults]` would allow."""
    return f"graph {quoted(graph)} has had no observations; send some first, or give it a [graphs] table"


def records_to_route(batch: RecordBatch, observations: Observations, *, at_home: bool) -> list[int]:
    """Return the indices of the records to forward or reject for one graph.

    A forwarded record may also hold graphs of other partitions. Those were routed from its original, and are skipped.
    """
    return [index for index in observations.record_numbers() if at_home or batch.is_original(index)]


def asks_to_forget(batch: RecordBatch, offset: int) -> bool:
    """Whether the request at an offset also asks to delete the graph's state."""
    message = batch.find(offset)
    return message is not None and header(message, FORGET) is not None

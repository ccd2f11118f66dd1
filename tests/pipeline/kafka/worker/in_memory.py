"""A worker's tasks on an in-memory log, where a test chooses the moment of every poll, commit and crash."""

import json
from concurrent.futures import Future

import numpy as np
from confluent_kafka import TIMESTAMP_CREATE_TIME, Message

from okgd.pipeline.feeds import Decoder
from okgd.pipeline.kafka.stored_graphs import StoredGraphs
from okgd.pipeline.kafka.topic_admin import Topic, Topics
from okgd.pipeline.kafka.view_records import ANSWER_KEY
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.lag import GroupOffsets
from okgd.pipeline.kafka.worker.offsets import PartitionCommit
from okgd.pipeline.kafka.worker.recovery import rebuild_task
from okgd.pipeline.kafka.worker.routing import home_partition
from okgd.pipeline.kafka.worker.task import readable, run_jobs
from okgd.pipeline.kafka.worker.transaction import OutgoingRecord
from okgd.pipeline.metrics import WorkerMetrics
from okgd.pipeline.settings import Settings
from tests.broker.feeds import START, TABLE


class ManualPool:
    """Runs jobs in the test's own thread. One for which `is_slow(graph)` is true stays unfinished for now."""

    def __init__(self, is_slow):
        self._is_slow, self._queue = is_slow, []

    def submit(self, job, *, urgent):
        self._queue.append((future := Future(), job))
        return future

    def wait(self, _deadline):
        for future, job in self._queue:
            if not self._is_slow(job.func.__self__):
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
        self._queue = [(future, job) for future, job in self._queue if not future.done()]


class InMemoryWorker:
    """Stands in for the broker and for the worker's loop. The clock moves only when the test moves it."""

    def __init__(self, partitions=3, max_bytes=1_000_000, **tables):
        self.topics = Topics(*(Topic(name, partitions, max_bytes=max_bytes) for name in Topics._fields))
        self.topics = self.topics._replace(alarms=Topic("alarms", partitions))
        self.logs = [[] for _ in range(partitions)]
        self.state = [{} for _ in range(partitions)]
        self.committed = [PartitionCommit(-1)] * partitions
        self.written = {"alarms": [], "dead_letters": []}
        self.now = START + 1e6
        self.is_slow, self.upload_budget, self.transactions = lambda graph: False, 10**9, []
        self.restart(**({"defaults": TABLE} | tables))

    def restart(self, **tables):
        """Lose all that is not committed, and perhaps come back with other settings."""
        if tables:
            self.settings = Settings.model_validate(tables)
        self.context = WorkerContext(
            self.settings, {}, self.topics, WorkerMetrics(), Decoder(), ManualPool(self._is_slow)
        )
        self.tasks = [
            rebuild_task(self.context, number, self.state[number], self.committed[number], range(len(log)), self.now)
            for number, log in enumerate(self.logs)
        ]
        self.work()

    def work(self):
        run_jobs(self.tasks, self.context.jobs, self.now, 1000)

    def status(self, graph):
        return self.tasks[self.home(graph)].graphs.runners[graph].status

    def _is_slow(self, processor):
        runners = (each for task in self.tasks for each in task.graphs.runners.items())
        return any(runner._processor is processor and self.is_slow(graph) for graph, runner in runners)

    def home(self, graph):
        return home_partition(self.context, graph)

    def send(self, records, headers=None, timestamp=None):
        for key, value, *chosen in records:
            partition = chosen[0] if chosen else self.home(key)
            self._write(
                OutgoingRecord(
                    "observations", key.encode() if isinstance(key, str) else key, value, partition, headers
                ),
                timestamp,
            )

    def poll(self, number, most=10**9):
        task = self.tasks[number]
        messages = self.logs[number][task.offsets.position : task.offsets.position + most]
        if messages and task in readable(self.tasks):
            task.process(messages, [other for other in self.tasks if other is not task], self.now)
        self.work()
        if any(task.has_events for task in self.tasks):
            self.commit()

    def check_lag(self, seconds=0.6):
        self.now += seconds
        committed = np.array([max(commit.offset, 0) for commit in self.committed])
        forwarding = any(commit.forwarding for commit in self.committed)
        for task in self.tasks:
            task.tick(GroupOffsets(self.now, committed, forwarding, np.array(list(map(len, self.logs)))))
        self.work()
        if any(task.has_events for task in self.tasks):
            self.commit()

    def commit(self):
        for task in self.tasks:
            task.save_periodic(self.now)
        self.work()
        for task in self.tasks:
            records, self.committed[task.partition], _ = task.prepare_commit(self, self.upload_budget, self.now)
            self.transactions.append(records)
            assert all(_size(each) <= getattr(self.topics, each.topic).max_bytes for each in records)
            for record in records:
                self._write(record)
            task.on_committed(self.committed[task.partition], task.take_output())

    def settle(self):
        """Work until nothing is left to do."""
        for _ in range(600):
            for number in range(len(self.logs)):
                self.poll(number)
            self.commit()
            if [commit.group_offset for commit in self.committed] == list(map(len, self.logs)):
                return
            self.check_lag()
        raise AssertionError("the partitions do not come to an end")

    def read(self, partition, offsets):
        return {offset: self.logs[partition][offset] for offset in offsets}

    def alarms(self):
        events = [json.loads(record.value) for record in self.written["alarms"]]
        return sorted(events, key=lambda event: event["graph"])

    def answers(self):
        """The result and the text of each request's answer, by the request's id."""
        records = (record for transaction in self.transactions for record in transaction if record.key == ANSWER_KEY)
        answers = (json.loads(record.value) for record in records)
        return {answer["request"]: (answer["result"], answer["text"]) for answer in answers}

    def stored(self):
        """What a reader of the compacted state topic finds. `charts` is by graph and incident."""
        charts = {}
        graphs = StoredGraphs(lambda graph, chart: charts.update({(graph, chart.incident): chart}))
        for number, records in enumerate(self.state):
            for key, value in records.items():
                graphs.take(Message("state", number, 0, key, value))
        graphs.charts = charts
        return graphs

    def dead_letters(self):
        return [(dict(record.headers)["okgd.reason"], record.value) for record in self.written["dead_letters"]]

    def _write(self, record, timestamp=None):
        if record.topic == "observations":
            log, marks = self.logs[record.partition], record.headers
            marks = marks and [(name, text.encode() if isinstance(text, str) else text) for name, text in marks]
            time = {} if timestamp is None else {"timestamp": (TIMESTAMP_CREATE_TIME, timestamp)}
            log.append(Message(record.topic, record.partition, len(log), record.key, record.value, marks, **time))
        elif record.topic != "state":
            self.written[record.topic].append(record)
        elif record.value is None:
            self.state[record.partition].pop(record.key, None)
        else:
            assert len(record.key) + len(record.value) < self.topics.state.max_bytes
            self.state[record.partition][record.key] = record.value


def graph_keys(keys):
    """Leave out the keys of the state topic that belong to a partition as a whole."""
    return [key for key in keys if not key.startswith(b"\x1f")]


def _size(record):
    """An upper bound on a record's bytes in the broker, without compression."""
    marks = sum(len(name) + len(text) + 10 for name, text in record.headers or ())
    return len(record.key or b"") + len(record.value or b"") + marks + 100

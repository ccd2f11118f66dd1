"""Queues one graph's work, and hands it to the job pool one job at a time."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from okgd.pipeline.kafka.worker.graph_job import BufferState, Input, Job, Outcome
from okgd.pipeline.kafka.worker.graph_output import GraphOutput
from okgd.pipeline.kafka.worker.job_pool import JobPool
from okgd.pipeline.kafka.worker.processor import GraphProcessor
from okgd.pipeline.monitor import Monitor, Status


class GraphRunner:
    """The side of a graph that the worker's loop sees: its next job, its running job, and their latest results.

    A graph's input is processed in the order of its offsets however it is cut into jobs, so timing changes no result.
    """

    def __init__(
        self,
        processor: GraphProcessor,
        create_monitor: Callable[[bytes], tuple[Monitor, list[str]]],
        output: GraphOutput,
        replay_end: int,
    ) -> None:
        self._processor, self._create_monitor, self.output = processor, create_monitor, output
        self.replay_end = replay_end
        """The graph's records below this offset were processed before the recovery."""
        self.next = Job()
        """Collects work while a job runs."""
        self.running = Job()
        self._future: Future[Outcome] | None = None
        self._queued_readings = 0
        self.buffer = BufferState()
        self.status: Status | None = None
        """None until the monitor has been created or restored."""
        self.idle = Outcome().idle
        self.busy_seconds = 0.0

    @property
    def is_busy(self) -> bool:
        """Whether a job has been submitted and not yet collected."""
        return self._future is not None

    @property
    def has_work(self) -> bool:
        """Whether any work is queued or running."""
        job = self.next
        asked = bool(job.inputs or job.complete or job.flush or job.finish or job.snapshot or job.view)
        return asked or self.is_busy or self.status is None

    @property
    def unprocessed_from(self) -> int | None:
        """The lowest offset of the input that is queued or running."""
        inputs = self.running.inputs or self.next.inputs
        return inputs[0].first if inputs else None

    @property
    def unprocessed_readings(self) -> int:
        """The number of readings that are queued or running."""
        return self._queued_readings + sum(len(each.observations.times) for each in self.running.inputs)

    @property
    def forgets(self) -> bool:
        """Whether the latest job ends with a request to delete the graph's state."""
        return bool(self.running.inputs and self.running.inputs[-1].forgets)

    def add(self, given: Input) -> None:
        """Queue input. If it has `forgets`, that must be its last record alone."""
        self.next.inputs.append(given)
        self._queued_readings += len(given.observations.times)

    def submit(self, pool: JobPool, position: int, now: float) -> bool:
        """Submit the next job if one can run, and return whether it did. All input below `position` is queued."""
        if self.is_busy or not self.has_work:
            return False
        if self.status is None:
            self._future = pool.submit(partial(self._processor.start, self._create_monitor, now), urgent=False)
            return True
        if not (job := self._take_job(position)):
            return False
        self.running, job.now = job, now
        self._queued_readings = sum(len(each.observations.times) for each in self.next.inputs)
        # The end of a warm-up and a snapshot are the usual slow jobs, and no alarm is waiting for either.
        urgent = self.status.progress >= 1 and bool(job.inputs or not job.snapshot)
        self._future = pool.submit(partial(self._processor.run, job), urgent=urgent)
        return True

    def collect(self) -> Outcome | None:
        """Return the outcome of a job that has ended, or raise what it raised. The caller then clears `running`."""
        if self._future is None or not self._future.done():
            return None
        future, self._future = self._future, None
        outcome = future.result()
        self.buffer, self.status = outcome.buffer, outcome.status or self.status
        self.idle = outcome.idle
        self.busy_seconds += outcome.busy_seconds
        return outcome

    def cancel(self) -> None:
        """Withdraw a job that has not started. One that has runs to its end, and its outcome is never collected."""
        if self._future is not None:
            self._future.cancel()

    def _take_job(self, position: int) -> Job | None:
        job, output = self.next, self.output
        if output.is_full:
            stands_at = job.inputs[0].first if job.inputs else position
            return None if output.uploading else Job(snapshot=True, position=stands_at)
        for count, each in enumerate(job.inputs, 1):
            if each.forgets:
                inputs, job.inputs = job.inputs[:count], job.inputs[count:]
                return Job(inputs, flush=True, snapshot=False, position=each.forgets[0] + 1)
        if output.uploading and not (job.inputs or job.complete or job.flush or job.finish):
            return None
        self.next, job.position = Job(), position
        if output.uploading:
            self.next.snapshot, job.snapshot = job.snapshot, False
        elif output.needs_snapshot:
            job.snapshot = True
        return job

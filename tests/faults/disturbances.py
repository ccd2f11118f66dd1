"""The things that go wrong. Each leaves a worker running."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from confluent_kafka import KafkaException

from devtools.deployment import wait_until
from tests.faults.trial import PARTITIONS
from tests.faults.victim import PHASES, STRUCK

_OVERDUE_SECONDS = 20


def kills(deployment, count, workers=2, seed=0):
    """SIGKILL and restart workers: by turns in a phase of a commit, and at a random moment after joining.

    New graphs wait for every partition's commits, which a worker that keeps being killed may never reach. So while
    a victim has long had no alarm event to strike at, the other workers are left to run.
    """
    victims_since = {}

    def is_no_victim_overdue():
        return all(time.monotonic() - since < _OVERDUE_SECONDS for since in victims_since.copy().values())

    def harass(lane):
        chance = random.Random(seed + lane)
        for number in range(len(range(lane, count, workers))):
            if number % 2 == 0:
                worker = _start_victim(deployment, "SIGKILL", PHASES[(number // 2 + 2 * lane + 1) % len(PHASES)])
                victims_since[lane] = time.monotonic()
                assert worker.process.wait(180) == -signal.SIGKILL, worker.log
                del victims_since[lane]
            else:
                worker = deployment.start_worker()
                wait_until(partial(worker.has_logged, "of group"), 180)
                time.sleep(chance.uniform(0, 2))
                wait_until(is_no_victim_overdue, 180)
                worker.assert_runs()
                worker.kill()
        return deployment.start_worker()

    with ThreadPoolExecutor(workers) as pool:
        await_shares(list(pool.map(harass, range(workers))))


def freeze(deployment, phases):
    """Stop a worker in a commit until another has taken all its work and gone on with it, then let it go on."""
    other = deployment.start_worker()
    for phase in phases:
        await_shares([other])
        frozen = _start_victim(deployment, "SIGSTOP", phase)
        wait_until(partial(frozen.has_logged, STRUCK), 180)
        await_shares([other])
        _await_alarms(deployment)
        frozen.process.send_signal(signal.SIGCONT)
        wait_until(partial(frozen.has_logged, "going back", "lost partitions"))
        await_shares([other, frozen])
        _await_alarms(deployment)
        frozen.stop()


def scale(deployment):
    """Go from one worker to three, the third joining while the second restores, and back to one."""
    workers = [deployment.start_worker()]
    _await_alarms(deployment)
    workers += [deployment.start_worker(), deployment.start_worker()]
    while len(workers) > 1:
        await_shares(workers)
        _await_alarms(deployment)
        workers.pop(0).stop()
    await_shares(workers)


class RedrawError(Exception):
    """The group's random name does not suit the fault, so the trial is to be made again under another."""


def restart_broker(deployment, kafka):
    workers = [deployment.start_worker(), deployment.start_worker()]
    await_shares(workers)
    _lose(deployment, kafka, workers, 0, returns=True)


def _lose(deployment, kafka, workers, broker, *, returns):
    """Kill a broker under the workers. If it `returns`, that is after they have said that they are not ready."""
    _await_alarms(deployment)
    kafka.kill(broker)
    if returns:
        wait_until(lambda: all(worker.get("/readyz")[0] == 503 for worker in workers), 9)
        assert all(worker.get("/healthz")[0] == 200 for worker in workers)
        kafka.start(broker)
    wait_until(lambda: (live := live_brokers(deployment)) and (broker in live) == returns, 120)
    await_shares(workers)
    _await_alarms(deployment)


def lose_coordinator(deployment, kafka):
    """Lose the broker that coordinates the group, the hardest to do without. Broker 0 is spared, as the controller."""
    workers = [deployment.start_worker(), deployment.start_worker()]
    await_shares(workers)
    broker = deployment.admin.describe_consumer_groups([deployment.name])[deployment.name].result().coordinator.id
    if broker == 0:
        raise RedrawError
    _lose(deployment, kafka, workers, broker, returns=False)


def live_brokers(deployment):
    try:
        return deployment.admin.list_topics(timeout=2).brokers.keys()
    except KafkaException:
        return set()


def _start_victim(deployment, signal_name, phase):
    return deployment.start_worker(("tests.faults.victim", signal_name, phase))


def await_shares(workers):
    """Wait until these workers are ready, and have all the partitions between them."""

    def shared_out():
        shares = [len(worker.samples("okgd_consumer_lag_records")) * worker.is_ready() for worker in workers]
        return all(shares) and sum(shares) == PARTITIONS

    wait_until(shared_out, 180, pause=0.2)


def _await_alarms(deployment, count=6):
    before = len(deployment.alarms())
    wait_until(lambda: len(deployment.alarms()) >= before + count, 180, pause=0.5)

"""The real Kafka broker that the whole session shares, and how the tests run in several processes.

Under pytest-xdist, the controlling process starts the broker and compiles the detector before any test runs. Each file
goes to one process, so its fixtures are built once.
"""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin, on cores that other tests need

from devtools.kafka_jars import NoKafkaError
from devtools.local_kafka import ADDRESS_VARIABLE
from tests.broker.choice import SecureKafka, real_broker, secure_broker

_SHARED_BROKER = pytest.StashKey[tuple]()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    from okgd.pipeline.kafka.worker.precompile import precompile

    stack = ExitStack()
    config.add_cleanup(stack.close)
    with ThreadPoolExecutor(1) as pool:
        starting = pool.submit(stack.enter_context, real_broker())
        precompile()
    if not isinstance(starting.exception(), NoKafkaError):  # else the tests that need it try again, and say why not
        address, secure = starting.result()
        config.stash[_SHARED_BROKER] = address, secure and tuple(secure)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["broker"] = node.config.stash.get(_SHARED_BROKER, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark the tests that need a broker. Their files take longest, so in several processes they start first."""
    with_broker = [item for item in items if "_cluster" in getattr(item, "fixturenames", ())]
    for item in with_broker:
        item.add_marker(pytest.mark.broker)
    if hasattr(config, "workerinput"):
        slow_files = {item.path for item in with_broker}
        items.sort(key=lambda item: item.path not in slow_files)


@pytest.fixture(scope="session")
def broker(_cluster):
    """The address of a real broker. Tests share it, so each names its own topics and groups."""
    return _cluster[0]


@pytest.fixture(scope="session")
def secure_kafka(_cluster):
    """A broker with SASL, TLS and ACLs."""
    with ExitStack() as stack:
        yield SecureKafka(*_cluster[1] or _entered(stack, secure_broker()))


@pytest.fixture(scope="session")
def _cluster(pytestconfig):
    with ExitStack() as stack:
        yield getattr(pytestconfig, "workerinput", {}).get("broker") or _entered(stack, real_broker())


def _entered(stack, kafka):
    try:
        return stack.enter_context(kafka)
    except NoKafkaError as error:
        message = f"NO KAFKA, SO ITS TESTS DID NOT RUN: {error}. Docker, or a broker in {ADDRESS_VARIABLE}, also serves"
    if os.environ.get("CI"):
        pytest.fail(message, pytrace=False)
    warnings.warn(message, stacklevel=1)
    pytest.skip(message)

"""Which real broker the tests get."""

import os
from contextlib import contextmanager
from typing import NamedTuple

from devtools.local_kafka import ADDRESS_VARIABLE, LocalKafka

USERS = {"worker": "tulip-Kx93-secret", "stranger": "poppy-Qw17-secret"}


class SecureKafka(NamedTuple):
    """How to reach a `LocalKafka` that has `USERS`. It is all text, so it can be sent to another process."""

    address: str
    sasl_address: str
    tls_address: str
    certificate: str
    key: str


@contextmanager
def secure_broker():
    with LocalKafka(users=USERS) as kafka:
        yield SecureKafka(*(str(getattr(kafka, name)) for name in SecureKafka._fields))


@contextmanager
def real_broker():
    """Yield an address, and the `SecureKafka` behind it if there is one.

    The address is the environment's, else a container's where Docker runs, else that of a local process.
    """
    if address := os.environ.get(ADDRESS_VARIABLE):
        yield address, None
    elif _docker_runs():
        with _container() as container:
            yield container.get_bootstrap_server(), None
    else:
        with secure_broker() as kafka:
            yield kafka.address, kafka


def _docker_runs():
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


def _container():
    from testcontainers.community.kafka import KafkaContainer

    return (
        KafkaContainer()
        .with_kraft()
        .with_env("KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR", "1")
        .with_env("KAFKA_TRANSACTION_STATE_LOG_MIN_ISR", "1")
        .with_env("KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS", "0")
    )

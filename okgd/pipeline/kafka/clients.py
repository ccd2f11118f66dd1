"""Creates Kafka clients from the `[kafka]` settings, and turns their errors into messages that name a remedy."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata

from okgd.pipeline.errors import InputError, OkgdError
from okgd.pipeline.kafka.log_throttle import LogThrottle
from okgd.pipeline.kafka.token_provider import load_token_provider
from okgd.pipeline.settings import KafkaSettings

REQUEST_TIMEOUT = 15.0
"""The seconds to wait for one answer from Kafka."""

Properties = Mapping[str, Any]
_Client = TypeVar("_Client", Producer, Consumer, AdminClient)

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)
_DEFAULTS: Properties = {"client.id": "okgd", "allow.auto.create.topics": False, "reconnect.backoff.max.ms": 2000}
_NO_PROPERTIES: Properties = {}
_MAX_ERROR_LENGTH = 400
_FAILOVER_SECONDS = 60.0
_SESSION_MILLISECONDS = 10_000
_PER_CLIENT_PROPERTIES = ("group.instance.id", "transactional.id")
_REMEDIES = {
    KafkaError._AUTHENTICATION: 'check "sasl.mechanism", "sasl.username" and "sasl.password" under [kafka]',
    KafkaError._SSL: 'check "security.protocol", "ssl.ca.location" and the host name in "bootstrap.servers"',
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "grant Read, Write and DescribeConfigs on okgd's topics",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "grant Read on the group {group}",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "grant Write on transactional ids with the prefix {group}-",
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: "grant IdempotentWrite on the cluster",
    KafkaError.MSG_SIZE_TOO_LARGE: "raise the topic's max.message.bytes",
    KafkaError.INVALID_SESSION_TIMEOUT: 'set "session.timeout.ms" under [kafka] within the broker\'s limits',
    KafkaError.INVALID_TRANSACTION_TIMEOUT: 'set "transaction.timeout.ms" under [kafka] within the broker\'s limit',
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: 'another program uses the group {group}; choose another "group.id"',
}


class MissingTopic(OkgdError):
    """A topic that must exist does not."""


class ClientFactory:
    """Creates admin clients, producers and consumers, and tracks their connection errors.

    A property is taken from `fixed`, else from the user's settings, else from `defaults`.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self.properties = settings.properties
        self.group = self.properties["group.id"]
        self._redact = settings.redact
        provider = self.properties.get("oauth_cb")
        self._token_provider = load_token_provider(provider, settings.redact) if provider else None
        self._throttle = LogThrottle(_log)
        self._last_error: KafkaError | None = None
        self._connected = False
        self._broker_lost_at = -math.inf

    @property
    def max_poll_interval(self) -> float:
        """The seconds that a consumer may go without polling before its group drops it."""
        return float(self.properties.get("max.poll.interval.ms", 300_000)) / 1000

    @property
    def uses_classic_protocol(self) -> bool:
        """Whether consumers use the classic group protocol, which is okgd's default."""
        return self.properties.get("group.protocol", "classic") == "classic"

    @property
    def recently_lost_a_broker(self) -> bool:
        """Whether a broker connection has failed so recently that the cluster may still be failing over."""
        return time.monotonic() - self._broker_lost_at < _FAILOVER_SECONDS

    def admin(self) -> AdminClient:
        """Return a client for topics and offsets."""
        return self._make(AdminClient, {}, {})

    def producer(self, defaults: Properties = _NO_PROPERTIES, fixed: Properties = _NO_PROPERTIES) -> Producer:
        """Return an idempotent producer that hashes keys as the Java client does."""
        guarantees = {"enable.idempotence": True, "partitioner": "murmur2_random"}
        return self._make(Producer, {"compression.type": "lz4", **defaults}, {**guarantees, **fixed})

    def consumer(self, defaults: Properties = _NO_PROPERTIES, fixed: Properties = _NO_PROPERTIES) -> Consumer:
        """Return a consumer that reads committed records, never auto-commits, and reports partition ends."""
        guarantees = {"enable.auto.commit": False, "isolation.level": "read_committed", "enable.partition.eof": True}
        defaults = {"fetch.queue.backoff.ms": 10, **defaults}
        if self.uses_classic_protocol:
            session = min(_SESSION_MILLISECONDS, int(self.max_poll_interval * 1000))
            defaults |= {"group.protocol": "classic", "session.timeout.ms": session, "heartbeat.interval.ms": 500}
        return self._make(Consumer, defaults, {**guarantees, "auto.offset.reset": "earliest", **fixed})

    def reader(self, topic: str, fixed: Properties = _NO_PROPERTIES) -> Consumer:
        """Return a consumer for manual assignment, with the topic's metadata already fetched."""
        consumer = self.consumer(fixed={"fetch.wait.max.ms": 50, **fixed})
        consumer.list_topics(topic, REQUEST_TIMEOUT)  # or it would take up to a second to find their leaders
        return consumer

    def connect(self, client: AdminClient | Producer) -> ClusterMetadata:
        """Wait for a broker's first answer, and return it."""
        deadline, timeout = time.monotonic() + REQUEST_TIMEOUT, 0.5
        while True:
            try:
                cluster: ClusterMetadata = client.list_topics(timeout=timeout)
            except KafkaException:
                client.poll(0)
            else:
                self._connected = True
                return cluster
            self.raise_if_refused()
            timeout = min(2 * timeout, 4.0, deadline - time.monotonic())
            if timeout <= 0:
                cause = "" if self._last_error is None else f" ({self.error_text(self._last_error)})"
                raise OkgdError(
                    f"cannot reach Kafka at {self.properties['bootstrap.servers']}{cause}; start the broker, "
                    'or correct "bootstrap.servers" and "security.protocol" under [kafka]'
                )

    def partitions(self, client: AdminClient | Producer, topic: str) -> list[int]:
        """Connect, and return the partitions of a topic that must exist."""
        self.connect(client)
        with self.translating_errors(f"look up topic {topic}"):
            found = client.list_topics(topic, REQUEST_TIMEOUT).topics[topic]
        if found.error:
            self.raise_if_permanent(found.error)
            kind = MissingTopic if found.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART else OkgdError
            raise kind(f"cannot use topic {topic}: {found.error.str()}; correct its name, or run `okgd topics`")
        return list(found.partitions)

    def error_text(self, error: KafkaError) -> str:
        """Return an error's text, without secrets."""
        text = self._redact(error.str())
        return text if len(text) <= _MAX_ERROR_LENGTH else f"{text[:_MAX_ERROR_LENGTH]}..."

    def raise_if_permanent(self, error: KafkaError) -> None:
        """Raise OkgdError with a remedy if retrying cannot fix the error. Otherwise return."""
        if remedy := _REMEDIES.get(error.code()):
            raise OkgdError(f"Kafka refused: {self.error_text(error).rstrip('.')}; {remedy.format(group=self.group)}")

    def raise_if_refused(self) -> None:
        """Raise OkgdError with a remedy if retrying cannot fix the latest failure of a connection."""
        if self._last_error is not None:
            self.raise_if_permanent(self._last_error)

    @contextmanager
    def translating_errors(self, attempt: str) -> Iterator[None]:
        """Turn a KafkaException inside the block into an OkgdError. `attempt` completes "cannot ..."."""
        try:
            yield
        except KafkaException as failure:
            self.raise_if_permanent(failure.args[0])
            raise OkgdError(
                f"cannot {attempt}: {self.error_text(failure.args[0])}; check that the brokers run and are reachable "
                "at the addresses that they advertise"
            ) from None

    def _make(self, kind: type[_Client], defaults: Properties, fixed: Properties) -> _Client:
        own = {name: value for name, value in self.properties.items() if name not in _PER_CLIENT_PROPERTIES}
        hooks: dict[str, Any] = {"error_cb": self._on_error, "logger": self}
        own.pop("oauth_cb", None)
        if self._token_provider and fixed.get("bootstrap.servers") != "":  # a check of the settings fetches no token
            hooks["oauth_cb"] = self._token_provider
        try:
            return kind({**_DEFAULTS, **defaults, **own, **fixed, **hooks})
        except (KafkaException, ValueError, TypeError) as failure:
            if "oauth_cb" in hooks and "OAuth token" in str(failure):
                if self._connected:  # it has worked before, so a running worker tries again
                    raise KafkaException(KafkaError(KafkaError._TRANSPORT, '"oauth_cb" gave no token')) from None
                raise OkgdError(
                    'the function that "oauth_cb" under [kafka] names gave no token; check its credentials, '
                    'and "sasl.mechanism" and "sasl.oauthbearer.config"'
                ) from None
            cause = failure.args[0].str() if isinstance(failure, KafkaException) else str(failure)
            raise InputError(
                f"[kafka]: {self._redact(cause)}; correct it by librdkafka's list of configuration properties"
            ) from None

    def _on_error(self, error: KafkaError) -> None:
        if error.code() in (KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN, KafkaError._TIMED_OUT):
            self._broker_lost_at = time.monotonic()
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error
            if self._connected:
                self._throttle.warn(error.code(), "Kafka: %s", self.error_text(error))

    def log(self, _level: int, template: str, *parts: str) -> None:
        """Receive librdkafka's own log. It repeats the errors, so it is shown only when "debug" is set."""
        if "debug" in self.properties:
            _log.info("%s", self._redact(template % parts))


def check_properties(settings: KafkaSettings) -> None:
    """Raise InputError if librdkafka refuses a property. No connection is made."""
    clients, nowhere = ClientFactory(settings), {"bootstrap.servers": "", "metadata.broker.list": ""}
    clients.producer(fixed=nowhere)
    clients.consumer(fixed=nowhere).close()


def produce(producer: Producer, *record: Any, **options: Any) -> None:
    """Queue a record, and wait if the producer's queue is full. Queued records time out, so the wait ends."""
    while True:
        try:
            return producer.produce(*record, **options)
        except BufferError:
            producer.poll(0.05)


def in_thread(name: str, call: Callable[[], _Result]) -> Future[_Result]:
    """Run a call in a thread that does not keep the process from ending."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return outcome


def call_with_timeout(seconds: float, call: Callable[[], None]) -> None:
    """Run a call in a thread, and abandon it after a timeout. The next producer fences the one that it holds.

    Once the group's coordinator is lost, librdkafka can ignore the timeout of `send_offsets_to_transaction` and wait
    for ever (confluentinc/librdkafka#5456 and #5511).
    """
    try:
        in_thread("send-offsets", call).result(seconds)
    except TimeoutError:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the group's coordinator does not answer")) from None

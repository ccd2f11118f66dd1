"""Real Apache Kafka as local processes on loopback. `make kafka` runs one broker in the foreground."""

import argparse
import base64
import contextlib
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from devtools.kafka_jars import VERSION, NoKafkaError, java

ADDRESS_VARIABLE = "KAFKA_BOOTSTRAP_SERVERS"
"""The environment variable that gives tests and benchmarks a running broker to use instead."""

_START_SECONDS = 180
_READY = "Kafka Server started"
_LIGHT_JVM = ("-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
_LOGGING = ("-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",)


def free_port() -> int:
    """Return a loopback port that nothing listens on.

    It is left in TIME_WAIT, so for a minute the system gives it to no other process. A server can bind it with
    SO_REUSEADDR, which Kafka, Prometheus and okgd set.
    """
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        server.accept()[0].close()
        return int(server.getsockname()[1])


class LocalKafka:
    """A KRaft cluster that lives inside a `with` block. The first `controllers` brokers are also controllers.

    With `users`, a dict of passwords, broker 0 also listens at `sasl_address`, where a user may do only what an ACL
    allows, and at `tls_address`, with the self-signed `certificate`. That and its `key` also serve a client, as the
    user CN=okgd. `properties` are added to every broker's.

    With `relayed`, each broker has a further listener that it advertises under another port. `relay_ports` maps those
    ports to the listeners', for a relay that the caller runs.
    """

    def __init__(
        self,
        brokers: int = 1,
        *,
        controllers: int = 1,
        relayed: bool = False,
        port: int | None = None,
        users: Mapping[str, str] | None = None,
        properties: Mapping[str, object] | None = None,
        jvm: tuple[str, ...] = _LIGHT_JVM,
    ) -> None:
        self._ports = [port or free_port(), *(free_port() for _ in range(brokers - 1))]
        self.sasl_address, self.tls_address, *self._controllers = (
            f"127.0.0.1:{free_port()}" for _ in range(2 + controllers)
        )
        self.relay_ports = {free_port(): free_port() for _ in range(brokers * relayed)}
        self._users, self._properties, self._jvm = users or {}, properties or {}, jvm
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self.address = ",".join(f"127.0.0.1:{port}" for port in self._ports)

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="okgd-kafka-"))
        self.certificate, self.key = self._folder / "certificate.pem", self._folder / "key.pem"
        try:
            cluster = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
            for broker in range(len(self._ports)):
                self._format(broker, cluster)
            self.start(*range(len(self._ports)))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for broker in list(self._processes):
            self.kill(broker)
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self, *brokers: int) -> None:
        """Start brokers on the data that they have, and wait until they serve."""
        for broker in brokers:
            command = java("kafka.Kafka", self._folder / f"{broker}.properties", options=self._jvm + _LOGGING)
            with (self._folder / f"{broker}.log").open("w") as file:
                self._processes[broker] = subprocess.Popen(command, stdout=file, stderr=file)
        deadline = time.monotonic() + _START_SECONDS
        for broker in brokers:
            while _READY not in (log := (self._folder / f"{broker}.log").read_text()):
                if self._processes[broker].poll() is not None or time.monotonic() > deadline:
                    raise NoKafkaError(f"broker {broker} did not start:\n{log[-3000:]}")
                time.sleep(0.1)

    def kill(self, broker: int = 0) -> None:
        """End a broker as a crash would."""
        process = self._processes.pop(broker)
        process.kill()
        process.wait()

    def active_controller(self) -> int:
        """Return the broker that leads the controllers."""
        command = java("org.apache.kafka.tools.MetadataQuorumCommand", "--bootstrap-server", self.address)
        status = subprocess.run([*command, "describe", "--status"], capture_output=True, text=True, check=True).stdout
        return int(status.partition("LeaderId:")[2].split()[0])

    def wait(self) -> str:
        """Wait until broker 0 ends, and return its log."""
        self._processes[0].wait()
        return (self._folder / "0.log").read_text()

    def _format(self, broker: int, cluster: str) -> None:
        path = self._folder / f"{broker}.properties"
        path.write_text("".join(f"{name}={value}\n" for name, value in self._configuration(broker).items()))
        command = java("kafka.tools.StorageTool", "format", "--cluster-id", cluster, "--config", path)
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise NoKafkaError(f"Kafka {VERSION}, which needs Java 17 or later, did not run:\n{done.stderr[-2000:]}")

    def _configuration(self, broker: int) -> dict[str, object]:
        listeners = f"PLAINTEXT://127.0.0.1:{self._ports[broker]}"
        secure = self._users and broker == 0
        if secure:
            listeners += f",SASL_PLAINTEXT://{self.sasl_address},SSL://{self.tls_address}"
        advertised = listeners
        if self.relay_ports:
            outer, inner = list(self.relay_ports.items())[broker]
            listeners, advertised = (
                f"{listeners},RELAYED://127.0.0.1:{inner}",
                f"{advertised},RELAYED://127.0.0.1:{outer}",
            )
        if controls := broker < len(self._controllers):
            listeners += f",CONTROLLER://{self._controllers[broker]}"
        replicas = min(3, len(self._ports))
        return {
            "node.id": broker,
            "process.roles": "broker,controller" if controls else "broker",
            "listeners": listeners,
            "advertised.listeners": advertised,
            "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,"
            "SASL_PLAINTEXT:SASL_PLAINTEXT,RELAYED:PLAINTEXT",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(f"{n}@{address}" for n, address in enumerate(self._controllers)),
            "log.dirs": self._folder / f"data-{broker}",
            "offsets.topic.num.partitions": 3,
            "offsets.topic.replication.factor": replicas,
            "transaction.state.log.num.partitions": 3,
            "transaction.state.log.replication.factor": replicas,
            "transaction.state.log.min.isr": min(2, replicas),
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            **(self._security() if secure else {}),
            **self._properties,
        }

    def _security(self) -> dict[str, object]:
        key, store = self.key, self._folder / "keystore.pem"
        request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=okgd -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([*request.split(), "-keyout", key, "-out", self.certificate], check=True, capture_output=True)
        store.write_text(key.read_text() + self.certificate.read_text())
        users = " ".join(f'user_{user}="{password}"' for user, password in self._users.items())
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": store,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate,
            "ssl.client.auth": "requested",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl_plaintext.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
            "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": (  # accepts tokens without a signature
                "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="broker";'
            ),
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
                f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
            ),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }


def main() -> None:
    """Run one broker in the foreground."""
    parser = argparse.ArgumentParser(description="Run one Kafka broker until Ctrl-C. Its data goes when it ends.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            sys.exit(f"port {port} is taken; stop what listens there, or pass --port")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"Starting Apache Kafka {VERSION}; the first run fetches it with Maven", flush=True)
    try:
        with contextlib.suppress(KeyboardInterrupt), LocalKafka(port=port, jvm=("-Xmx1g",)) as kafka:
            print(f"Kafka is ready on {kafka.address}; Ctrl-C stops it and deletes its data", flush=True)
            sys.exit(f"Kafka ended:\n{kafka.wait()[-3000:]}")
    except NoKafkaError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()

"""Real Apache Kafka, in KRaft mode on loopback: the reference that Wiresift is compared with.

with KafkaCluster(tmp_path, brokers=3) as cluster:
    cluster.brokers[0].kill()
    cluster.brokers[0].start()
    cluster.wait_ready()

`python -m tests.harness.kafka [SETTING=VALUE...]` runs one broker until it is interrupted.
"""

import base64
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from tests.harness.builds import built, require
from tests.harness.gateway import eventually
from tests.harness.ports import free_port

START_TIMEOUT_S = 180

# These JVMs live for seconds, so a quick start matters more than peak speed.
QUICK_JVM = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Xmx512m")
_HEARTBEATS = ("heartbeat.interval.ms", "min.heartbeat.interval.ms")
QUICK_GROUPS = {
    "group.min.session.timeout.ms": 1000,
    **{f"group.{kind}.{name}": 200 for kind in ("consumer", "share") for name in _HEARTBEATS},
}


def kafka_jars():
    """The class path of Kafka's broker, tools, client and Streams."""
    require("java", "mvn")
    directory = built(
        "kafka",
        [Path(__file__).with_name("jvm") / "pom.xml"],
        ["mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=lib"],
    )
    return str(directory / "lib" / "*")


def java(main_class, *arguments, classes=(), options=QUICK_JVM, log_level="warn"):
    """The command that runs a class with Kafka's jars, and `classes`, on the class path."""
    return [
        "java",
        *options,
        f"-Dorg.slf4j.simpleLogger.defaultLogLevel={log_level}",
        "-cp",
        os.pathsep.join([kafka_jars(), *map(str, classes)]),
        main_class,
        *map(str, arguments),
    ]


def secured(passwords, super_users):
    """Settings for ACLs, and for PLAIN logins on `sasl_address`. `address` stays open to all."""
    users = " ".join(f'user_{name}="{password}"' for name, password in passwords.items())
    return {
        "sasl.enabled.mechanisms": "PLAIN",
        "connection.failed.authentication.delay.ms": 0,
        "listener.name.sasl.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": ";".join(f"User:{name}" for name in ["ANONYMOUS", *super_users]),
    }


class KafkaBroker:
    """One process that is both a broker and a voter of the controller quorum."""

    def __init__(self, node_id, directory, jvm_options):
        self.node_id = node_id
        self.directory = directory
        self.log_file = directory / "server.log"
        self.process = None
        self._jvm_options = jvm_options
        self._properties = directory / "server.properties"
        self._controller_address = f"127.0.0.1:{free_port()}"
        self.address = f"127.0.0.1:{free_port()}"
        self.sasl_address = f"127.0.0.1:{free_port()}"
        self.voter = f"{node_id}@{self._controller_address}"

    def format(self, cluster_id, config):
        """Write the configuration and prepare the storage."""
        listeners = f"CLIENT://{self.address},CONTROLLER://{self._controller_address}"
        if "sasl.enabled.mechanisms" in config:
            listeners += f",SASL://{self.sasl_address}"
        properties = {
            "node.id": self.node_id,
            "process.roles": "broker,controller",
            "listeners": listeners,
            "listener.security.protocol.map": (
                "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL:SASL_PLAINTEXT"
            ),
            "inter.broker.listener.name": "CLIENT",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.directory / "data",
            **config,
        }
        self.directory.mkdir(parents=True)
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in properties.items()))
        command = java(
            "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", self._properties
        )
        result = subprocess.run(command, capture_output=True, text=True, timeout=START_TIMEOUT_S)
        assert result.returncode == 0, result.stdout + result.stderr

    def start(self):
        command = java("kafka.Kafka", self._properties, options=self._jvm_options)
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=subprocess.STDOUT
            )
        return self.process.pid

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None


class KafkaCluster:
    """Brokers with Kafka's defaults, apart from smaller internal topics and shorter waits."""

    def __init__(self, directory, brokers=1, config=None, jvm_options=QUICK_JVM):
        kafka_jars()
        self.brokers = [
            KafkaBroker(node_id, directory / f"broker-{node_id}", jvm_options)
            for node_id in range(1, brokers + 1)
        ]
        self.bootstrap = ",".join(broker.address for broker in self.brokers)
        replicas = min(brokers, 3)
        self._config = {
            "controller.quorum.voters": ",".join(broker.voter for broker in self.brokers),
            "default.replication.factor": replicas,
            "offsets.topic.replication.factor": replicas,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": replicas,
            "transaction.state.log.min.isr": min(brokers, 2),
            "transaction.state.log.num.partitions": 1,
            "share.coordinator.state.topic.replication.factor": replicas,
            "share.coordinator.state.topic.min.isr": 1,
            "share.coordinator.state.topic.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.coordinator.append.linger.ms": 0,
            "controller.quorum.append.linger.ms": 0,
            # Retention never runs, or it would take the records that tests give old timestamps.
            "log.initial.task.delay.ms": 86_400_000,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            **(config or {}),
        }

    def __enter__(self):
        cluster_id = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        try:
            for broker in self.brokers:
                broker.format(cluster_id, self._config)
            for broker in self.brokers:
                broker.start()
            self.wait_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for broker in self.brokers:
            broker.kill()

    def start_coordinators(self):
        """Kafka makes their topics on first use, and refuses requests until it has."""
        settings = {"bootstrap.servers": self.bootstrap, "log_level": 0}
        Producer(settings | {"transactional.id": "first"}).init_transactions(START_TIMEOUT_S)
        with contextlib.closing(Consumer(settings | {"group.id": "first"})) as consumer:
            eventually(lambda: _coordinates(consumer), START_TIMEOUT_S)

    def wait_ready(self):
        """Wait until each running broker answers, and lists all the running brokers."""
        running = [broker for broker in self.brokers if broker.process is not None]
        deadline = time.monotonic() + START_TIMEOUT_S
        for asked in running:
            while not {broker.node_id for broker in running} <= _listed_by(asked.address):
                for broker in running:
                    assert broker.process.poll() is None, broker.log_file.read_text()
                assert time.monotonic() < deadline, asked.log_file.read_text()
                time.sleep(0.1)


def _coordinates(consumer):
    """Metadata names a coordinator before it has taken up the job. librdkafka does not retry."""
    try:
        return consumer.committed([TopicPartition("first", 0)], START_TIMEOUT_S)
    except KafkaException as error:
        if "COORD" not in error.args[0].name():
            raise
        return None


def _listed_by(address):
    admin = AdminClient({"bootstrap.servers": address, "log_level": 0})
    try:
        return set(admin.list_topics(timeout=1).brokers)
    except KafkaException:
        return set()


def _serve(settings):
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    config = dict(setting.split("=", 1) for setting in settings)
    with (
        contextlib.suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory() as directory,
        KafkaCluster(Path(directory), config=config) as cluster,
    ):
        print(
            f"Ready: {cluster.bootstrap} (process {os.getpid()}, data in {directory})", flush=True
        )
        cluster.brokers[0].process.wait()


if __name__ == "__main__":
    _serve(sys.argv[1:])

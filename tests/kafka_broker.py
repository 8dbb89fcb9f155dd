"""Apache Kafka for the tests: KRaft nodes on loopback, from jars that Maven fetches once."""

import fcntl
import os
import shutil
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from mousse_connectors.errors import TransportError
from mousse_connectors.kafka import Connection
from tests.requirements import require

VERSION = "4.1.1"
USER, PASSWORD = "mousse", "correct-horse"

_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>2.0.17</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-api</artifactId><version>2.0.17</version>
    </dependency>
  </dependencies>
</project>
"""

_PROPERTIES = """
process.roles=broker,controller
node.id=1
log.dirs={folder}/logs
controller.quorum.bootstrap.servers={controller}
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://{plain},SASL_SSL://{secure},CONTROLLER://{controller}
advertised.listeners=PLAINTEXT://{plain},SASL_SSL://{secure},CONTROLLER://{controller}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_ssl.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
ssl.keystore.type=PKCS12
ssl.keystore.location={folder}/broker.p12
ssl.keystore.password={password}
offsets.topic.replication.factor=1
offsets.topic.num.partitions=2
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=2
log.cleaner.dedupe.buffer.size=8388608
log.cleaner.backoff.ms=2000
"""


def free_addresses(count):
    """`host:port` on loopback that nothing listens on just now."""
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [f"127.0.0.1:{server.getsockname()[1]}" for server in servers]


def _jars():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bytewax-mousse"
    folder = cache / f"kafka-{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "jars").is_dir():
            (folder / "pom.xml").write_text(_POM)
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
            _run("mvn", "-B", "-q", goal, f"-DoutputDirectory={folder}/partial", cwd=folder)
            (folder / "partial").rename(folder / "jars")
    return folder / "jars"


def _run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, f"{command[0]} failed:\n{done.stdout}{done.stderr}"


def require_java():
    missing = [tool for tool in ("java", "keytool", "mvn") if not shutil.which(tool)]
    require(not missing, f"Apache Kafka needs Java 17 and Maven, and {missing} are not on PATH")


class Node:
    """One server, which answers in plain text at `address`."""

    def __init__(self, folder, address, properties, *storage_flags):
        self._folder = folder
        self.address = address
        self._java = ["java", "-Xmx512m", "-cp", f"{_jars()}/*"]
        self._java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        self._java += ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]  # Leave the cores to us.
        (folder / "server.properties").write_text(properties)
        storage = ["format", *storage_flags, "-t", "bW91c3NlLXRlc3RzLTAwMQ"]
        _run(
            *self._java, "kafka.tools.StorageTool", *storage, "-c", "server.properties", cwd=folder
        )

    def launch(self):
        with (self._folder / "broker.log").open("a") as output:
            self._process = subprocess.Popen(
                [*self._java, "kafka.Kafka", "server.properties"],
                cwd=self._folder,
                stdout=output,
                stderr=output,
            )

    def await_answer(self):
        deadline = time.monotonic() + 180
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                return Connection(self.address).partitions([], timeout=1)
            except TransportError:
                pass
        self.kill()
        log = (self._folder / "broker.log").read_text()
        raise AssertionError(f"Kafka did not start:\n{log[-4000:]}")

    def start(self):
        self.launch()
        self.await_answer()

    def stop(self):
        """Shut down in good order, as a rolling restart does."""
        self._process.terminate()
        self._process.wait(120)

    def kill(self):
        self._process.kill()
        self._process.wait()


class Topics:
    """For a class with an `admin` client."""

    def new_topic(self, partitions=1, *, name=None, config=None, **placing):
        """Create a topic, by default under a name of its own, and return the name."""
        name = name or f"topic-{uuid.uuid4().hex[:8]}"
        topic = NewTopic(name, partitions, config=config or {}, **placing)
        self.admin.create_topics([topic])[name].result(60)
        while name not in self.admin.list_topics(timeout=60).topics:
            time.sleep(0.05)
        return name


class Broker(Node, Topics):
    """A cluster of one, which also listens with SASL over TLS at `secure_address`."""

    def __init__(self, folder):
        address, self.secure_address, controller = free_addresses(3)
        self.certificate = folder / "broker.pem"
        properties = _PROPERTIES.format(
            folder=folder,
            plain=address,
            secure=self.secure_address,
            controller=controller,
            user=USER,
            password=PASSWORD,
        )
        keytool = ["keytool", "-keystore", "broker.p12", "-storepass", PASSWORD, "-alias", "broker"]
        subject = ["-dname", "CN=localhost", "-ext", "SAN=ip:127.0.0.1"]
        _run(*keytool, "-genkeypair", "-keyalg", "EC", *subject, cwd=folder)
        _run(*keytool, "-exportcert", "-rfc", "-file", self.certificate, cwd=folder)
        super().__init__(folder, address, properties, "--standalone")
        self.admin = AdminClient({"bootstrap.servers": address, "log_level": 0})

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """A running `Broker`, shared by the session: give topics and services names of their own."""
    require_java()
    with Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker

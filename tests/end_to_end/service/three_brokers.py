"""A cluster of three Apache Kafka nodes with an authorizer. Only the plain listener is exempt."""

import struct
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from tests.end_to_end.service.harness import wait_until
from tests.kafka_broker import PASSWORD, USER, Node, Topics, free_addresses

_PROPERTIES = """
process.roles=broker,controller
node.id={id}
log.dirs={folder}/logs
controller.quorum.voters={voters}
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://{plain},SASL_PLAINTEXT://{guarded},CONTROLLER://{controller}
advertised.listeners=PLAINTEXT://{plain},SASL_PLAINTEXT://{guarded}
listener.security.protocol.map=\
PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_plaintext.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS
auto.create.topics.enable=false
min.insync.replicas=2
offsets.topic.num.partitions=3
transaction.state.log.num.partitions=3
transaction.max.timeout.ms=120000
log.cleaner.dedupe.buffer.size=8388608
broker.heartbeat.interval.ms=1000
broker.session.timeout.ms=6000
"""


def _acl(kind, resource, name, operation):
    """A `name` that ends in * is a prefix."""
    pattern = ResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
    who = f"User:{USER}", "*", AclOperation[operation], AclPermissionType.ALLOW
    return kind(ResourceType[resource], name.removesuffix("*"), pattern, *who)


class Cluster(Topics):
    """`nodes` go by id. `login` holds the settings of a service that the ACLs bind."""

    def __init__(self, folder):
        addresses = free_addresses(9)
        plain, guarded, controllers = addresses[:3], addresses[3:6], addresses[6:]

        def node(index):
            (own := folder / str(index)).mkdir()
            properties = _PROPERTIES.format(
                id=index,
                folder=own,
                voters=",".join(f"{each}@{address}" for each, address in enumerate(controllers)),
                plain=plain[index],
                guarded=guarded[index],
                controller=controllers[index],
                user=USER,
                password=PASSWORD,
            )
            return Node(own, plain[index], properties)

        with ThreadPoolExecutor() as pool:
            self.nodes = list(pool.map(node, range(3)))
        self.address = ",".join(plain)
        self.admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        self.login = {
            "brokers": ",".join(guarded),
            "kafka_security_protocol": "SASL_PLAINTEXT",
            "kafka_sasl_mechanism": "PLAIN",
            "kafka_sasl_username": USER,
            "kafka_sasl_password": PASSWORD,
        }

    def __enter__(self):
        for node in self.nodes:
            node.launch()
        try:
            self.await_health()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()

    def metadata(self):
        def answer():
            try:
                return self.admin.list_topics(timeout=3)
            except KafkaException:
                return None

        return wait_until(answer, "a broker answers")

    def await_health(self):
        def healthy():
            found = self.metadata()
            partitions = [p for topic in found.topics.values() for p in topic.partitions.values()]
            return len(found.brokers) == 3 and all(
                len(p.isrs) == len(p.replicas) for p in partitions
            )

        wait_until(healthy, "all replicas are in step")

    def leader(self, topic, partition=0):
        return self.metadata().topics[topic].partitions[partition].leader

    def coordinator(self, transactional_id):
        """It leads the partition of the transaction log that Java's hash of the id picks."""
        code = 0
        for character in transactional_id:
            code = (31 * code + ord(character)) % 2**32
        (signed,) = struct.unpack("i", struct.pack("I", code))
        return self.leader("__transaction_state", abs(signed) % 3)

    def grant(self, acls):
        for answer in self.admin.create_acls([_acl(AclBinding, *each) for each in acls]).values():
            answer.result()

    def revoke(self, acl):
        for answer in self.admin.delete_acls([_acl(AclBindingFilter, *acl)]).values():
            assert answer.result()

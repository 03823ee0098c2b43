"""What a scenario drives: one broker, one version of one API, and a transcript of the replies."""

import itertools
import uuid
from collections import defaultdict
from contextlib import ExitStack

from tests.compat.connection import Connection, Reply
from tests.compat.differential.transcript import T0, Transcript
from tests.harness.gateway import eventually
from tests.harness.wire import batch

NO_SUCH_ID = uuid.UUID(int=0xBAD)
CLOSED = "(connection closed)"

# The admin is a super user, the viewer may describe everything, and the stranger has no ACL.
PASSWORDS = {user: f"{user}-secret" for user in ("admin", "viewer", "stranger")}

SCENARIOS = defaultdict(list)


def scenario(api):
    """Declares a function that takes a `Session`. It runs once for each version of `api`."""

    def declare(function):
        SCENARIOS[api].append(function)
        return function

    return declare


def values(*texts, first=0, **options):
    """A batch whose records are a millisecond apart, from `T0 + first`."""
    records = [{"value": t.encode(), "timestamp": T0 + first + i} for i, t in enumerate(texts)]
    return batch(records, **options)


def log_in(address, user):
    connection = Connection(address)
    assert connection.call("sasl_handshake", mechanism="PLAIN").error_code == "NONE"
    reply = connection.call("sasl_authenticate", auth_bytes=plain_token(user, PASSWORDS[user]))
    assert reply.error_code == "NONE", reply
    return connection


def plain_token(user, password):
    return f"\0{user}\0{password}".encode()


class Broker:
    """One side of the comparison. Kafka `lags`: it applies a change after acknowledging it."""

    def __init__(self, address, *, lags):
        self.address, self.lags = address, lags
        self._connections = {}
        self._barriers = itertools.count(1 << 20)

    def connection(self, user="admin"):
        if user not in self._connections:
            self._connections[user] = log_in(self.address, user)
        return self._connections[user]

    def disconnect(self, *users):
        for user in users or list(self._connections):
            self._connections.pop(user).close()

    def prepare(self):
        """Gives the viewer its rights and waits for the coordinators."""
        call = self.connection().call
        barrier = {"name": "barrier", "num_partitions": 1, "replication_factor": 1}
        call("create_topics", topics=[barrier])
        acl = {"principal": "User:viewer", "host": "*", "operation": 8, "permission_type": 3}
        resources = {2: "*", 3: "*", 4: "kafka-cluster", 5: "*"}
        creations = [acl | {"resource_type": k, "resource_name": v} for k, v in resources.items()]
        call("create_acls", creations=creations)
        for key_type in 0, 1:
            ask = {"key": "any", "key_type": key_type}
            eventually(lambda ask=ask: call("find_coordinator", 1, **ask).error_code == "NONE")
        eventually(lambda: call("offset_fetch", 5, group_id="any").error_code == "NONE")
        eventually(lambda: call("init_producer_id", transactional_id="any").error_code == "NONE")
        self.settle()

    def settle(self):
        """Waits until every acknowledged change to topics, configs and ACLs has taken effect."""
        call = self.connection().call
        resource = {"resource_type": 2, "resource_name": "barrier"}
        asked = [resource | {"configuration_keys": ["retention.bytes"]}]
        # Changes apply in order, but one shows in the configs before all of its effects are in.
        for value in map(str, itertools.islice(self._barriers, 2 if self.lags else 0)):
            configs = [{"name": "retention.bytes", "value": value}]
            call("alter_configs", resources=[resource | {"configs": configs}])
            eventually(lambda v=value: f"'{v}'" in repr(call("describe_configs", resources=asked)))


class Session(ExitStack):
    def __init__(self, broker, api, version, newest, suffix):
        """`newest` has the newest version of each API that both brokers serve."""
        super().__init__()
        self.broker, self.api, self.version = broker, api, version
        self.transcript = Transcript(suffix, int(broker.address.rpartition(":")[2]))
        self.settle = broker.settle
        self._newest, self._suffix = newest, suffix
        self._steps = itertools.count(1)

    def name(self, stem):
        return stem + self._suffix

    def ask(self, step, /, **fields):
        """Sends the API under test. In its newest version, users without the right go first."""
        if self.version == self._newest[self.api]:
            for user in "stranger", "viewer":
                self._record(f"{step}, as the {user}", user, self.api, self.version, fields)
        return self._record(step, "admin", self.api, self.version, fields)

    def check(self, step, api, version=None, /, **fields):
        """Sends any API, and compares its reply too."""
        version = self._newest[api] if version is None else version
        return self._record(step, "admin", api, version, fields)

    def do(self, api, version=None, /, **fields):
        """Sets something up. It must succeed, and its reply is not compared."""
        version = self._newest[api] if version is None else version
        reply = self.broker.connection().call(api, version, **fields)
        assert not _errors(reply), f"{api}: {reply}"
        self.transcript.learn(f"set-up {next(self._steps)}", reply)
        return reply

    def note(self, step, reply):
        """Compares a reply that the scenario got by itself."""
        self.transcript.add(step, reply)
        return reply

    def connect(self):
        """Another connection, for a request that waits."""
        return self.enter_context(log_in(self.broker.address, "admin"))

    def topic(self, stem="topic", partitions=1, configs=None):
        """Makes a topic. Returns the fields by which requests name it: `name` and `topic_id`."""
        configs = [{"name": k, "value": v} for k, v in (configs or {}).items()]
        topic = {"name": self.name(stem), "num_partitions": partitions, "replication_factor": 1}
        (made,) = self.do("create_topics", topics=[topic | {"configs": configs}]).topics
        self.settle()
        return Reply(name=made.name, topic_id=made.topic_id)

    def missing_topic(self):
        return Reply(name=self.name("missing"), topic_id=NO_SUCH_ID)

    def append(self, topic, records, partition=0, **fields):
        data = topic | {"partition_data": [{"index": partition, "records": records}]}
        self.do("produce", 9, topic_data=[data], **fields)

    def _record(self, step, user, api, version, fields):
        try:
            reply = self.broker.connection(user).call(api, version, **fields)
        except ConnectionError:
            self.broker.disconnect(user)
            return self.note(step, CLOSED)
        # A listing also shows what other scenarios made.
        if (listing := _listing(api, version, fields)) is not None:
            reply[listing] = [item for item in reply[listing] if self._suffix in repr(item)]
        return self.note(step, reply)


def _listing(api, version, fields):
    """The field of the reply that lists everything of its kind, if the request asks for that."""
    if api in ("metadata", "describe_topic_partitions"):
        everything = None if api == "metadata" and version > 0 else []
        return "topics" if fields.get("topics") == everything else None
    return {
        "list_groups": "groups",
        "list_transactions": "transaction_states",
        "list_config_resources": "config_resources",
    }.get(api)


def _errors(value):
    if isinstance(value, dict):
        own = [v for k, v in value.items() if k.endswith("error_code") and v not in ("NONE", 0)]
        return own + _errors(list(value.values()))
    return [e for item in value for e in _errors(item)] if isinstance(value, list) else []

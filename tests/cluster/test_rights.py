"""A cluster with TLS, logins and ACLs: through a gateway a client has its own rights, no more."""

from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.cluster.rig import Reader, fetched, led
from tests.harness.fabric import Fabric
from tests.harness.gateway import Gateway, eventually
from tests.harness.kafka import KafkaCluster, secured
from tests.harness.wire import Wire
from tests.security.certificates import Identity
from wiresift.protocol.errors import ErrorCode
from wiresift.protocol.messages import SaslAuthenticateRequest, SaslHandshakeRequest

pytestmark = [pytest.mark.compat, pytest.mark.timeout(600), pytest.mark.xdist_group(__name__)]

DENIED = ErrorCode.TOPIC_AUTHORIZATION_FAILED
PASSWORDS = {user: f"{user}-secret" for user in ("gateway", "alice", "mallory")}
ONES = '@value prefix "1"'


def gateway_config(authority, mechanism="SCRAM-SHA-512", password=PASSWORDS["gateway"]):
    return f"""
[cluster]
rights_seconds = 0.3
tls.ca_file = '{authority.certificate_file}'
sasl = {{ mechanism = "{mechanism}", user = "gateway", password = "{password}" }}
"""


def acl(user, operation, name, kind=ResourceType.TOPIC, pattern="LITERAL", form=AclBinding):
    pattern, allow = ResourcePatternType[pattern], AclPermissionType.ALLOW
    return form(kind, name, pattern, f"User:{user}", "*", AclOperation[operation], allow)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    authority = Identity(folder, "CN=authority")
    broker = authority.issue("CN=broker")
    (folder / "broker.pem").write_bytes(broker.key_pem() + broker.pem)
    config = secured(PASSWORDS, []) | {
        "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL:SASL_SSL",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "connections.max.reauth.ms": 600_000,
    }
    with KafkaCluster(folder, config=config) as kafka, Wire(kafka.bootstrap) as direct:
        admin = AdminClient({"bootstrap.servers": kafka.bootstrap})

        def allow(*bindings):
            for done in admin.create_acls(list(bindings)).values():
                done.result(60)

        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        user = UserScramCredentialUpsertion("gateway", scram, PASSWORDS["gateway"].encode())
        admin.alter_user_scram_credentials([user])["gateway"].result(60)
        # The rights that the manual asks for.
        own = ("CREATE", "WRITE")
        allow(
            *(acl("gateway", operation, "*") for operation in ("READ", "DESCRIBE_CONFIGS")),
            *(acl("gateway", operation, "__wiresift_", pattern="PREFIXED") for operation in own),
            acl("gateway", "READ", "wiresift-origins-", ResourceType.GROUP, "PREFIXED"),
        )
        address = kafka.brokers[0].sasl_address
        with Fabric(folder, kafka=address, config=gateway_config(authority)) as fabric:
            yield SimpleNamespace(
                admin=admin,
                allow=allow,
                address=address,
                authority=authority,
                direct=direct,
                edge=fabric.edges[0],
            )


def log_in(gateway, user):
    wire = Wire(gateway.bootstrap)
    assert wire.call(SaslHandshakeRequest(mechanism="PLAIN"), 1).error_code == 0
    token = f"\0{user}\0{PASSWORDS[user]}".encode()
    assert wire.call(SaslAuthenticateRequest(auth_bytes=token), 2).error_code == 0
    return wire


def refused(wire, topic, offset=0):
    by_name = wire.fetch(topic, offset)
    return by_name.error_code == DENIED and not by_name.records


def test_who_may_not_read_a_source_gets_none_of_it(site, name):
    view, theirs, direct = f"{name}.view", f"{name}.mallory", site.direct
    led(direct, name)
    site.allow(
        *(acl("alice", operation, name, pattern="PREFIXED") for operation in ("READ", "CREATE")),
        *(acl("mallory", "ALL", each) for each in (view, theirs)),
        acl("mallory", "WRITE", name),
    )
    with log_in(site.edge, "alice") as alice, log_in(site.edge, "mallory") as mallory:
        eventually(lambda: mallory.metadata(name).error_code == 0)
        alice.create_view(view, name, ONES)

        def by_the_switch():
            offset = direct.produce(name, [b"0", b"1"]).base_offset
            assert fetched(alice, view, offset) == [(offset + 1, b"1")]
            return site.edge.metric("wiresift_records_received_total", path="switch") and [offset]

        (offset,) = eventually(by_the_switch)
        assert fetched(alice, name, 0)[:2] == [(0, b"0"), (1, b"1")]

        for source in name, view:
            mallory.create_view(theirs, source, "true", error=DENIED)
        assert direct.metadata(theirs).error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION
        for topic in name, view:
            assert refused(mallory, topic)
            assert refused(mallory, topic, offset)
            by_id = mallory.fetch(direct.metadata(topic).topic_id, offset, version=13)
            assert (by_id.error_code, by_id.records or b"") == (DENIED, b"")
        # Nor may the time of a match tell what the records hold.
        assert (mallory.list_offset(view, 0).offset, alice.list_offset(view, 0).offset) == (0, 1)

        revoked = acl("alice", "READ", name, pattern="PREFIXED", form=AclBindingFilter)
        site.admin.delete_acls([revoked])[revoked].result(60)
        eventually(lambda: refused(alice, view, offset))
        assert refused(alice, name)


def test_a_view_needs_rights_of_its_own_too(site, name):
    view = f"{name}.view"
    led(site.direct, name)
    site.allow(acl("alice", "ALL", name, pattern="PREFIXED"), acl("mallory", "READ", name))
    with log_in(site.edge, "alice") as alice, log_in(site.edge, "mallory") as mallory:
        eventually(lambda: mallory.metadata(name).error_code == 0)
        alice.create_view(view, name, ONES)
        mallory.create_view(f"{view}.2", name, ONES, error=DENIED)
        assert refused(mallory, view)
        assert mallory.produce(view, [b"1"]).error_code == DENIED
        assert mallory.list_offset(view, -1).error_code == DENIED
        mallory.grow(view, 2, error=DENIED)
        mallory.alter(view, [("wiresift.filter", 0, ONES)], error=DENIED)
        mallory.delete_topic(view, error=DENIED)


def test_without_a_login_there_is_nothing(site, name):
    led(site.direct, name)
    for ask in (lambda w: w.fetch(name, 0)), (lambda w: w.create_view("v", name, "true")):
        with Wire(site.edge.bootstrap) as stranger, pytest.raises(ConnectionError):
            ask(stranger)
    with Wire(site.edge.bootstrap) as guesser:
        guesser.call(SaslHandshakeRequest(mechanism="PLAIN"), 1)
        reply = guesser.call(SaslAuthenticateRequest(auth_bytes=b"\0alice\0wrong"), 2)
        assert reply.error_code == ErrorCode.SASL_AUTHENTICATION_FAILED


def test_a_real_client_logs_in_over_tls(site, start_gateway, name):
    config = gateway_config(site.authority, "PLAIN") + site.authority.issue("CN=gateway").section()
    gateway = start_gateway("--upstream", site.address, config=config).wait_ready()
    led(site.direct, name)
    site.allow(acl("alice", "ALL", name, pattern="PREFIXED"))
    with log_in(site.edge, "alice") as alice:
        eventually(lambda: alice.metadata(name).error_code == 0)
        alice.create_view(f"{name}.view", name, ONES)
    login = {"security.protocol": "SASL_SSL", "sasl.mechanism": "PLAIN", "sasl.username": "alice"}
    login |= {
        "sasl.password": PASSWORDS["alice"],
        "ssl.ca.location": site.authority.certificate_file,
    }
    producer = Producer({"bootstrap.servers": gateway.bootstrap} | login)
    for value in b"0", b"1":
        producer.produce(name, value)
    assert producer.flush(60) == 0
    with Reader(gateway.bootstrap, f"{name}.view", 1, **login) as reader:
        eventually(lambda: reader.count)
    assert [(each[0], each[3]) for each in reader.got[0]] == [(1, b"1")]


@pytest.mark.parametrize("fault", ["password", "authority"])
def test_readiness_names_what_the_cluster_refuses(site, tmp_path, fault):
    config, words = gateway_config(site.authority, password="wrong"), "refuses the login"
    if fault == "authority":
        config, words = gateway_config(Identity(tmp_path, "CN=other")), "its certificate"
    with Gateway(tmp_path, "--upstream", site.address, config=config) as gateway:
        eventually(lambda: words in gateway.http("/readyz")[1])
        assert "secret" not in gateway.output

"""An edge ends TLS, and leaves logins and rights to its upstream."""

import pytest

from tests.harness.gateway import Gateway, wiresift
from tests.harness.wire import Wire, records
from tests.security.accounts import ACLS, SASL, acl, log_in, set_acls
from tests.security.topics import DENIED, MINE, OTHER, create, fetch, produce, values


@pytest.fixture(scope="module")
def edge(tmp_path_factory, guarded):
    with Gateway(tmp_path_factory.mktemp("edge"), "--upstream", guarded.bootstrap) as gateway:
        yield gateway


def test_a_login_has_its_upstream_rights_and_leaves_nothing_for_others(edge, admin, name):
    view = f"{name}-view"
    create(admin, name)
    create(admin, view, name)
    produce(admin, name, OTHER, MINE)
    set_acls(admin, acl("READ TOPIC", view))
    with log_in(edge.bootstrap, "admin") as boss, log_in(edge.bootstrap, "alice") as alice:
        assert values(fetch(boss, name)) == ("NONE", [OTHER, MINE])
        assert values(fetch(alice, name)) == (DENIED, [])
        assert values(fetch(alice, view)) == ("NONE", [MINE])
        set_acls(admin)
        assert values(fetch(alice, view)) == (DENIED, [])
    with Wire(edge.bootstrap) as stranger, pytest.raises(ConnectionError):
        stranger.fetch(name, 0)
    assert edge.metric("wiresift_records_received_total") == 0


def test_a_certificate_admits_to_an_edge_and_others_are_kept_out(
    start_gateway, authority, bootstrap, name
):
    config = authority.issue("CN=edge").section(client_ca_file=authority.certificate_file)
    edge = start_gateway("--upstream", bootstrap, config=config)
    with Wire(edge.bootstrap, tls=authority.trusted(authority.issue("CN=alice"))) as wire:
        wire.create_topic(name)
        wire.produce(name, [b"x"])
        reply = wire.fetch(name, 0, max_wait_ms=30_000)
        assert [record.value for record in records(reply.records)] == [b"x"]
    with pytest.raises(OSError), Wire(edge.bootstrap, tls=authority.trusted()) as wire:  # noqa: PT011
        wire.metadata(name)
    assert edge.metric("wiresift_tls_certificate_expiry_timestamp_seconds") > 0


@pytest.mark.parametrize("section", [SASL, ACLS], ids=["sasl", "acls"])
def test_an_edge_refuses_settings_that_it_could_not_enforce(tmp_path, bootstrap, section):
    (tmp_path / "edge.toml").write_text(section)
    anywhere = "--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0", "--data-dir", tmp_path / "d"
    done = wiresift("serve", "--config", tmp_path / "edge.toml", "--upstream", bootstrap, *anywhere)
    assert done.returncode != 0
    assert "an edge passes logins upstream" in done.stderr

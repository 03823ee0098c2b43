"""IP addresses and prefixes, on the host and in a switch's slots, against Python's `ipaddress`."""

import json
from ipaddress import ip_address, ip_network
from random import Random
from uuid import UUID

import pytest

from tests.filters.rig import outcome, record, scan
from tests.oracle import OPERATORS
from tests.strategies import damage, encode_batch, walk
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import extractor
from wiresift.native.fabric import slot
from wiresift.offload.control.layout import choose_layout
from wiresift.offload.control.lowering import lower

BASES = [
    ip_address(text)
    for text in (
        *("0.0.0.0", "10.0.0.0", "10.1.2.3", "10.255.255.255", "192.168.1.0", "255.255.255.255"),
        *("::", "::ffff:10.1.2.3", "2001:db8::", "2001:db8:0:100::", "2001:db8::1:0", "fe80::1"),
        "ffff:" * 7 + "ffff",
    )
]


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        ("a == 10.0.0.1", "10.0.0.1", True),
        ("a = 10.0.0.0/8", "10.200.0.1", True),
        ("a prefix 10.0.0.0/8", "100.0.0.1", False),
        ("a not in 10.0.0.0/8", "::1", True),
        ("a in 0.0.0.0/0", "::ffff:10.0.0.1", False),
        ("a in (10.0.0.0/8, 10.1.0.0/16, ::1)", "10.2.0.0", True),
        ('a in (10.0.0.0/8, "localhost")', "localhost", True),
        ("a == 2001:db8::1", "2001:0DB8:0:0:0:0:0:1", True),
        ('a == "2001:db8::1"', "2001:0DB8:0:0:0:0:0:1", False),
        ("a > 9.0.0.0", "10.0.0.0", True),
        ("a < ::", "255.255.255.255", True),
        ('a in 10.0.0.0/8 and a prefix "10.1"', "10.11.0.0", True),
        ("a == 0.0.0.1", 1, None),
        *(
            ("a in (0.0.0.0/0, ::/0)", value, None)
            for value in (None, True, [], "", "abcd", "10.1", "010.0.0.1", " ::1", "fe80::1%eth0")
        ),
    ],
)
def test_meaning(text, value, expected):
    assert outcome(text, json.dumps({"a": value})) is expected


def test_keys_headers_and_values_are_read_as_text():
    assert outcome("@key in 10.0.0.0/8", key=b"10.0.0.1")
    assert outcome("@value == ::1", b"::1")
    assert outcome("@header.from == ::1", headers=[("from", b"::2"), ("from", b"::1")])
    assert outcome("a == ::1", '{"a": "::1",}') is None


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("a in (10.0.0.0/9, 10.128.0.0/9)", "a between 10.0.0.0 and 10.255.255.255"),
        ("a == 10.0.0.1/32", "a > 10.0.0.0 and a < 10.0.0.2"),
        ("a not in 0.0.0.0/0", "a in ::/0"),
        ("a in 2001:DB8::/127", "a in (2001:db8::, 2001:db8:0::1)"),
        ("a in 10.0.0.0/8 and a in 11.0.0.0/8", "false"),
    ],
)
def test_equal_sets_of_addresses_share_a_key(a, b):
    assert Filter.parse(a) == Filter.parse(b)


def test_an_address_is_not_its_number():
    assert Filter.parse("a == 0.0.0.1") != Filter.parse("a == 1")


def random_address(rng):
    base = rng.choice(BASES)
    step = rng.choice([0, 0, 1, -1, 256, 1 << rng.randrange(base.max_prefixlen)])
    return type(base)((int(base) + step) % 2**base.max_prefixlen)


def random_test(rng):
    """The text after the field, and the same test of an address."""
    one = random_address(rng)
    if rng.random() < 0.4:
        sign = rng.choice(list(OPERATORS))
        return f"{sign} {one}", lambda a: OPERATORS[sign](
            (a.version, int(a)), (one.version, int(one))
        )
    networks = [
        ip_network((each, rng.randint(0, each.max_prefixlen)), strict=False)
        for each in [one, *(random_address(rng) for _ in range(rng.randrange(4)))]
    ]
    negated = rng.random() < 0.3
    text = f"{'not ' * negated}in ({', '.join(map(str, networks))})"
    return text, lambda a: any(a in network for network in networks) != negated


def random_text(rng):
    address = random_address(rng)
    text = rng.choice([str(address), address.exploded, str(address).upper()]).encode()
    return damage(rng, text) if rng.random() < 0.3 else text


def holds(test, text):
    try:
        return test(ip_address(text.decode()))
    except ValueError:
        return False


def passes_switch(filter_, data, rounded=False):
    layout = choose_layout(UUID(int=0), [filter_])
    root = lower(filter_.diagram(layout.fields, 0), layout, rounded=rounded)
    return [
        bool(walk(root, [slot(key, layout.is_hashed(n)) for n, key in enumerate(keys)]))
        for _, keys in extractor(layout.fields).keys(data, 0, 2**20)
    ]


@pytest.mark.parametrize("seed", range(6))
def test_the_host_is_exact_and_a_switch_loses_nothing(seed):
    rng = Random(seed)
    texts = [random_text(rng) for _ in range(200)]
    records = [
        record(json.dumps({"a": text.decode("latin-1")}), offset=offset, key=text)
        for offset, text in enumerate(texts)
    ]
    data = encode_batch(records)
    tests = [random_test(rng) for _ in range(25)]
    filters = [f"{rng.choice(['a', '@key'])} {text}" for text, _ in tests]
    for text, (_, test), found in zip(filters, tests, scan(filters, data)[1], strict=True):
        assert found == [one for one in records if holds(test, one.key)], text
        passed = passes_switch(Filter.parse(text), data, rounded=rng.random() < 0.5)
        assert all(passed[one.offset] for one in found), text


@pytest.mark.parametrize(
    "prefix", ["10.1.2.0/23", "10.1.2.3/32", "2001:db8::/32", "2001:db8:0:100::/56", "fe80::1/128"]
)
def test_a_switch_passes_neither_neighbour_of_a_prefix(prefix):
    network = ip_network(prefix)
    edges = [network[0] - 1, network[0], network[-1], network[-1] + 1]
    data = encode_batch([record(offset=n, key=str(one).encode()) for n, one in enumerate(edges)])
    assert passes_switch(Filter.parse(f"@key in {prefix}"), data) == [False, True, True, False]

"""The field scanner takes RFC 8259 and nothing else."""

import json

import pytest

from tests.filters.rig import outcome, record, scan
from tests.fuzz.targets.fields import check as agrees_with_python
from tests.strategies import encode_batch
from wiresift.native.matching import MAX_JSON_DEPTH

VALID = [
    *(b"{}", b"[ ]", b'""', b"-0", b"0e0", b"1E+2", b"true", b"null", b'"\x7f"', b'"\\ud800"'),
    *(b'{"":{"":[]}}', b" [\t1\r,\n2 ] ", b'"}],\\""', b'"\\\\"', b'"\xf4\x8f\xbf\xbf"'),
]
INVALID = [
    *(b"", b"{", b"[1,]", b"[,1]", b"[1 2]", b"[1}", b'{"b":1,}', b"{b:1}", b'{"b"}', b'{"b":}'),
    *(b"01", b"-", b"+1", b".5", b"1.", b"1e", b"1e+", b"0x1", b"NaN", b"-Infinity", b"1.2.3"),
    *(b"True", b"tru", b"nulll", b"'a'", b'"a', b'"\\"', b'"\\x41"', b'"\\u12"', b'"\\u+123"'),
    *(b'"\n"', b'"\0"', b'"\xff"', b'"\xc3"', b'"\xc0\x80"', b'"\xed\xa0\x80"', b'"\xc3\xa9\t"'),
    *(b"/**/1", b"\x0c1", b"\xc2\xa01", b"\xef\xbb\xbf1", b"1\0"),
]


def is_read(value):
    """Whether `a` is found to be 1. If not, the value must count as unreadable."""
    found, (ones, nulls) = scan(["a == 1", "a is null"], encode_batch([record(value)]))
    assert (len(ones), len(nulls), found.unreadable) in [(1, 0, 0), (0, 1, 1)]
    return bool(ones)


@pytest.mark.parametrize("other", VALID + INVALID, ids=repr)
def test_the_whole_value_must_be_json(other):
    assert is_read(b'{"a":1,"z":%s}' % other) is (other in VALID)
    assert is_read(b'{"z":%s,"a":1}' % other) is (other in VALID)
    agrees_with_python(other)
    agrees_with_python(b'{"a":%s}' % other)


def test_what_may_surround_a_value():
    assert is_read(b'\xef\xbb\xbf \r\n{"a":1}\n')
    assert not is_read(b'{"a":1}\n{"a":1}')
    assert not is_read(b'\0\0\0\0\1{"a":1}')
    assert not is_read('{"a":1}'.encode("utf-16"))


def test_a_value_cut_anywhere_is_unreadable():
    whole = '{"a":1,"b":[-1.5e+3,true,null,{"c":"é\\u00e9\\n"}]}'.encode()
    assert [size for size in range(len(whole) + 1) if is_read(whole[:size])] == [len(whole)]


@pytest.mark.parametrize("piece", [b"", b'\\"', b"\\\\", b"\\ud83d\\ude00", b"\xc3\xa9", b"\n"])
def test_every_position_in_the_sixteen_byte_stride(piece):
    for before in range(35):
        for after in range(18):
            agrees_with_python(b'{"a":"%s"}' % (b"x" * before + piece + b"y" * after))


def test_the_last_member_of_a_name_counts():
    assert outcome("a == 2", '{"a":1,"\\u0061":2}') is True
    assert outcome("a is null", '{"a":1,"a":null}') is True
    assert outcome("a.b is null and a.c == 2", '{"a":{"b":1},"a":{"c":2}}') is True
    assert outcome("a[1] is null", '{"a":[1,2],"a":[3]}') is True


def test_a_name_counts_only_at_its_own_place():
    assert outcome("a is null", '{"b":{"a":1},"c":"\\"a\\":1","d":["a"],"aa":1}') is True


@pytest.mark.parametrize("size", [1, 3, 4, 8, 9, 16, 17, 40])
def test_names_that_differ_in_one_letter(size):
    names = ["n" * size, *("n" * at + "x" + "n" * (size - at - 1) for at in range(size))]
    value = json.dumps({name: number for number, name in enumerate(names)})
    tests = [f"{name} == {number}" for number, name in enumerate(names)]
    assert outcome(tests[0], value) is True
    assert outcome(" and ".join(tests), value) is True


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"z":', "}")])
def test_depth_is_limited(opening, closing):
    def nested(depth):
        return '{"a":1,"z":' + opening * (depth - 1) + "0" + closing * (depth - 1) + "}"

    assert is_read(nested(MAX_JSON_DEPTH))
    assert not is_read(nested(MAX_JSON_DEPTH + 1))
    assert not is_read(nested(500_000))


def test_only_values_that_had_to_be_parsed_count_as_unreadable():
    rows = [(b"k", b"junk"), (b"k", None), (b"other", b"junk"), (b"k", b"{}")]
    data = encode_batch([record(value, key=key, offset=at) for at, (key, value) in enumerate(rows)])
    assert scan(["a == 1"], data)[0].unreadable == 2
    assert scan(['@key == "k" and a == 1'], data)[0].unreadable == 1
    assert scan(['@value prefix "j"'], data)[0].unreadable == 0


@pytest.mark.parametrize(
    ("text", "value", "matches"),
    [
        ("a == 1", '{"a": 2, "a": 1}', True),
        ("a == 1", '{"a": 1, "a": 2}', False),
        ("a == 1", '{"b": {"a": 2}, "a" : 1e0}', True),
        ("a == 1", '{"b": {"a": 1}}', False),
        ("a == 1", '{"a": 2, "\\u0061": 1}', True),
        ("a == 1", '{"b": "a", "a": 1}', True),
        ('a == "x"', '{"a": "\\u0078"}', True),
        ("a is null", '{"b": {"a": 1}}', True),
        ("a is null", '{"a": 1, oops}', True),
        ("`,` == 1", '{",": 2, "b": "x",",": 1}', True),
        ("b.a == 1 and a == 2", '{"b": {"a": 1}, "a": 2}', True),
        ("a == 1", "{" + '"a": 0, ' * 9 + '"a": 1}', True),
    ],
)
def test_looking_ahead_at_a_name_never_changes_the_outcome(text, value, matches):
    _, (found,) = scan([text], encode_batch([record(value)]))
    assert bool(found) is matches

"""The Protobuf extractor against the protobuf library."""

from random import Random

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from grpc_tools import protoc

from tests.formats.rig import assert_reads_as, extracted, format_for
from wiresift.filters import keys

SCALARS = {
    "double": [0.0, 0.1, -1e300],
    "float": [0.0, 0.1, -1.5],
    **{kind: [0, -1, 2**31 - 1, -(2**31)] for kind in ("int32", "sint32", "sfixed32")},
    **{kind: [0, -1, 2**63 - 1, -(2**63)] for kind in ("int64", "sint64", "sfixed64")},
    **{kind: [0, 1, 2**32 - 1] for kind in ("uint32", "fixed32")},
    **{kind: [0, 2**64 - 1] for kind in ("uint64", "fixed64")},
    "bool": [True, False],
    "string": ["", "GOOGL", "é"],
    "bytes": [b"", b"\xff"],
    "Side": [0, 1, 9],
}
MEMBERS = " ".join(
    f"{kind} one_{kind} = {n}; repeated {kind} many_{kind} = {n + 20};"
    f" optional {kind} maybe_{kind} = {n + 40};"
    for n, kind in enumerate(SCALARS, 1)
)
SCHEMA = f"""syntax = "proto3";
message Order {{
  {MEMBERS}
  Order inner = 60; repeated Order legs = 61; repeated int32 loose = 62 [packed = false];
  map<string, int32> counts = 63; map<sint32, string> names = 64;
  oneof party {{ string firm = 65; Order parent = 66; }}
}}
message Other {{ string x = 1; }}
enum Side {{ BUY = 0; SELL = 1; }}
"""


@pytest.fixture(scope="module")
def order(tmp_path_factory):
    (file := tmp_path_factory.mktemp("proto") / "order.proto").write_text(SCHEMA)
    assert protoc.main(["protoc", f"-I{file.parent}", f"-o{file}.set", str(file)]) == 0
    pool, described = descriptor_pool.DescriptorPool(), file.with_suffix(".proto.set").read_bytes()
    pool.Add(descriptor_pb2.FileDescriptorSet.FromString(described).file[0])
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Order"))


@pytest.fixture(scope="module")
def plain():
    return format_for("protobuf", SCHEMA)


def random_order(rng, order, depth=2):
    given = {"loose": [1, -2], "counts": {rng.choice("ab"): rng.randrange(2)}, "names": {-3: "x"}}
    for kind, pool in SCALARS.items():
        given |= {f"{form}_{kind}": rng.choice(pool) for form in ("one", "maybe")}
        given[f"many_{kind}"] = rng.choices(pool, k=rng.randrange(3))
    given["firm"] = "F"
    if depth:
        inner, leg, parent = (random_order(rng, order, depth - 1) for _ in range(3))
        given |= {"inner": inner, "legs": [leg], "parent": parent}
    return order(**{key: value for key, value in given.items() if rng.random() < 0.5})


def reading(message):
    def single(field, value):
        if field.enum_type and value in field.enum_type.values_by_number:
            return field.enum_type.values_by_number[value].name
        return reading(value) if field.message_type else value

    def whole(field, value):
        if field.message_type and field.message_type.GetOptions().map_entry:
            return {str(key): item for key, item in value.items()}
        return (
            [single(field, each) for each in value] if field.is_repeated else single(field, value)
        )

    return {
        field.name: whole(field, getattr(message, field.name))
        for field in message.DESCRIPTOR.fields
        if not field.has_presence or message.HasField(field.name)
    }


@pytest.mark.parametrize("seed", range(10))
def test_random_messages_and_their_mergers_read_as_in_protobuf(order, plain, seed):
    rng, unknown = Random(seed), b"\xf8\x3f\x01" + b"\xfa\x3f\x02ab"
    values = [random_order(rng, order).SerializeToString() for _ in range(5)]
    values += [values[0] + unknown + values[1], values[2] + values[3] + values[4], b""]
    assert_reads_as(plain, values, [reading(order.FromString(each)) for each in values])


def test_the_registrys_framing_is_passed_over(order):
    body = order(one_string="GOOGL").SerializeToString()
    values = [b"\0\0\0\0\7" + place + body for place in (b"\0", b"\x04\x02\x00")] + [body]
    rows = extracted(format_for("protobuf-registry", SCHEMA), [("one_string",)], values)
    assert [row["one_string",] for row in rows] == [keys.of("GOOGL")] * 2 + [keys.NULL]


def test_a_cut_message_has_only_nulls(order, plain):
    value = order(one_int32=5, one_string="GOOGL").SerializeToString()[:-1]
    assert extracted(plain, [("one_int32",)], [value]) == [{("one_int32",): keys.NULL}]


def test_another_message_of_the_file_can_be_chosen():
    assert_reads_as(format_for("protobuf", SCHEMA, message="Other"), [b"\x0a\x01y"], [{"x": "y"}])

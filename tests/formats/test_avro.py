"""The Avro extractor against fastavro."""

import io
import json
from decimal import Decimal
from random import Random

import fastavro
import pytest

from tests.formats.rig import assert_reads_as, extracted, format_for
from tests.strategies import damage
from wiresift.filters import keys
from wiresift.filters.formats import avro
from wiresift.filters.formats.format import format_of

TEXTS = ["", "a", "GOOGL", "é", "x" * 200]
SCALARS = {
    "null": [None],
    "boolean": [True, False],
    "int": [0, -1, 63, 64, 2**31 - 1, -(2**31)],
    "long": [0, 2**53 + 1, 2**63 - 1, -(2**63)],
    "float": [0.0, 0.1, -1.5, 3e38],
    "double": [0.1, -0.0, 1e300, 5e-324],
    "string": TEXTS,
    "bytes": [b"", b"\xff\0", b"abc"],
}


def random_type(rng, depth, kinds=("record", "array", "map", "union", "enum", "fixed", "decimal")):
    """A schema, and a function that makes values of it."""
    name = f"n{rng.getrandbits(32)}"
    kind = rng.choice(kinds) if depth and (len(kinds) == 1 or rng.random() < 0.6) else None
    if kind == "record":
        parts = {field: random_type(rng, depth - 1) for field in rng.sample("abcdef", 4)}
        fields = [{"name": field, "type": schema} for field, (schema, _) in parts.items()]
        schema = {"type": "record", "name": name, "fields": fields}
        return schema, lambda: {field: make() for field, (_, make) in parts.items()}
    if kind in ("array", "map", "union"):
        inner, make = random_type(rng, depth - 1)
        if kind == "array":
            return {"type": kind, "items": inner}, lambda: [make() for _ in range(rng.randrange(4))]
        if kind == "map":
            return {"type": kind, "values": inner}, lambda: {
                k: make() for k in rng.sample(TEXTS, 2)
            }
        if inner == "null" or isinstance(inner, list):
            return inner, make
        return rng.sample(["null", inner], 2), lambda: rng.choice([None, make()])
    if kind == "enum":
        return {"type": kind, "name": name, "symbols": ["BUY", "S"]}, lambda: rng.choice(
            ["BUY", "S"]
        )
    if kind == "fixed":
        return {"type": kind, "name": name, "size": 3}, lambda: rng.randbytes(3)
    if kind == "decimal":
        schema = {"type": "bytes", "logicalType": kind, "precision": 12, "scale": 2}
        return schema, lambda: Decimal(rng.randint(-(10**9), 10**9)).scaleb(-2)
    kind = rng.choice(list(SCALARS))
    return kind, lambda: rng.choice(SCALARS[kind])


def written(schema, value):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, value)
    return out.getvalue()


@pytest.mark.parametrize("seed", range(40))
def test_random_schemas_read_as_in_fastavro(seed):
    rng = Random(seed)
    schema, make = random_type(rng, 3, ["record"])
    values = [written(schema, make()) for _ in range(20)]
    readings = [fastavro.schemaless_reader(io.BytesIO(each), schema) for each in values]
    assert_reads_as(format_ := format_for("avro", schema), values, readings)
    cut = [each[:-1] for each in values if each]
    rows = extracted(format_, [("a",), ("b",)], [None, *cut, *(damage(rng, v) for v in values)])
    assert {key for row in rows[: len(cut) + 1] for key in row.values()} == {keys.NULL}


def trade(*fields):
    return {"type": "record", "name": "Trade", "fields": [*fields]}


def test_older_and_newer_writers_resolve_as_in_fastavro():
    reader = trade(
        {"name": "stock", "type": "string", "aliases": ["symbol"]},
        {"name": "price", "type": "double"},
        {"name": "venue", "type": "string", "default": "XNAS"},
        {"name": "tags", "type": {"type": "array", "items": "long"}, "default": [7]},
        {"name": "note", "type": ["null", "string"], "default": None},
    )
    older = trade({"name": "price", "type": "int"}, {"name": "symbol", "type": "string"})
    newer = trade({"name": "extra", "type": {"type": "map", "values": "long"}}, *reader["fields"])
    samples = {
        1: (older, {"symbol": "A", "price": 5}),
        2: (newer, {"extra": {"k": 1}, "stock": "B", "price": 6.5, "venue": "X", "note": "n"}),
    }
    format_ = format_of("avro-registry", json.dumps(avro.flatten(json.dumps(reader))))
    values, readings = [], []
    for number, (writer, sample) in samples.items():
        body = written(writer, sample)
        values.append(b"\0" + number.to_bytes(4) + body)
        readings.append(fastavro.schemaless_reader(io.BytesIO(body), writer, reader))
        assert extracted(format_, [("price",)], values[-1:]) == []
        assert format_.decoder.missing() == [number]
        nodes = avro.resolve(avro.flatten(json.dumps(writer)), format_.reader)
        format_.decoder.learn(number, nodes)
    assert_reads_as(format_, values, readings)


def test_a_few_bytes_cannot_claim_endless_work():
    schema = trade({"name": "a", "type": {"type": "array", "items": "null"}})
    rows = extracted(format_for("avro", schema), [("a",)], [b"\xfe" + b"\xff" * 7 + b"\x7f\0"])
    assert rows == [{("a",): keys.NULL}]

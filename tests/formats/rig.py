"""Holds the extractors to what another library reads from the same bytes."""

import json
from decimal import Decimal

from tests.filters.rig import record
from tests.strategies import encode_batch, key_of
from wiresift.filters.fields import Field, Source
from wiresift.filters.formats.choice import Choice, choose
from wiresift.filters.matcher import extractor


def format_for(name, schema=None, **more):
    text = json.dumps(schema) if isinstance(schema, dict) else schema
    return choose(Choice(name, text, **more), "topic", None)


def paths_of(value, path=()):
    if path:
        yield path
    if isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from paths_of(inner, (*path, step))


def at(value, path):
    for step in path:
        if isinstance(step, str):
            value = value.get(step) if isinstance(value, dict) else None
        else:
            value = value[step] if isinstance(value, list) and step < len(value) else None
    if isinstance(value, Decimal):
        return float(value)
    return value.encode() if isinstance(value, str) else value


def extracted(format_, paths, values):
    fields = [Field(Source.CONTENT, path, False, format_) for path in paths]
    data = encode_batch([record(value, offset=n) for n, value in enumerate(values)])
    return [dict(zip(paths, row, strict=True)) for _, row in extractor(fields).keys(data, 0, 2**24)]


def assert_reads_as(format_, values, readings):
    """Every path of any reading is looked for in every value."""
    paths = list(dict.fromkeys(path for each in readings for path in paths_of(each)))
    assert paths
    for row, reading in zip(extracted(format_, paths, values), readings, strict=True):
        assert row == {path: key_of(at(reading, path)) for path in paths}

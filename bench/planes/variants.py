"""The user-space pipeline with one technique taken out or put in."""

import json
from collections.abc import Sequence
from unittest.mock import patch

from wiresift.offload.pipeline import lowering
from wiresift.offload.pipeline.description import LENGTH, OUT_PORT, Description, Op, Table
from wiresift.offload.pipeline.emitter import ONE
from wiresift.offload.pipeline.lowering import deparse, lower, tidied

_SPARE = 7


def parsing_every_field(config: bytes) -> Description:
    def keeping_reads(ingress: Sequence[Op], *rest) -> Description:
        kept = []
        for op in ingress:
            kept += [op, *[Op("xor", (_SPARE,), (_SPARE, *op.out))] * (op.code == "read")]
        return tidied(kept, *rest)

    with patch.object(lowering, "tidied", keeping_reads):
        return lower(config)


def rebuilding_packets(config: bytes) -> Description:
    def from_every_header(program, fields, *rest) -> None:
        for header in fields.headers.values():
            header.changed.update(header.words)
        fields.e.put([fields.moved], [ONE])
        deparse(program, fields, *rest)

    with patch.object(lowering, "deparse", from_every_header):
        return lower(config)


def without_checksums(config: bytes) -> Description:
    """No incremental update could be faster than none."""
    return lower(json.dumps(json.loads(config) | {"checksums": []}).encode())


def flow_cache(offsets: Sequence[int], flows: int) -> Description:
    """What a hit takes: one lookup of the packet's words at `offsets`, which gives the port."""
    key = tuple(range(17, 17 + len(offsets)))
    ingress = [Op("read", (slot,), (16,), at) for slot, at in zip(key, offsets, strict=True)]
    ingress += [Op("lookup", (OUT_PORT,), key, 0, 0), Op("label", label=0)]
    return Description(
        ingress,
        [Op("open", (), (OUT_PORT, LENGTH))],
        constants={16: 0},
        words=17 + len(key),
        tables=[Table("flows", (64,) * len(key), 0, (9,), flows)],
    )

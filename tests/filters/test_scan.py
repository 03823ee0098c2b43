"""What a pass keeps of its batches, and where it stops."""

from random import Random

import pytest

from tests import oracle
from tests.filters.rig import record, scan
from tests.strategies import (
    CODECS,
    LOG_APPEND_TIME,
    TRANSACTIONAL,
    decode_batches,
    encode_batch,
    encode_marker,
    random_filter,
    random_record,
    read_batches,
)
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import Matcher
from wiresift.native import BatchError


def numbered(offsets):
    return [record(f'{{"n":{at}}}', offset=at, timestamp=at * 10) for at in offsets]


def test_offsets_bound_a_pass_within_batches():
    data = encode_batch(numbered(range(5))) + encode_batch(numbered(range(5, 10)), "lz4")
    found, [records] = scan(["true"], data, 3, 7)
    assert (records, found.end_offset, found.records) == (numbered(range(3, 7)), 7, 4)


def test_every_pass_gives_its_outputs_in_the_same_order():
    texts, data = [f"n == {at}" for at in range(20)], encode_batch(numbered(range(20)))
    [order] = {tuple(scan(texts, data)[0].batches) for _ in range(10)}
    assert len(order) == 20


def test_a_pass_crosses_the_gaps_of_compaction():
    far = 2**40
    data = encode_batch(numbered([2, 5]), last_offset=9) + encode_batch(numbered([far]))
    assert scan(["true"], data)[1] == [numbered([2, 5, far])]
    assert scan(["true"], data, 6, 100)[0].end_offset == 100


def test_a_cut_batch_is_left_for_the_next_pass():
    first, second = encode_batch(numbered([0, 1])), encode_batch(numbered([2]))
    for size in range(len(second)):
        found, [records] = scan(["true"], first + second[:size])
        assert (records, found.end_offset) == (numbered([0, 1]), 2)


def test_a_damaged_batch_is_never_skipped():
    first, second, third = (encode_batch(numbered([at])) for at in range(3))
    data = first + second[:-2] + b"!!" + third
    found, [records] = scan(["true"], data)
    assert (records, found.end_offset) == (numbered([0]), 1)
    with pytest.raises(BatchError, match="CRC"):
        scan(["true"], data, 1)


def test_rebuilt_batches_keep_their_producer_and_markers():
    data = b"".join(
        [
            encode_marker(9, 6, kind=0),
            encode_batch(numbered([10, 11]), flags=TRANSACTIONAL, producer=(7, 3, 100)),
            encode_batch(numbered([12]), "gzip", leader_epoch=4),
            encode_marker(13, 7, epoch=3),
            encode_marker(14, -1, kind=2),
        ]
    )
    found, _ = scan(["n > 10", "n > 99"], data)
    [output] = found.batches.values()
    rows = [
        (one.base_offset, one.producer_id, one.producer_epoch, one.base_sequence, one.leader_epoch)
        for one in read_batches(output)
    ]
    assert rows == [(9, 6, 0, -1, 0), (11, 7, 3, 101, 0), (12, -1, -1, -1, 4), (13, 7, 3, -1, 0)]
    assert [one.is_transactional for one in read_batches(output)] == [True, True, False, True]
    assert found.markers == encode_marker(9, 6, kind=0) + encode_marker(13, 7, epoch=3)
    assert (found.end_offset, found.records) == (15, 3)


def test_the_timestamp_is_the_one_that_a_consumer_sees():
    data = b"".join(encode_batch(numbered([at, at + 1]), flags=LOG_APPEND_TIME) for at in (0, 2))
    _, [first, every] = scan(["@timestamp == 10", "true"], data)
    assert [one.offset for one in first] == [0, 1]
    assert every == decode_batches(data)


def test_a_record_that_two_alternatives_accept_is_delivered_once():
    both = record('{"a":1,"b":1}')
    found, [records] = scan(["a == 1 or b == 1"], encode_batch([both]))
    assert (records, list(found.counts.values())) == ([both], [1])


def test_a_large_record_that_many_filters_match_is_held_once():
    small, large = record("{}"), record(bytes(100_000), offset=1)
    data = encode_batch([small, large, small._replace(offset=2)])
    texts = [f"@timestamp < {number}" for number in range(1, 51)]
    found, records = scan(texts, data, max_output_bytes=200_000)
    assert (found.end_offset, found.records, records) == (1, 1, [[small]] * 50)
    found, records = scan(texts, data, 1, max_output_bytes=200_000)
    assert (found.end_offset, found.records, records) == (2, 1, [[large]] * 50)
    assert len({id(output) for output in found.batches.values()}) == 1
    assert list(found.counts.values()) == [1] * 50


@pytest.mark.parametrize("limit", [0, 500, 5000])
def test_passes_that_stop_at_their_limit_add_up_to_the_whole(limit):
    rng = Random(limit)
    records = [random_record(rng, offset) for offset in range(200) if offset % 10 != 9]
    data = b"".join(
        encode_batch(records[at * 9 : at * 9 + 9], rng.choice(list(CODECS)))
        + encode_marker(at * 10 + 9, 7)
        for at in range(20)
    )
    generated = [(Filter.parse(text), tree) for text, tree in map(random_filter, [rng] * 40)]
    tables = Matcher(filter_ for filter_, _ in generated).snapshot()
    passes, offset = [], 0
    while offset < 200:
        passes.append(found := tables.scan(data, 0, offset, max_output_bytes=limit))
        assert found.end_offset > offset
        offset = found.end_offset
    assert len(passes) > 5
    assert sum(found.records for found in passes) == len(records)
    for filter_, tree in generated:
        output = b"".join(found.batches.get(filter_.key, found.markers) for found in passes)
        assert decode_batches(output) == [one for one in records if oracle.matches(tree, one)]
        assert sum(batch.is_control_batch for batch in read_batches(output)) == 20


def test_equal_filters_share_a_place_until_the_last_is_removed():
    one, same = Filter.parse("n == 1"), Filter.parse("n in (1.0)")
    matcher, data = Matcher([one, same]), encode_batch(numbered([1]))
    matcher.remove(one)
    assert matcher.snapshot().scan(data, 0, 0).counts == {one.key: 1}
    matcher.remove(same)
    assert matcher.snapshot().scan(data, 0, 0).counts == {}
    with pytest.raises(KeyError):
        matcher.remove(one)

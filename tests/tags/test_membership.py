import gzip
import random

from tests.harness.shared import shared
from wiresift.offload.tags.membership import encode, extended

# Figure 5 of the MEME paper.
EXAMPLE = ["AB", "ABC", "BC", "CDE", "DE", "CFG", "CFGH", "FH", "F"]


def read_matrix(file):
    with gzip.open(file, "rt") as lines:
        return [tuple(map(int, line.split())) for line in lines]


def verify(encoding, rows):
    """As a switch would: every attribute's one match, against every row's tag."""
    matches = [(a, n, m) for n, sub in enumerate(encoding.subtags) for a, m in sub.matches.items()]
    assert sorted(a for a, _, _ in matches) == sorted({a for row in rows for a in row})
    for row in rows:
        tag = encoding.tag(set(row))
        assert all(value < 2**sub.bits for value, sub in zip(tag, encoding.subtags, strict=True))
        assert {a for a, n, match in matches if tag[n] & match.mask == match.value} == set(row)


def random_rows(rng, count, attributes=60):
    groups = [rng.sample(range(attributes), rng.randint(1, 6)) for _ in range(12)]
    return [tuple(a for a in rng.choice(groups) if rng.random() < 0.7) for _ in range(count)]


def test_the_papers_example_takes_its_four_bits():
    encoding = encode(EXAMPLE, 3)
    verify(encoding, EXAMPLE)
    first, second = encoding.subtags
    assert (first.bits, second.bits, list(second.matches)) == (3, 1, ["C"])
    assert first.matches["D"] == first.matches["E"]
    assert first.matches["F"].mask == 0b100
    assert encoding.memory_bits == 22


def test_random_matrices_are_exact():
    for seed in range(100):
        rows = random_rows(rng := random.Random(seed), 40)
        verify(encoding := encode(rows, bits := rng.randint(1, 8)), rows)
        assert all(subtag.bits <= bits for subtag in encoding.subtags)


def test_a_set_has_an_exact_tag_or_none():
    tagged = 0
    for seed in range(50):
        encoding = encode(rows := random_rows(rng := random.Random(seed), 30), 5)
        others = [row for row in random_rows(rng, 60, 70) if encoding.tag(set(row)) is not None]
        verify(encoding, rows + others)
        tagged += len(others)
    assert 100 < tagged < 2500


def test_an_update_moves_few_attributes_and_changes_no_other_match():
    for seed in range(50):
        encoding = encode(rows := random_rows(rng := random.Random(seed), 40), 6)
        for _ in range(3):
            rows.append((*{*rng.choice(rows), rng.randrange(62)},))
            before, encoding = encoding, extended(encoding, rows, 32)
            verify(encoding, rows)
            for old, new in zip(before.subtags, encoding.subtags, strict=False):
                small, large = (old, new) if old.spare else (new, old)
                assert small.matches.items() <= large.matches.items()
        assert sum(len(each.matches) for each in encoding.subtags if each.spare) <= 12


def test_an_update_gives_up_when_the_spare_is_full():
    assert extended(encode(["a", "b"], 2), ["a", "b", "cde"], 2) is None


def test_wide_matrices_take_a_few_bits_for_each_attribute():
    sparse = [(n, n - n % 4, 1000 + n % 3) for n in range(1000)]
    for rows in sparse, *map(read_matrix, shared("membership/*.txt.gz")):
        verify(encoding := encode(rows, 11), rows)
        assert encoding.bits <= 66

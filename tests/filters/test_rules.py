"""The short cuts for conjunctions and for many rules give the diagrams that the long ways do."""

from functools import reduce
from random import Random

import pytest

from tests import oracle
from tests.strategies import (
    FIELDS,
    encode_batch,
    random_filter,
    random_record,
    random_tree,
    spell,
    walk,
)
from wiresift.filters import bdd
from wiresift.filters.diagram import EMPTY, TooLarge, leaf, union
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import extractor
from wiresift.filters.rules import Rules, diagram_of, peel

SEEDS = range(8)
BUDGET = 10**6


def conjunction(rng, fields):
    tree = ("and", *(random_tree(rng, 0, fields) for _ in range(rng.randint(1, 4))))
    return spell(rng, tree), tree


@pytest.mark.parametrize("seed", SEEDS)
def test_a_conjunction_has_the_diagram_that_cudd_gives(seed, monkeypatch):
    rng = Random(seed)
    for _ in range(60):
        text, _ = conjunction(rng, rng.sample(FIELDS, 3))
        short = Filter.parse(text)
        order = [field for field in short.fields if rng.random() < 0.8]
        rng.shuffle(order)
        moved = short.diagram(order, 3)
        with monkeypatch.context() as patch:
            patch.setattr(bdd, "conjoined", lambda _: None)
            patch.setattr(bdd, "peel", lambda _: ((), EMPTY))
            long = Filter.parse(text)
            assert (short.root, short.key) == (long.root, long.key), text
            assert moved is long.diagram(order, 3), text


def random_rule(rng):
    levels = sorted(rng.sample(range(3), rng.choice([0, 1, 1, 2, 2, 2, 3, 3])))
    hops = [(n, tuple(sorted(rng.choices(range(12), k=rng.randint(1, 4))))) for n in levels]
    rest = leaf(rng.sample(range(40), rng.randint(1, 2)))
    if rng.random() < 0.2:
        rest = union(diagram_of([(3, (rng.randrange(4),))], rest), leaf([rng.randrange(40)]), 99)
    return hops, rest


@pytest.mark.parametrize("seed", SEEDS)
def test_rules_come_and_go_and_equal_the_plain_union(seed):
    rng = Random(seed)
    pool, rules, live = [random_rule(rng) for _ in range(30)], Rules(), []
    for _ in range(70):
        if live and rng.random() < 0.3:
            rules.remove(*live.pop(rng.randrange(len(live))))
        else:
            live.append(rng.choice(pool))
            rules.add(*live[-1])
        if rng.random() < 0.4:
            diagrams = (diagram_of(*rule) for rule in live)
            assert rules.root(BUDGET) is reduce(lambda a, b: union(a, b, BUDGET), diagrams, EMPTY)
    for rule in live:
        rules.remove(*rule)
    assert rules.root(BUDGET) is EMPTY
    with pytest.raises(KeyError):
        rules.remove(*pool[0])


def test_rules_outlive_a_budget_that_was_too_small():
    rules = Rules()
    for n in range(1, 50):
        rules.add([(0, (n, 100)), (1, (n, n + 1))], leaf([n]))
    with pytest.raises(TooLarge):
        rules.root(40)
    assert walk(rules.root(BUDGET), [20, 7]) == {7}


@pytest.mark.parametrize("seed", SEEDS)
def test_rules_from_conditions_lead_where_the_interpreter_does(seed):
    rng = Random(seed)
    fields = rng.sample(FIELDS, 3)
    made = [conjunction(rng, fields) for _ in range(20)]
    made += (random_filter(rng, 2, fields) for _ in range(6))
    order = sorted({field for text, _ in made for field in Filter.parse(text).fields})
    rng.shuffle(order)
    rules = Rules()
    for number, (text, _) in enumerate(made):
        rules.add(*peel(Filter.parse(text).diagram(order, number)))
    root = rules.root(BUDGET)
    assert diagram_of(*peel(root)) is root
    records = [random_record(rng, offset) for offset in range(100)]
    rows = extractor(order).keys(encode_batch(records), 1, 2**20)
    for record, (_, slots) in zip(records, rows, strict=True):
        expected = {n for n, (_, tree) in enumerate(made) if oracle.matches(tree, record, 1)}
        assert walk(root, slots) == expected

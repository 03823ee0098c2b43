"""The tables and conditions of ingress and egress."""

from collections.abc import Callable, Iterable
from typing import Any

import networkx as nx

from wiresift.offload.pipeline import wide
from wiresift.offload.pipeline.actions import Actions
from wiresift.offload.pipeline.description import PipelineError, Table
from wiresift.offload.pipeline.emitter import Word
from wiresift.offload.pipeline.wide import Wide

MAX_ENTRIES = 1 << 22
MAX_TABLES = 1024


def in_order(first: str | None, following: Callable[[str], Iterable[str | None]]) -> list[str]:
    """What `first` leads to, each before its successors unless they form a loop."""
    graph, waiting = nx.DiGraph(), [first] if first else []
    for name in waiting:
        graph.add_node(name)
        for each in filter(None, following(name)):
            waiting += [each] * (each not in graph)
            graph.add_edge(name, each)
    return [*nx.dfs_postorder_nodes(graph, first)][::-1]


class Control:
    def __init__(self, program: Any, name: str, actions: Actions, tables: list[Table]) -> None:
        """It adds its own to `tables`."""
        self._actions, self._e, self._tables = actions, actions.fields.e, tables
        (control,) = (each for each in program["pipelines"] if each["name"] == name)
        self._bodies = {each["id"]: each for each in program["actions"]}
        self._nodes = {
            each["name"]: each for each in (*control["tables"], *control["conditionals"])
        }
        self._first = control["init_table"]
        self._labels = {name: self._e.label() for name in (*self._nodes, None)}
        self._passed: set[str] = set()

    def _following(self, name: str) -> list[str | None]:
        node = self._nodes[name]
        if "expression" in node:
            return [node["false_next"], node["true_next"]]
        return [*node["next_tables"].values()][::-1]

    def emit(self) -> None:
        e, expressions = self._e, self._actions.expressions
        self._actions.exit = self._labels[None]
        self._go(self._first)
        for name in in_order(self._first, self._following):
            self._passed.add(name)
            e.place(self._labels[name])
            if "expression" not in (node := self._nodes[name]):
                self._apply(node)
                continue
            ways = {"true_next": e.label(), "false_next": e.label()}
            expressions.branch(node["expression"], *ways.values())
            for way, label in ways.items():
                e.place(label)
                self._go(node[way])
        e.place(self._labels[None])

    def _go(self, name: str | None) -> None:
        """Past the conditions that are decided, such as those by which p4c spells `return`."""
        for _ in self._nodes:
            if name is None or "expression" not in (node := self._nodes[name]):
                break
            with self._e.on_trial():
                truth = self._actions.expressions.truth(node["expression"])
            if truth.slot is not None:
                break
            name = node["true_next" if truth.mask else "false_next"]
        if name in self._passed:
            raise PipelineError("a control has a loop")
        self._e.jump(self._labels[name])

    def _apply(self, table: Any) -> None:
        e, default = self._e, table["default_entry"]
        if table["key"]:
            self._look_up(table, missed := e.label())
            e.place(missed)
        body = self._bodies[default["action_id"]]
        pairs = zip(default["action_data"], body["runtime_data"], strict=True)
        self._run(
            table, body, [wide.number(int(v, 16), p["bitwidth"]) for v, p in pairs], "__MISS__"
        )

    def _run(self, table: Any, body: Any, arguments: list[Wide], outcome: str) -> None:
        self._actions.run(body, arguments)
        following = table["next_tables"]
        self._go(following[outcome if outcome in following else body["name"]])

    def _look_up(self, table: Any, missed: int) -> None:
        e, fields, name = self._e, self._actions.fields, table["name"]
        kinds = [key["match_type"] for key in table["key"]]
        ranged = kinds[-1] == "range"
        own = set(table["action_ids"]) - {table["default_entry"]["action_id"]}
        if set(kinds[: len(kinds) - ranged]) - {"exact"} or len(own) != 1 or table.get("entries"):
            raise PipelineError(
                f"the table {name!r:.80} is not supported: a table has exact fields, then at most "
                "one range, one action besides its default, and no constant entries"
            )
        if not 0 <= table["max_size"] <= MAX_ENTRIES:
            raise PipelineError(f"the table {name!r:.80} has over {MAX_ENTRIES:,} entries")
        if len(self._tables) >= MAX_TABLES:
            raise PipelineError(f"there are over {MAX_TABLES} tables")
        values, widths = list[Word](), [fields.place(key["target"]).bits for key in table["key"]]
        for key, bits in zip(table["key"], widths, strict=True):
            mask = wide.number(int(key["mask"] or "-1", 16), bits)
            value = wide.bitwise(e, "and", fields.get(key["target"]), mask)
            values += value[::-1] if key["match_type"] == "range" else value
        body = self._bodies[own.pop()]
        sizes = tuple(each["bitwidth"] for each in body["runtime_data"])
        row = e.in_a_row(values)
        arguments: list[Wide] = [[e.fresh(n - low) for low in range(0, n, 64)] for n in sizes]
        e.emit("lookup", [w for each in arguments for w in each], row, len(self._tables), missed)
        last = widths.pop() if ranged else 0
        self._tables.append(Table(name, tuple(widths), last, sizes, table["max_size"]))
        self._run(table, body, arguments, "__HIT__")

"""Turns the configs of CreateTopics into a view's definition, or says what is wrong with them."""

import asyncio
import difflib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import NamedTuple
from uuid import uuid4

from wiresift.broker.topics.model import ViewDefinition
from wiresift.filters.errors import FilterError
from wiresift.filters.filter import Filter
from wiresift.filters.formats.choice import Choice, choose
from wiresift.filters.formats.format import Format, format_of
from wiresift.filters.formats.registry import Registry, RegistryError
from wiresift.filters.formats.shapes import SchemaError
from wiresift.protocol import view_configs
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.view_configs import DEFAULT_FORMAT, FILTER, FORMAT, OF_THE_FORMAT, SOURCE

_CONFIGS = (SOURCE, FILTER, *OF_THE_FORMAT)


class Wish(NamedTuple):
    source: str
    filter: str
    format_configs: dict[str, str]


def is_view(configs: Mapping[str, str | None]) -> bool:
    return any(name.startswith(view_configs.PREFIX) for name in configs)


def read_wish(configs: Mapping[str, str | None]) -> Wish:
    for name in configs:
        if name not in _CONFIGS:
            close = difflib.get_close_matches(name[:100], _CONFIGS, n=1)
            hint = (
                f"did you mean {close[0]}?"
                if close
                else "it stores nothing: set that on its source"
            )
            raise _invalid(f"A view has no config {name[:100]!r}; {hint}")
    source, text = configs.get(SOURCE), configs.get(FILTER)
    if not source or not source.strip():
        raise _invalid(f"A view needs {SOURCE}, the topic whose records it filters")
    if text is None:
        raise _invalid(f"A view needs {FILTER}, such as price > 50, or true for every record")
    return Wish(source.strip(), text, {k: v for k in OF_THE_FORMAT if (v := configs.get(k))})


async def define(
    wish: Wish, parent: ViewDefinition | None, registry: Registry | None, compiler: Executor
) -> ViewDefinition:
    """`parent` is the source's definition if that is a view."""
    try:
        # Not with the compiler, which a slow registry must not hold up.
        format_ = await asyncio.to_thread(_format, wish, parent, registry)
    except SchemaError as error:
        raise _invalid(f"Invalid {FORMAT}: {error}") from None
    except RegistryError as error:
        raise _invalid(f"The schema is not at hand, so try again later: {error}") from None
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(compiler, _compile, wish, parent, format_)


def _format(wish: Wish, parent: ViewDefinition | None, registry: Registry | None) -> Format | None:
    inherited = format_of(parent.format, parent.layout) if parent else None
    if not wish.format_configs:
        return inherited
    name, *schema = map(wish.format_configs.get, OF_THE_FORMAT)
    topic = parent.effective_source if parent else wish.source
    chosen = choose(Choice(name or DEFAULT_FORMAT, *schema), topic, registry)
    if parent and chosen is not inherited:
        raise SchemaError(f"a view on {wish.source!r} has that view's format: leave it out")
    return chosen


def _compile(wish: Wish, parent: ViewDefinition | None, format_: Format | None) -> ViewDefinition:
    try:
        effective = Filter.parse(wish.filter, format_)
    except FilterError as error:
        raise _invalid(f"Invalid {FILTER}: {error}") from None
    if parent is not None:
        try:
            effective = parent.compile() & effective
        except FilterError as error:
            raise _invalid(
                f"Invalid {FILTER}: together with that of {wish.source!r}, {error.message}"
            ) from None
    return ViewDefinition(
        seed=uuid4(),
        source=wish.source,
        filter=wish.filter,
        effective_source=parent.effective_source if parent else wish.source,
        effective_filter=effective.text,
        format=format_.name if format_ else DEFAULT_FORMAT,
        layout=format_.layout if format_ else "",
        schema_configs={k: v for k, v in wish.format_configs.items() if k != FORMAT},
        stateful=effective.windows is not None,
    )


def check_unchanged(
    name: str,
    definition: ViewDefinition,
    edit: Callable[[Mapping[str, str], Mapping[str, str]], Mapping[str, str | None]],
) -> None:
    """Declarative tools send what is there already, and that is no change."""
    default = {FORMAT: definition.format}
    now = {SOURCE: definition.source, FILTER: definition.filter, **definition.schema_configs}
    if {**default, **edit(now, now)} != default | now:
        raise _invalid(
            f"The view {name!r} cannot be altered, because its consumers' offsets belong to its "
            "filter. Make a view under another name, or delete this one and make it again"
        )


def _invalid(message: str) -> KafkaError:
    return KafkaError(ErrorCode.INVALID_CONFIG, message)

"""Turns the configs of CreateTopics into a view's definition, or says what is wrong with them."""

import difflib
from collections.abc import Callable, Mapping
from uuid import uuid4

from wiresift.broker.topics.model import ViewDefinition
from wiresift.filters.errors import FilterError
from wiresift.filters.filter import Filter
from wiresift.filters.formats import check_format
from wiresift.protocol import view_configs
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.view_configs import FILTER, FORMAT, SOURCE


def is_view(configs: Mapping[str, str | None]) -> bool:
    return any(name.startswith(view_configs.PREFIX) for name in configs)


def source_and_filter(configs: Mapping[str, str | None]) -> tuple[str, str]:
    for name in configs:
        if name not in (SOURCE, FILTER, FORMAT):
            close = difflib.get_close_matches(name[:100], (SOURCE, FILTER, FORMAT), n=1)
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
    try:
        check_format((configs.get(FORMAT) or view_configs.DEFAULT_FORMAT).strip())
    except ValueError as error:
        raise _invalid(f"Invalid {FORMAT}: {error}") from None
    return source.strip(), text


def define(source: str, text: str, parent: ViewDefinition | None) -> ViewDefinition:
    """`parent` is the source's definition if that is a view. This compiles, so use a thread."""
    try:
        parsed = Filter.parse(text)
    except FilterError as error:
        raise _invalid(f"Invalid {FILTER}: {error}") from None
    if parsed.windows is not None:
        raise _invalid(f"Invalid {FILTER}: views with count, sum or avg are not served")
    effective_source, effective_filter = source, text
    if parent is not None:
        try:
            combined = Filter.parse(parent.effective_filter) & parsed
        except FilterError as error:
            raise _invalid(
                f"Invalid {FILTER}: together with that of {source!r}, {error.message}"
            ) from None
        effective_source, effective_filter = parent.effective_source, combined.text
    return ViewDefinition(
        seed=uuid4(),
        source=source,
        filter=text,
        effective_source=effective_source,
        effective_filter=effective_filter,
    )


def check_unchanged(
    name: str,
    definition: ViewDefinition,
    edit: Callable[[Mapping[str, str], Mapping[str, str]], Mapping[str, str | None]],
) -> None:
    """Declarative tools send what is there already, and that is no change."""
    default = {FORMAT: view_configs.DEFAULT_FORMAT}
    now = {SOURCE: definition.source, FILTER: definition.filter}
    if {**default, **edit(now, now)} != default | now:
        raise _invalid(
            f"The view {name!r} cannot be altered, because its consumers' offsets belong to its "
            "filter. Make a view under another name, or delete this one and make it again"
        )


def _invalid(message: str) -> KafkaError:
    return KafkaError(ErrorCode.INVALID_CONFIG, message)

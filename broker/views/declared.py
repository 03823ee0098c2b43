"""The views that the settings declare."""

from collections.abc import Callable
from concurrent.futures import Executor

from wiresift.broker.gateway import Gateway
from wiresift.broker.settings import FilterSettings, SettingsError
from wiresift.broker.topics.catalog import Catalog
from wiresift.broker.topics.model import ViewDefinition, check_name, is_reserved
from wiresift.broker.views.definition import Wish, define
from wiresift.filters.text_file import TextFileError, read_text
from wiresift.protocol import view_configs
from wiresift.protocol.errors import KafkaError


async def define_setting(
    gateway: Gateway,
    compiler: Executor,
    place: str,
    source: str,
    given: FilterSettings,
    parent: ViewDefinition | None = None,
) -> ViewDefinition:
    """Raises `SettingsError`."""
    try:
        schema = read_text(given.schema_file) if given.schema_file else None
        values = zip(
            view_configs.OF_THE_FORMAT, (given.format, schema, None, given.message), strict=True
        )
        wish = Wish(source, given.filter, {key: value for key, value in values if value})
        return await define(wish, parent, gateway.schemas.registry, compiler)
    except (TextFileError, KafkaError) as error:
        problem = str(error).removeprefix(f"Invalid {view_configs.PREFIX}")
        raise SettingsError(f"setting {place}: {problem}") from None


async def declared_views(
    gateway: Gateway, compiler: Executor, existing: Callable[[str], ViewDefinition | None]
) -> dict[str, ViewDefinition]:
    """Raises `SettingsError`."""
    declared, found = gateway.settings.views.declared, dict[str, ViewDefinition]()
    for name, given in declared.items():
        place, source = f"views.declared.{name}", given.source
        try:
            check_name(name)
        except KafkaError as error:
            raise SettingsError(f"setting {place}: {error}") from None
        if is_reserved(source):
            raise SettingsError(f"setting {place}: {source!r} is internal, and can have no views")
        if source in declared and source not in found:
            raise SettingsError(f"setting {place}: declare its source {source!r} before it")
        parent = found.get(source) or existing(source)
        found[name] = await define_setting(gateway, compiler, place, source, given, parent)
    return found


def conflict(name: str, declared: ViewDefinition, present: ViewDefinition | None) -> str | None:
    """`present` is `None` if a topic has the name."""
    if present is None:
        return f"setting views.declared.{name}: a topic has that name"
    if (
        present.effective_source == declared.effective_source
        and present.compile() == declared.compile()
    ):
        return None
    return (
        f"setting views.declared.{name}: the view exists with the filter {present.filter!r:.200} on"
        f" {present.source!r}, to which its consumers' offsets belong. Declare it under another"
        " name, or delete it first"
    )


async def make_declared(gateway: Gateway, compiler: Executor, catalog: Catalog) -> None:
    """One whose source does not exist lies dormant. Raises `SettingsError`."""
    declared = await declared_views(gateway, compiler, catalog.definitions.get)
    taken = [name for name in declared if name in catalog.definitions or catalog.find(name)]
    for name in taken:
        if problem := conflict(name, declared[name], catalog.definitions.get(name)):
            raise SettingsError(problem)
    try:
        for name in (name for name in declared if name not in taken):
            catalog.add_view(name, declared[name])
        await catalog.synced()
    except KafkaError as error:
        raise SettingsError(f"setting views.declared: {error}") from None

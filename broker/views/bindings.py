"""Filters that an operator has bound to some consumers of a topic."""

from concurrent.futures import Executor
from dataclasses import dataclass
from fnmatch import fnmatchcase

from wiresift.broker.gateway import Gateway
from wiresift.broker.session import Session
from wiresift.broker.settings import SettingsError
from wiresift.broker.topics.model import ViewDefinition
from wiresift.broker.views.definition import Wish, define
from wiresift.filters.text_file import TextFileError, read_text
from wiresift.protocol import view_configs
from wiresift.protocol.errors import KafkaError


@dataclass(frozen=True, eq=False)
class Binding:
    """A view without a name of its own."""

    name: str
    definition: ViewDefinition
    principal: str | None
    client_id: str | None

    def applies_to(self, session: Session) -> bool:
        return self.principal in (None, session.principal) and (
            self.client_id is None or fnmatchcase(session.client_id, self.client_id)
        )


class Bindings(dict[str, list[Binding]]):
    """By topic, in the order of the settings."""

    def find(self, topic: str, session: Session) -> Binding | None:
        return next((each for each in self.get(topic, ()) if each.applies_to(session)), None)


async def load_bindings(gateway: Gateway, compiler: Executor) -> Bindings:
    bindings = Bindings()
    for number, each in enumerate(gateway.settings.bindings):
        try:
            schema = read_text(each.schema_file) if each.schema_file else None
            given = each.format, schema, None, each.message
            configs = {k: v for k, v in zip(view_configs.OF_THE_FORMAT, given, strict=True) if v}
            wish = Wish(each.topic, each.filter, configs)
            definition = await define(wish, None, gateway.schemas.registry, compiler)
        except (TextFileError, KafkaError) as error:
            problem = str(error).removeprefix(f"Invalid {view_configs.PREFIX}")
            raise SettingsError(f"setting bindings.{number}: {problem}") from None
        binding = Binding(f"bindings.{number}", definition, each.principal, each.client_id)
        bindings.setdefault(each.topic, []).append(binding)
    return bindings

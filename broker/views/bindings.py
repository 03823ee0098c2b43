"""Filters that an operator has bound to some consumers of a topic."""

from concurrent.futures import Executor
from dataclasses import dataclass
from fnmatch import fnmatchcase

from wiresift.broker.gateway import Gateway
from wiresift.broker.session import Session
from wiresift.broker.topics.model import ViewDefinition
from wiresift.broker.views.declared import define_setting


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
        definition = await define_setting(gateway, compiler, f"bindings.{number}", each.topic, each)
        binding = Binding(f"bindings.{number}", definition, each.principal, each.client_id)
        bindings.setdefault(each.topic, []).append(binding)
    return bindings

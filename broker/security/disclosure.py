"""What a client may learn of a view's definition."""

from wiresift.broker.security.acl import Operation, ResourceType
from wiresift.broker.security.authorizer import Access
from wiresift.broker.topics.model import ViewDefinition


def disclosed(definition: ViewDefinition, access: Access) -> ViewDefinition:
    """The views beneath this one are shown only to those who may read the topic beneath them.

    Otherwise anyone who can read a view could learn its filter, by making a view on it.
    """
    if access.has(Operation.READ, ResourceType.TOPIC, definition.effective_source):
        return definition
    return undisclosed(definition)


def undisclosed(definition: ViewDefinition) -> ViewDefinition:
    return definition.model_copy(
        update={"effective_source": definition.source, "effective_filter": definition.filter}
    )

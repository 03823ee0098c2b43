"""Finds the topic that a request names, for a client that has the right to it."""

from wiresift.broker.context import Context
from wiresift.broker.security.acl import CLUSTER, Operation, ResourceType
from wiresift.broker.topics.model import Topic, View
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fields import TopicKey


def authorized(context: Context, key: TopicKey, operation: Operation) -> Topic | View:
    """Rights come first, so that a stranger cannot learn which names exist.

    A view has rights of its own: those to its source play no part.
    """
    catalog = context.broker.catalog
    entry = catalog.by_key(key)
    if entry is not None and context.login.access.authorizer is None:
        return entry
    if isinstance(key, str):
        context.require(operation, ResourceType.TOPIC, key)
        return catalog.get(key)
    if entry is None:
        raise KafkaError(ErrorCode.UNKNOWN_TOPIC_ID)
    if not context.allowed(operation, ResourceType.TOPIC, entry.name):
        raise KafkaError(ErrorCode.TOPIC_AUTHORIZATION_FAILED)
    return entry


def require_create(context: Context, name: str) -> None:
    if not context.access.has(Operation.CREATE, ResourceType.CLUSTER, CLUSTER):
        context.require(Operation.CREATE, ResourceType.TOPIC, name)


def refuse_internal(entry: Topic | View | None) -> None:
    if entry is not None and entry.internal:
        raise KafkaError(
            ErrorCode.INVALID_REQUEST, f"{entry.name!r} is internal: only Wiresift may change it"
        )

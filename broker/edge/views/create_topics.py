"""CreateTopics: topics are Kafka's business. A view is made here, with the client's rights."""

import asyncio
from collections import Counter
from contextlib import suppress

from wiresift.broker.edge.client import Call, Client
from wiresift.broker.edge.views.backing import backing_request
from wiresift.broker.edge.views.service import Named, Views
from wiresift.broker.edge.views.store import Record
from wiresift.broker.security.acl import Operation
from wiresift.broker.topics.configs import view_entries
from wiresift.broker.topics.model import ViewDefinition, check_name, is_reserved
from wiresift.broker.upstream.topics import TopicState, existing
from wiresift.broker.views.definition import define, is_view, read_wish
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import CreateTopicsRequest, CreateTopicsResponse

Asked = CreateTopicsRequest.CreatableTopic
Result = CreateTopicsResponse.CreatableTopicResult

# Kafka acknowledges a topic before all of its brokers have heard of it.
_SETTLE_SECONDS = 1.0
_RETRY_SECONDS = 0.02


async def create_topics(views: Views, call: Call) -> bytes:
    request = await call.request(CreateTopicsRequest)
    asked = request.topics
    configs = {each.name: {c.name: c.value for c in each.configs} for each in asked}
    if not (wanted := {name: each for name, each in configs.items() if is_view(each)}):
        return await call.untouched()
    request.topics = [each for each in asked if each.name not in wanted]
    response = CreateTopicsResponse(topics=[])
    if request.topics:
        response = await call.forward(request, CreateTopicsResponse)
    mentions = Counter(each.name for each in asked)
    for name, given in wanted.items():
        try:
            if mentions[name] > 1:
                raise KafkaError(ErrorCode.INVALID_REQUEST, "Duplicate topic name.")
            result = await _create(views, call.client, name, given, request.validate_only)
        except KafkaError as error:
            result = Result(
                name=name, error_code=_for_admins(error.code), error_message=error.message
            )
        response.topics.append(result)
    return await call.reply(response)


def _for_admins(code: ErrorCode) -> ErrorCode:
    unreachable = code in (ErrorCode.NOT_LEADER_OR_FOLLOWER, ErrorCode.LEADER_NOT_AVAILABLE)
    return ErrorCode.REQUEST_TIMED_OUT if unreachable else code


async def _create(
    views: Views, client: Client, name: str, configs: dict[str, str | None], validate_only: bool
) -> Result:
    check_name(name)
    wish = read_wish(configs)
    source, parent = await _readable_source(views, client, wish.source)
    result = await _back(client, name, source, validate_only=True)
    if len(views.store.names) >= views.limits.max_views:
        message = f"There are {len(views.store.names)} views, which is limits.max_views"
        raise KafkaError(ErrorCode.POLICY_VIOLATION, message)
    definition = await define(wish, parent, views.matching.registry, views.matching.parsing)
    if not validate_only:
        intent = Record(name=name, definition=definition, source_id=source.id)
        result = await _make(views, client, intent, source)
    if not result.topic_config_error_code:
        result.configs = [
            Result.CreatableTopicConfigs(
                name=each.name, value=each.value, read_only=True, config_source=each.origin
            )
            for each in view_entries(definition)
        ]
    return result


async def _readable_source(
    views: Views, client: Client, name: str
) -> tuple[TopicState, ViewDefinition | None]:
    """The topic that holds the records, and the definition of `name` if that is a view."""
    named = await _listed(client, name)
    source, parent = named, None
    if isinstance(view := (await views.among(client, [name])).get(name), Named):
        source, parent = existing({name: view.source}, name), view.view.definition
    elif view is not None:
        raise KafkaError(view)
    if any(Operation.READ not in each.operations for each in (named, source)):
        raise KafkaError(ErrorCode.TOPIC_AUTHORIZATION_FAILED, f"A view needs READ on {name!r}")
    if source.internal or is_reserved(source.name):
        raise KafkaError(ErrorCode.INVALID_REQUEST, f"{name!r} is internal, and can have no views")
    return source, parent


async def _listed(client: Client, name: str) -> TopicState:
    deadline = asyncio.get_running_loop().time() + _SETTLE_SECONDS
    while (found := await client.describe([name]))[name] == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
        if asyncio.get_running_loop().time() > deadline:
            break
        await asyncio.sleep(_RETRY_SECONDS)
    return existing(found, name)


async def _make(views: Views, client: Client, intent: Record, source: TopicState) -> Result:
    """Whatever a failure leaves half done, the upkeep of some gateway settles."""
    await views.store.put(intent)
    try:
        result = await _back(client, intent.name, source, validate_only=False)
    except KafkaError as error:
        if error.code != ErrorCode.REQUEST_TIMED_OUT:
            await views.store.delete(intent)
        raise
    await views.store.put(intent.model_copy(update={"topic_id": result.topic_id}))
    with suppress(KafkaError):
        await _listed(client, intent.name)
    return result


async def _back(client: Client, name: str, source: TopicState, validate_only: bool) -> Result:
    request = backing_request(name, source, validate_only)
    (result,) = (await client.peer.call(request, 7, CreateTopicsResponse)).topics
    if result.error_code:
        raise KafkaError(ErrorCode(result.error_code), result.error_message)
    return result

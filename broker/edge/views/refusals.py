"""Requests that would write to a view or alter it.

The view's part is spoilt before it goes to Kafka, which then refuses it: for want of rights, or
for being spoilt. Only the second is reworded, so that nobody learns of a view that is not theirs.
"""

from contextlib import suppress
from functools import partial
from typing import Any
from uuid import UUID

from wiresift.broker.apis.incremental_alter_configs import apply_changes
from wiresift.broker.edge.client import Call
from wiresift.broker.edge.views.service import Views
from wiresift.broker.edge.views.store import Store
from wiresift.broker.topics.configs import Resource
from wiresift.broker.topics.model import not_growable, read_only
from wiresift.broker.views.definition import check_unchanged
from wiresift.protocol import messages, share
from wiresift.protocol.errors import ErrorCode, KafkaError, ProtocolError
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.frames import decode_request
from wiresift.protocol.produce import decode_produce

_NO_SUCH_CONFIG = "wiresift.view"


def _view_name(store: Store, key: TopicKey) -> str | None:
    if isinstance(key, str):
        return key if key in store.names else None
    view = store.by_id.get(UUID(bytes=key))
    return view.name if view else None


def _key_of(topic: Any) -> TopicKey:
    return topic.topic_id.bytes if topic.topic_id else topic.name or ""


class SpoiltProduce:
    def __init__(self, call: Call, names: dict[TopicKey, str]) -> None:
        self._names = names
        request = decode_request(messages.ProduceRequest, call.header, call.frame)
        for topic in request.topic_data:
            for partition in topic.partition_data if _key_of(topic) in names else ():
                partition.index = ~abs(partition.index)
        self.frame = call.encoded(request, call.version)

    @classmethod
    def of(cls, store: Store, call: Call) -> "SpoiltProduce | None":
        topics = decode_produce(call.header, call.frame).topics
        names = {key: name for key, _ in topics if (name := _view_name(store, key))}
        return cls(call, names) if names else None

    def reword(self, response: messages.ProduceResponse) -> None:
        for topic in response.responses:
            name = self._names.get(_key_of(topic))
            for result in topic.partition_responses if name else ():
                result.index = ~result.index
                if name and result.error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
                    _set(result, read_only(name))


async def _current_views(views: Views, names: set[str]) -> set[str]:
    with suppress(KafkaError):
        await views.store.table.catch_up()
    return names & views.store.names.keys()


async def delete_records(views: Views, call: Call) -> bytes:
    request = await call.request(messages.DeleteRecordsRequest)
    if not (names := await _current_views(views, {topic.name for topic in request.topics})):
        return await call.untouched()
    for topic in request.topics:
        for partition in topic.partitions if topic.name in names else ():
            partition.partition_index = ~abs(partition.partition_index)
    response = await call.forward(request, messages.DeleteRecordsResponse)
    for answered in response.topics:
        for result in answered.partitions if answered.name in names else ():
            result.partition_index = ~result.partition_index
            if result.error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
                result.error_code = read_only(answered.name).code
    return await call.reply(response)


async def create_partitions(views: Views, call: Call) -> bytes:
    request = await call.request(messages.CreatePartitionsRequest)
    if not (names := await _current_views(views, {topic.name for topic in request.topics})):
        return await call.untouched()
    for topic in request.topics:
        if topic.name in names:
            topic.count, topic.assignments = 0, None
    response = await call.forward(request, messages.CreatePartitionsResponse)
    for result in response.results:
        if result.name in names and result.error_code == ErrorCode.INVALID_PARTITIONS:
            _set(result, not_growable(result.name))
    return await call.reply(response)


async def alter_configs(views: Views, call: Call) -> bytes:
    """AlterConfigs and IncrementalAlterConfigs."""
    whole = call.header.api_key == messages.AlterConfigsRequest.API_KEY
    kinds: Any = (
        (messages.AlterConfigsRequest, messages.AlterConfigsResponse)
        if whole
        else (messages.IncrementalAlterConfigsRequest, messages.IncrementalAlterConfigsResponse)
    )
    request = await call.request(kinds[0])
    topics = {r.resource_name: r for r in request.resources if r.resource_type == Resource.TOPIC}
    if not topics or not (names := await _current_views(views, set(topics))):
        return await call.untouched()
    asked = {name: topics[name].configs for name in names}
    for each in request.resources:
        if each.resource_type == Resource.TOPIC and each.resource_name in names:
            each.configs = [each.AlterableConfig(name=_NO_SUCH_CONFIG, value="")]
    response = await call.forward(request, kinds[1])
    for result in response.responses:
        name = result.resource_name
        if result.resource_type != Resource.TOPIC or result.error_code != ErrorCode.INVALID_CONFIG:
            continue
        for view in filter(None, views.store.names.get(name, {}).values() if name in names else ()):
            edit = partial(_replace if whole else apply_changes, asked[name])
            try:
                check_unchanged(name, view.definition, edit)
                result.error_code, result.error_message = 0, None
            except KafkaError as error:
                _set(result, error)
                break
    return await call.reply(response)


async def share_fetch(views: Views, call: Call) -> bytes:
    """Kafka would serve the empty backing, and the consumer would wait for ever."""
    if views.store.by_id:
        for topic_id in share.topics_in(call.header, call.frame):
            if view := views.store.by_id.get(topic_id):
                raise ProtocolError(f"a share group cannot read the view {view.name!r}")
    return await views.addresses.shared(call)


def _replace(configs: list[Any], *_: object) -> dict[str, str | None]:
    return {config.name: config.value for config in configs}


def _set(result: Any, error: KafkaError) -> None:
    result.error_code, result.error_message = error.code, error.message

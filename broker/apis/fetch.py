"""Fetch: reads topics and views. `wiresift.broker.fetch` does the work."""

from functools import partial

from wiresift.broker.context import Context
from wiresift.broker.fetch.fetcher import Fetcher
from wiresift.broker.fetch.source import PartitionSource
from wiresift.broker.registry import frame_api
from wiresift.broker.replies import Later, Reply
from wiresift.broker.security.acl import Operation
from wiresift.broker.topics.lookup import authorized
from wiresift.protocol.fetch import VERSIONS
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.frames import RequestHeader
from wiresift.protocol.messages import FetchRequest


@frame_api(FetchRequest, versions=VERSIONS)
def fetch(context: Context, header: RequestHeader, frame: memoryview) -> Reply | Later:
    if context.fetcher is None:
        resolve, name_of = partial(_resolve, context), partial(_name_of, context)
        context.fetcher = Fetcher(context.broker.fetches, context.session, resolve, name_of)
    return context.fetcher.serve(header, frame)


def _resolve(context: Context, topic: TopicKey, partition: int) -> PartitionSource:
    entry = authorized(context, topic, Operation.READ)
    return context.broker.source(entry, partition, context.session)


def _name_of(context: Context, topic: TopicKey) -> str:
    entry = context.broker.catalog.by_key(topic)
    return entry.name if entry else ""

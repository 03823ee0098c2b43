"""Starts and stops an origin that holds the log."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from uuid import UUID

from wiresift.broker.background import background
from wiresift.broker.broker import open_broker
from wiresift.broker.gateway import Gateway
from wiresift.broker.log import PartitionLog
from wiresift.broker.origin.control import ControlTopics
from wiresift.broker.origin.site import Site
from wiresift.broker.topics.model import Topic, View
from wiresift.offload.control.explain import explain
from wiresift.offload.fabric.logs import whole
from wiresift.protocol.view_configs import PLACEMENT


@asynccontextmanager
async def open_origin(gateway: Gateway) -> AsyncIterator[None]:
    site = Site(gateway)
    connectors = site.connectors()

    def logs(topic_id: UUID) -> Sequence[PartitionLog]:
        topic = broker.catalog.by_id(topic_id)
        return topic.logs if isinstance(topic, Topic) and not topic.internal else ()

    async def placement(view: View) -> str:
        filter_ = await asyncio.to_thread(view.definition.compile)
        return await explain(controller, view.source.id, filter_)

    with site.sender(whole(logs)) as sender:
        async with open_broker(gateway) as broker:
            topics = ControlTopics(broker.catalog)
            with site.controller(connectors, sender, topics.announce, logs) as controller:
                broker.view_details[PLACEMENT] = placement
                await topics.replay(controller)
                async with background(sender.run(), controller.run(), topics.follow(controller)):
                    yield

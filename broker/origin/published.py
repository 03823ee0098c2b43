"""Starts and stops one of the origins that feed a fabric from Apache Kafka (`--publish`)."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from uuid import UUID

from wiresift.broker.background import background
from wiresift.broker.edge.role import Edge, open_edge
from wiresift.broker.edge.views.store import Record
from wiresift.broker.gateway import Gateway
from wiresift.broker.origin.group import Membership
from wiresift.broker.origin.metrics import RoleMetrics
from wiresift.broker.origin.orders import Orders
from wiresift.broker.origin.partitions import Partitions
from wiresift.broker.origin.remote_control import RemoteControlTopics
from wiresift.broker.origin.site import Site
from wiresift.broker.upstream.own_topic import OwnTopic
from wiresift.broker.upstream.table import CONFIGS
from wiresift.offload.control.channels import CHANNELS_TOPIC
from wiresift.offload.control.explain import explain
from wiresift.protocol.view_configs import PLACEMENT

_NOT_KAFKA = "--publish needs Apache Kafka upstream: a Wiresift broker publishes with --topology"


@asynccontextmanager
async def open_publisher(gateway: Gateway) -> AsyncIterator[None]:
    settings, site = gateway.settings, Site(gateway)
    async with open_edge(gateway) as edge:
        cluster = edge.cluster
        group = Membership(cluster, site.fabric, site.name, settings.fabric.session_seconds)
        partitions = Partitions(cluster, edge.mirrors, group, site.name)
        with site.sender(partitions.share) as sender:
            topic = OwnTopic(cluster, CHANNELS_TOPIC, CONFIGS, settings.cluster.replication_factor)
            orders = Orders(topic, site.fabric, sender)
            office = _Office(gateway, edge, site, group, partitions, orders)
            gateway.registry.register(RoleMetrics(site.name, lambda: group.roles))
            gateway.readiness += (
                lambda: _NOT_KAFKA if cluster.serves_views else None,
                lambda: group.problem,
                lambda: orders.table.problem,
            )
            jobs = (
                sender.run(),
                partitions.run(),
                orders.table.run(),
                orders.obey(),
                office.run(),
                group.run(),
            )
            async with background(*jobs):
                yield


class _Office:
    """Runs the controller for as long as this origin is elected."""

    def __init__(
        self,
        gateway: Gateway,
        edge: Edge,
        site: Site,
        group: Membership,
        partitions: Partitions,
        orders: Orders,
    ) -> None:
        self._gateway = gateway
        self._edge = edge
        self._site = site
        self._group = group
        self._partitions = partitions
        self._orders = orders
        self._connectors = site.connectors(group.mandate)
        self._roles_changed = asyncio.Event()
        group.watchers.append(self._roles_changed.set)

    @property
    def _origins(self) -> tuple[str, ...]:
        """None unless this one is the controller."""
        roles = self._group.roles
        return roles.origins if roles and roles.controller == self._site.name else ()

    async def run(self) -> None:
        while True:
            await self._next_roles()
            if self._origins:
                await self._serve_term()

    async def _next_roles(self) -> None:
        await self._roles_changed.wait()
        self._roles_changed.clear()

    async def _serve_term(self) -> None:
        site, partitions, details = self._site, self._partitions, self._edge.views.details
        replicas = self._gateway.settings.cluster.replication_factor
        topics = RemoteControlTopics(self._edge.cluster, replicas)

        async def survey(topic_ids: Collection[UUID]) -> None:
            partitions.keep_only({interest.topic for interest in controller.roster.leases})
            await partitions.survey(topic_ids)

        async def placement(view: Record) -> str:
            filter_ = await asyncio.to_thread(view.definition.compile)
            return await explain(controller, view.source_id, filter_)

        async def control() -> None:
            await topics.replay(controller)
            await asyncio.gather(controller.run(), topics.follow(controller))

        with site.controller(
            self._connectors, self._orders, topics.announce, partitions.logs, survey
        ) as controller:
            details[PLACEMENT] = placement
            try:
                async with background(control(), topics.deliver(), self._orders.give()):
                    while origins := self._origins:
                        controller.admit(origins)
                        await self._next_roles()
            finally:
                del details[PLACEMENT]

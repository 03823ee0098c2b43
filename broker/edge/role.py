"""Starts and stops a gateway that has an upstream."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import NamedTuple

from wiresift.broker.background import background
from wiresift.broker.edge import handlers
from wiresift.broker.edge.addresses import Addresses
from wiresift.broker.edge.directory import Directory
from wiresift.broker.edge.listeners import Listeners
from wiresift.broker.edge.matching import Matching
from wiresift.broker.edge.meaning import Meanings, ask_wiresift
from wiresift.broker.edge.metrics import EdgeMetrics
from wiresift.broker.edge.relay import Relay, Shared
from wiresift.broker.edge.views.service import Views
from wiresift.broker.edge.views.store import Store
from wiresift.broker.edge.views.upkeep import Upkeep
from wiresift.broker.fetch.fetcher import Fetches
from wiresift.broker.gateway import Gateway
from wiresift.broker.security.tls import ServerTls
from wiresift.broker.settings import Settings, SettingsError
from wiresift.broker.topics.model import ViewDefinition
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.dialer import Dialer
from wiresift.broker.upstream.fetching import ClusterLeaders
from wiresift.broker.upstream.mirrors import Mirrors
from wiresift.broker.upstream.own_topic import OwnTopic
from wiresift.broker.upstream.topics import TopicState
from wiresift.broker.views.bindings import load_bindings
from wiresift.broker.views.declared import declared_views
from wiresift.native.fabric import Receiver
from wiresift.offload.control.messages import PLACEMENTS_TOPIC, SUBSCRIPTIONS_TOPIC
from wiresift.offload.fabric.control_topics import follow_certificates, send_requests
from wiresift.offload.fabric.live import Live
from wiresift.offload.fabric.sockets import open_socket
from wiresift.offload.fabric.subscriber import Subscriber
from wiresift.offload.topology import load_topology

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.05


class Edge(NamedTuple):
    cluster: Cluster
    mirrors: Mirrors
    views: Views


@asynccontextmanager
async def open_edge(gateway: Gateway) -> AsyncIterator[Edge]:
    settings = gateway.settings
    if settings.security.sasl or settings.security.acls:
        raise SettingsError(
            "an edge passes logins upstream: set security.sasl and security.acls there, not here"
        )
    files = settings.security.tls
    tls = ServerTls(files, gateway.registry).context if files else None
    async with AsyncExitStack() as stack:
        cluster = Cluster(settings.upstream, Dialer(settings.cluster))
        stack.callback(cluster.close)
        matching = Matching(gateway)
        stack.push_async_callback(matching.close)
        mirrors = Mirrors(cluster, ClusterLeaders(cluster), settings.fabric.cache_bytes)
        store = Store(cluster, settings.cluster.replication_factor)
        subscriber = await stack.enter_async_context(_joined(settings, cluster))
        interpret, idle_seconds = (
            partial(_interpret, cluster, store, subscriber is not None),
            settings.fabric.idle_seconds,
        )
        directory = Directory(cluster, mirrors, matching, subscriber, interpret, idle_seconds)
        store.watchers.append(directory.forget)
        listeners = Listeners(gateway, cluster, tls)
        addresses, upkeep = Addresses(listeners), Upkeep(cluster, store)
        views = Views(cluster, store, upkeep, directory, matching, addresses, settings.limits)
        declared = await declared_views(gateway, matching.parsing, lambda name: None)
        shared = Shared(
            cluster,
            directory,
            Fetches(gateway),
            addresses,
            store,
            handlers.before_kafka(views, mirrors),
            handlers.before_wiresift(addresses, mirrors),
            await load_bindings(gateway, matching.parsing),
            settings.cluster.rights_seconds,
            gateway.requests,
        )
        gateway.registry.register(EdgeMetrics(cluster, mirrors, directory, store, subscriber))
        gateway.readiness += (
            lambda: cluster.problem,
            lambda: None if cluster.serves_views else store.table.problem,
            lambda: listeners.problem,
        )
        await listeners.start(partial(Relay, shared))
        jobs = cluster.run(), mirrors.run(), directory.run(), listeners.run(), upkeep.run()
        await stack.enter_async_context(
            background(*jobs, _follow_views(cluster, store, upkeep, declared))
        )
        stack.push_async_callback(gateway.connections.close)
        yield Edge(cluster, mirrors, views)


async def _interpret(
    cluster: Cluster, store: Store, subscribes: bool, topics: Collection[TopicState]
) -> Meanings:
    if cluster.serves_views:
        return await ask_wiresift(cluster, topics, subscribes)
    return await store.interpret(topics)


async def _follow_views(
    cluster: Cluster, store: Store, upkeep: Upkeep, declared: Mapping[str, ViewDefinition]
) -> None:
    while cluster.serves_views is not False:
        if cluster.serves_views and declared:
            log.error("setting views.declared: the upstream is Wiresift, so declare them there")
            declared = {}
        await asyncio.sleep(_RETRY_SECONDS if cluster.serves_views is None else 1)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(upkeep.declare(declared))
        await store.table.run()


@asynccontextmanager
async def _joined(settings: Settings, cluster: Cluster) -> AsyncIterator[Subscriber | None]:
    if settings.topology is None or settings.name is None or settings.publish:
        yield None
        return
    topology = load_topology(settings.topology)
    host = topology.host(settings.name)
    switch = topology.switch(host.attach.switch).data
    receiver, live = Receiver(settings.fabric.datagram_key), Live(settings.fabric.cache_bytes)
    send = partial(send_requests, OwnTopic(cluster, SUBSCRIPTIONS_TOPIC, None))
    subscriber = Subscriber(settings.name, receiver, live, send)
    loop = asyncio.get_running_loop()
    with open_socket(host.address) as udp:

        def readable() -> None:
            receiver.drain(udp.fileno(), switch)
            subscriber.collect()

        loop.add_reader(udp.fileno(), readable)
        try:
            placements = OwnTopic(cluster, PLACEMENTS_TOPIC, None)
            certificates = follow_certificates(placements, settings.name, subscriber)
            async with background(subscriber.run(), certificates):
                yield subscriber
        finally:
            loop.remove_reader(udp.fileno())

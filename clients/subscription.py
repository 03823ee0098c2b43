"""`subscribe`: the records of a topic that match a filter, straight from the switch."""

import asyncio
import ssl
from collections.abc import AsyncGenerator, Mapping
from contextlib import AsyncExitStack
from typing import Literal, NamedTuple

from wiresift.clients.cluster import EARLIEST, LATEST, Cluster, Topic, patiently
from wiresift.clients.endpoint import Credentials, Endpoint
from wiresift.clients.options import Record, SubscriptionError, SwitchPort, ValueFormat
from wiresift.clients.port import joined
from wiresift.clients.reader import Reader, Sifter
from wiresift.clients.windows import Windowed
from wiresift.filters.filter import Filter
from wiresift.filters.formats.choice import Choice, choose
from wiresift.filters.formats.format import format_of
from wiresift.filters.formats.registry import Registry, RegistryError, Writers
from wiresift.native.log import unpack
from wiresift.protocol import view_configs as configs
from wiresift.protocol.errors import ErrorCode, KafkaError

_OF_A_VIEW = configs.EFFECTIVE_SOURCE, configs.EFFECTIVE_FILTER, configs.FORMAT, configs.LAYOUT


class Resolved(NamedTuple):
    source: Topic
    fetched: Topic
    """The source, or a view that has at least the matches."""
    filter: Filter


async def subscribe(
    bootstrap: str,
    topic: str,
    filter: str = "true",  # noqa: A002
    *,
    start: Literal["latest", "earliest"] | Mapping[int, int] = "latest",
    switch: SwitchPort | None = None,
    format: ValueFormat | None = None,  # noqa: A002
    registry: str | None = None,
    registry_login: tuple[str, str] | None = None,
    tls: ssl.SSLContext | None = None,
    credentials: Credentials | None = None,
    timeout_seconds: float = 30,
) -> AsyncGenerator[Record, None]:
    """Exactly the committed records of a topic or view that match, in each partition's order.

    `start` may give each partition's first offset; the others begin at their earliest. Without
    `switch` everything is fetched. Once begun it outlasts any outage. Every other failure is a
    `SubscriptionError`.
    """
    async with AsyncExitStack() as stack:
        try:
            endpoint = Endpoint(bootstrap, "wiresift-subscriber", tls, credentials, timeout_seconds)
            stack.callback((cluster := Cluster(endpoint)).close)
            writers = Writers(Registry(registry, registry_login) if registry else None)
            plan = await patiently(
                lambda: resolve(cluster, topic, filter, format, writers.registry), timeout_seconds
            )
            positions = await patiently(
                lambda: _positions(cluster, plan.fetched, start), timeout_seconds
            )
            sifter, port = await asyncio.to_thread(Sifter, plan.filter, writers), None
            if plan.filter.format and plan.filter.format.needs_writers:
                if writers.registry is None:
                    raise ValueError(f"The format {plan.filter.format.name} needs a registry")
                stack.callback(asyncio.create_task(writers.run()).cancel)
            if switch and plan.source.id:
                joining = joined(switch, cluster, plan.source.id, plan.filter)
                port = await stack.enter_async_context(joining)
            reader = Reader(cluster, plan.fetched, sifter, positions, port)
            stack.push_async_callback(reader.close)
            tests = plan.filter.windows
            windowed = tests and Windowed(cluster, plan.source, tests, sifter)
            while True:
                for matches in await reader.next():
                    data = await windowed.passing(matches) if windowed else matches.batches
                    for fields in unpack(data, matches.start):
                        yield Record(matches.partition, *fields)
        except KafkaError as error:
            raise SubscriptionError(str(error), int(error.code)) from None
        except (ValueError, RegistryError) as error:
            raise SubscriptionError(str(error)) from None


async def resolve(
    cluster: Cluster, name: str, text: str, format_: ValueFormat | None, registry: Registry | None
) -> Resolved:
    named = await cluster.topic(name)
    try:
        view = await cluster.configs(name, _OF_A_VIEW)
    except KafkaError as error:
        if error.code != ErrorCode.TOPIC_AUTHORIZATION_FAILED:
            raise
        view = {}  # Fetching is right for a view too, and the switch knows only sources.
    if configs.EFFECTIVE_SOURCE not in view:

        def own() -> Filter:
            given = format_ or ValueFormat(configs.DEFAULT_FORMAT)
            choice = Choice(given.name, given.schema, given.subject, given.message)
            return Filter.parse(text, choose(choice, name, registry))

        return Resolved(named, named, await asyncio.to_thread(own))
    if format_ is not None:
        raise ValueError(f"{name!r} is a view, and has its own format: leave it out")

    def combined() -> Filter:
        form = format_of(view[configs.FORMAT], view.get(configs.LAYOUT, ""))
        return Filter.parse(view[configs.EFFECTIVE_FILTER], form) & Filter.parse(text, form)

    filter_ = await asyncio.to_thread(combined)
    source = await cluster.topic(view[configs.EFFECTIVE_SOURCE])
    return Resolved(source, source if filter_.windows else named, filter_)


async def _positions(
    cluster: Cluster, topic: Topic, start: str | Mapping[int, int]
) -> dict[int, int]:
    indexes = range(len(topic.leaders))
    if isinstance(start, str) and start not in ("latest", "earliest"):
        raise ValueError(f'start is "latest", "earliest" or offsets by partition, not {start!r}')
    given = {} if isinstance(start, str) else dict(start)
    for index, offset in given.items():
        if index not in indexes or offset < 0:
            raise ValueError(f"{topic.name!r} has no offset {offset} in a partition {index}")
    time = LATEST if start == "latest" else EARLIEST
    return await cluster.offsets(topic, {n: time for n in indexes if n not in given}) | given

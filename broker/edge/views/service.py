"""What the handlers of view requests share."""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from wiresift.broker.edge.addresses import Addresses
from wiresift.broker.edge.client import Client
from wiresift.broker.edge.directory import Directory
from wiresift.broker.edge.matching import Matching
from wiresift.broker.edge.views.store import Record, Store, Stored
from wiresift.broker.edge.views.upkeep import Upkeep
from wiresift.broker.limits import Limits
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.topics import TopicState
from wiresift.protocol.errors import ErrorCode


class Named(NamedTuple):
    """A view as one client sees it."""

    view: Stored
    backing: TopicState
    source: TopicState | ErrorCode


@dataclass(eq=False)
class Views:
    cluster: Cluster
    store: Store
    upkeep: Upkeep
    directory: Directory
    matching: Matching
    addresses: Addresses
    limits: Limits
    details: dict[str, Callable[[Record], Awaitable[str | None]]] = field(default_factory=dict)
    """Read-only configs of views, which DescribeConfigs gives when they are asked for."""

    async def among(self, client: Client, names: Collection[str]) -> dict[str, Named | ErrorCode]:
        """Those that are views, or may be. One that the client may not describe is an error."""
        store, views = self.store, dict[str, Named | ErrorCode]()
        found = await client.describe(names) if names else {}
        await store.see([each.id for each in found.values() if isinstance(each, TopicState)])
        backings = {}
        for name in names:
            if not isinstance(state := found[name], TopicState):
                if name in store.names:
                    views[name] = state
            elif isinstance(view := store.find(name, state.id), Stored):
                backings[name] = view, state
            elif view is not None:
                views[name] = view
        keys = {view.record.source_id.bytes for view, _ in backings.values()}
        sources = await client.describe(keys) if keys else {}
        for name, (view, state) in backings.items():
            source = sources[view.record.source_id.bytes]
            if source == ErrorCode.UNKNOWN_TOPIC_ID:
                source = ErrorCode.LEADER_NOT_AVAILABLE
            views[name] = Named(view, state, source)
        return views

"""A one-node broker: its parts, started and stopped together."""

from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager

from wiresift.broker.dispatch import Dispatcher
from wiresift.broker.fetch.fetcher import Fetches
from wiresift.broker.fetch.source import PartitionSource
from wiresift.broker.gateway import Gateway
from wiresift.broker.groups.lag import GroupLag
from wiresift.broker.groups.service import GroupService
from wiresift.broker.log import LogStore
from wiresift.broker.registry import all_apis
from wiresift.broker.security.gate import Security
from wiresift.broker.session import Session
from wiresift.broker.topics.catalog import Catalog, recover_logs
from wiresift.broker.topics.metrics import TopicMetrics
from wiresift.broker.topics.model import Topic, View, check_partition
from wiresift.broker.transactions.service import TransactionService
from wiresift.broker.views.bindings import load_bindings
from wiresift.broker.views.declared import make_declared
from wiresift.broker.views.service import ViewService
from wiresift.protocol.address import Address

_MEASURED_PARTITIONS = 8


class Broker:
    def __init__(self, gateway: Gateway, store: LogStore) -> None:
        self.gateway = gateway
        self.settings = settings = gateway.settings
        self.registry = registry = gateway.registry
        self.store = store
        self.security = Security(settings.security, store.journal("security"), registry)
        self.catalog = Catalog(store, settings.limits)
        self.topic_metrics = TopicMetrics(self.catalog, registry)
        self.checking = ThreadPoolExecutor(2, "wiresift-produce")
        """Checks the produced batches that would hold up the event loop."""
        self.coding = ThreadPoolExecutor(2, "wiresift-coding")
        """Decodes and encodes the messages that would."""
        self.fetches = Fetches(gateway)
        self.views = ViewService(self.catalog, gateway)
        self.groups = GroupService(
            settings.groups, store.journal("groups"), self.catalog.identify, registry
        )
        limit = settings.limits.max_labelled_series
        registry.register(GroupLag(self.groups.coordinator, self.catalog, limit))
        self.fetches.views.record_bytes = self._record_bytes
        self.transactions = TransactionService(
            settings.transactions, store, self.groups.end_transaction, registry
        )
        self.view_details: dict[str, Callable[[View], Awaitable[str | None]]] = {}
        """Read-only configs of views, which DescribeConfigs gives when they are asked for."""

    def _record_bytes(self, view: str) -> float | None:
        if (entry := self.catalog.find(view)) is None:
            return None
        logs = (entry.source if isinstance(entry, View) else entry).logs[:_MEASURED_PARTITIONS]
        records = sum(log.end_offset - log.start_offset for log in logs)
        return sum(log.size_bytes for log in logs) / records if records else None

    def advertised(self, session: Session) -> Address:
        return self.gateway.advertised(session)

    def source(self, entry: Topic | View, partition: int, session: Session) -> PartitionSource:
        check_partition(entry, partition)
        if isinstance(entry, View):
            return self.views.source(entry, entry.source, partition)
        bindings = self.views.bindings
        if entry.name in bindings and (binding := bindings.find(entry.name, session)):
            return self.views.source(binding, entry, partition)
        return entry.sources[partition]


@asynccontextmanager
async def open_broker(gateway: Gateway) -> AsyncIterator[Broker]:
    """Opens the data directory and serves it on the gateway's address."""
    all_apis()
    async with AsyncExitStack() as stack:
        store = LogStore(gateway.settings.data_dir, gateway.settings.log, gateway.registry)
        stack.push_async_callback(store.close)
        await recover_logs(store)
        broker = Broker(gateway, store)
        stack.push_async_callback(broker.catalog.close)
        stack.push_async_callback(broker.views.close)
        stack.callback(broker.checking.shutdown, cancel_futures=True)
        stack.callback(broker.coding.shutdown, cancel_futures=True)
        broker.views.bindings = await load_bindings(gateway, broker.views.parsing)
        await make_declared(gateway, broker.views.parsing, broker.catalog)
        store.start()
        await broker.groups.start()
        stack.push_async_callback(broker.groups.close)
        await broker.transactions.start(broker.groups.pending_producers())
        stack.push_async_callback(broker.transactions.close)
        await gateway.listen(lambda session: Dispatcher(broker, session), broker.security.tls)
        stack.push_async_callback(gateway.connections.close)
        yield broker

"""What one client may fetch. The upstream is asked on the client's own connection.

So the gateway needs to know neither who the client is nor how the upstream decides, and what is
cached or came by the switch is under the same rule as the rest.
"""

import asyncio
from collections.abc import Iterable

from wiresift.broker.edge.client import Client
from wiresift.broker.edge.directory import Directory, Entry
from wiresift.broker.security.acl import Operation
from wiresift.broker.upstream.topics import TopicState
from wiresift.broker.views.bindings import Bindings
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fetch import Wanted
from wiresift.protocol.fields import TopicKey


class Rights:
    def __init__(
        self, client: Client, directory: Directory, bindings: Bindings, seconds: float
    ) -> None:
        self._client = client
        self._directory = directory
        self._bindings = bindings
        self._seconds = seconds
        self._loop = asyncio.get_running_loop()
        self._granted: dict[TopicKey, Entry] = {}
        self._refused: dict[TopicKey, ErrorCode] = {}
        # A fetch session reads topics that its requests no longer name.
        self._used: set[TopicKey] = set()
        self._lacking: set[TopicKey] = set()
        self._expires_at = 0.0

    def due(self, wanted: Iterable[Wanted]) -> set[TopicKey]:
        """The topics to `check` before a fetch is answered."""
        keys, self._lacking = self._lacking, set()
        if (now := self._loop.time()) >= self._expires_at:
            keys |= self._used
            self._granted, self._used, self._expires_at = {}, set(), now + self._seconds
        for each in wanted:
            entry = self._granted.get(each.topic)
            if entry is None or not entry.has(each.partition):
                keys.add(each.topic)
        return keys

    def forget(self) -> None:
        """The client may be someone else from now on."""
        self._expires_at = 0.0

    async def check(self, keys: set[TopicKey]) -> None:
        self._refused = {}
        for key in keys:
            self._granted.pop(key, None)
        states = await self._readable(keys)
        found = ((s.id, self._bindings.find(s.name, self._client.session)) for s in states.values())
        bound = {topic_id: binding for topic_id, binding in found if binding}
        opened = await self._directory.open(states.values(), self._client.node, bound)
        guards = {e.guard for e in opened.values() if isinstance(e, Entry) and e.guard}
        sources = await self._readable(guards) if guards else {}
        for key, state in states.items():
            if not isinstance(entry := opened[state.id], Entry):
                self._refused[key] = entry
            elif entry.guard and entry.guard not in sources:
                denied = self._refused[entry.guard] == ErrorCode.TOPIC_AUTHORIZATION_FAILED
                self._refused[key] = (
                    self._refused[entry.guard] if denied else ErrorCode.NOT_LEADER_OR_FOLLOWER
                )
            else:
                self._granted[key] = entry

    def entry(self, key: TopicKey, partition: int) -> Entry:
        entry = self._granted.get(key)
        if entry is not None and entry.has(partition):
            self._used.add(key)
            return entry
        self._lacking.add(key)
        if entry is not None and not entry.closed:
            raise KafkaError(ErrorCode.UNKNOWN_TOPIC_OR_PARTITION)
        raise KafkaError(self._refused.get(key, ErrorCode.NOT_LEADER_OR_FOLLOWER))

    def name_of(self, key: TopicKey) -> str:
        """Of what `entry` has just found."""
        return self._granted[key].name

    async def _readable(self, keys: set[TopicKey] | set[bytes]) -> dict[TopicKey, TopicState]:
        states = {}
        for key, found in (await self._client.describe(keys)).items():
            if found == ErrorCode.INVALID_TOPIC_EXCEPTION:
                self._refused[key] = ErrorCode.UNKNOWN_TOPIC_OR_PARTITION
            elif not isinstance(found, TopicState):
                self._refused[key] = found
            elif Operation.READ in found.operations:
                states[key] = found
            else:
                self._refused[key] = ErrorCode.TOPIC_AUTHORIZATION_FAILED
        return states

"""DeleteTopics: Kafka deletes a view's backing as it does any topic, and the record follows."""

from contextlib import suppress

from wiresift.broker.edge.client import Call
from wiresift.broker.edge.views.service import Views
from wiresift.protocol.errors import KafkaError
from wiresift.protocol.messages import DeleteTopicsResponse


async def delete_topics(views: Views, call: Call) -> bytes:
    # A view that is made again meanwhile has another record, which must stay.
    before = dict(views.store.by_id)
    reply = await call.untouched()
    response = await call.decoded(DeleteTopicsResponse, reply)
    names = {result.name for result in response.responses if result.name and not result.error_code}
    for name in names:
        views.directory.forget(name)
    views.cluster.hurry()
    if records := [view.record for view in before.values() if view.name in names]:
        with suppress(KafkaError):  # The upkeep tries again.
            await views.store.delete(*records)
    return reply

"""DescribeConfigs: a view shows its definition in place of its backing's configs."""

from contextlib import suppress

from wiresift.broker.apis.describe_configs import as_config
from wiresift.broker.edge.client import Call
from wiresift.broker.edge.views.service import Named, Views
from wiresift.broker.security.acl import Operation
from wiresift.broker.security.disclosure import undisclosed
from wiresift.broker.topics.configs import Entry, Origin, Resource, view_entries
from wiresift.broker.upstream.topics import TopicState
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import DescribeConfigsRequest, DescribeConfigsResponse

Result = DescribeConfigsResponse.DescribeConfigsResult


async def describe_configs(views: Views, call: Call) -> bytes:
    request = await call.request(DescribeConfigsRequest)
    keys = {
        each.resource_name: each.configuration_keys
        for each in request.resources
        if each.resource_type == Resource.TOPIC
    }
    if keys:
        with suppress(KafkaError):
            await views.store.table.catch_up()
    if not (names := keys.keys() & views.store.names.keys()):
        return await call.untouched()
    response = await call.answer(DescribeConfigsResponse)
    found = await views.among(call.client, names)
    for result in response.results:
        name = result.resource_name
        if result.resource_type != Resource.TOPIC or result.error_code or name not in found:
            continue
        if not isinstance(view := found[name], Named):
            result.error_code, result.configs = view, []
            continue
        entries = await _entries(views, view, keys[name] or [])
        result.configs = [
            as_config(entry, Resource.TOPIC, request.include_synonyms)
            for entry in entries
            if not keys[name] or entry.name in (keys[name] or ())
        ] + await _inherited(call, view, keys[name])
    return await call.reply(response)


async def _entries(views: Views, view: Named, keys: list[str]) -> list[Entry]:
    definition, source = view.view.definition, view.source
    if not (isinstance(source, TopicState) and Operation.READ in source.operations):
        return view_entries(undisclosed(definition))
    entries = view_entries(definition, keys)
    for key, detail in views.details.items():
        if key in keys and (value := await detail(view.view.record)) is not None:
            entries.append(Entry(key, value, Origin.DEFAULT, read_only=True))
    return entries


async def _inherited(
    call: Call, view: Named, keys: list[str] | None
) -> list[Result.DescribeConfigsResourceResult]:
    """Tools expect every topic to have these, and the source's do govern the view."""
    if isinstance(view.source, ErrorCode):
        return []
    resource = DescribeConfigsRequest.DescribeConfigsResource(
        resource_type=Resource.TOPIC, resource_name=view.source.name, configuration_keys=keys
    )
    request = DescribeConfigsRequest(resources=[resource])
    configs = (await call.forward(request, DescribeConfigsResponse)).results[0].configs
    for config in configs:
        config.read_only, config.is_default, config.config_source = True, True, Origin.DEFAULT
    return configs

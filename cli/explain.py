"""What `wiresift view explain` says: rows of a title and a text. Each raises `ViewError`."""

from collections.abc import Iterator
from contextlib import closing

from wiresift.cli.connection import Connection
from wiresift.cli.trial import findings, recent
from wiresift.clients import ValueFormat, View, ViewAdmin, ViewError
from wiresift.clients.cluster import Cluster
from wiresift.clients.endpoint import Endpoint
from wiresift.clients.subscription import resolve
from wiresift.filters.errors import FilterError
from wiresift.filters.filter import Filter
from wiresift.native import MissingSchemaError
from wiresift.protocol.errors import KafkaError
from wiresift.protocol.view_configs import SAMPLER_CLIENT_ID

_TIMEOUT_SECONDS = 30

Rows = list[tuple[str, ...]]


def definition(view: View) -> Rows:
    rows: Rows = [("Name:", view.name), ("Source:", view.source)]
    rows.append(("Filter:", view.filter))
    if view.effective_source != view.source:
        rows.append(("Effective source:", view.effective_source))
        rows.append(("Effective filter:", view.effective_filter))
    dormant = f"none: the view is dormant until there is a topic {view.effective_source}"
    return [*rows, ("Format:", view.format), ("Partitions:", str(view.partitions or dormant))]


async def of_a_view(connection: Connection, name: str, records: int) -> Rows:
    servers, tls, credentials = connection
    async with ViewAdmin(servers, tls=tls, credentials=credentials) as admin:
        view = await admin.describe(name)
    rows = definition(view)
    try:
        rows += _fields(Filter.parse(view.effective_filter))
    except FilterError:
        rows.append(("Fields:", "unknown: the gateway has another version of the language"))
    first, *rest = (view.placement or "on the host: this gateway controls no switch").splitlines()
    rows += [("Matched:", first), *(("", line) for line in rest)]
    try:
        return rows + (await _try(connection, name, "true", None, records))[1]
    except ViewError as error:
        return [*rows, ("Tried:", f"on nothing: {error}")]


async def of_a_filter(
    connection: Connection, source: str, text: str, form: ValueFormat | None, records: int
) -> Rows:
    filter_, found = await _try(connection, source, text, form, records)
    return [("Source:", source), ("Filter:", text), *_fields(filter_), *found]


async def _try(
    connection: Connection, name: str, text: str, form: ValueFormat | None, records: int
) -> tuple[Filter, Rows]:
    servers, tls, credentials = connection
    try:
        endpoint = Endpoint(servers, SAMPLER_CLIENT_ID, tls, credentials, _TIMEOUT_SECONDS)
        with closing(Cluster(endpoint)) as cluster:
            source, _, filter_ = await resolve(cluster, name, text, form, None)
            if not records:
                return filter_, []
            return filter_, list(findings(filter_, await recent(cluster, source, records)))
    except MissingSchemaError:
        raise ViewError("the records' schemas are in a registry, which only gateways ask") from None
    except (KafkaError, ValueError) as error:
        raise ViewError(str(error)) from None


def _fields(filter_: Filter) -> Iterator[tuple[str, str]]:
    yield "Fields:", ", ".join(map(str, filter_.fields)) or "none"
    if filter_.windows:
        yield "Windows:", ", ".join(map(str, filter_.windows.fields))
    if filter_.unsatisfiable or filter_.everything:
        yield "Note:", f"{'every' if filter_.everything else 'no'} record matches"

"""ApiVersions: the upstream's ranges, narrowed where the gateway must read the messages."""

from wiresift.broker.apis.api_versions import unsupported_version
from wiresift.broker.edge.client import Call
from wiresift.broker.features import own_features
from wiresift.protocol import fetch, messages, share
from wiresift.protocol.messages import ApiVersionsRequest, ApiVersionsResponse

_READ = (
    messages.AlterConfigsRequest,
    messages.ApiVersionsRequest,
    messages.CreatePartitionsRequest,
    messages.CreateTopicsRequest,
    messages.DeleteRecordsRequest,
    messages.DeleteTopicsRequest,
    messages.DescribeClusterRequest,
    messages.DescribeConfigsRequest,
    messages.DescribeTopicPartitionsRequest,
    messages.FindCoordinatorRequest,
    messages.IncrementalAlterConfigsRequest,
    messages.ListOffsetsRequest,
    messages.MetadataRequest,
    messages.OffsetForLeaderEpochRequest,
    messages.ProduceRequest,
)
RANGES: dict[int, tuple[int, int]] = {
    **{kind.API_KEY: (0, kind.max_version) for kind in _READ},
    messages.FetchRequest.API_KEY: fetch.VERSIONS,
    share.SHARE_FETCH: share.VERSIONS,
    share.SHARE_ACKNOWLEDGE: share.VERSIONS,
}
"""Any other API passes in any version, a future one too."""
_ERROR_CODE = slice(8, 10)


async def api_versions(call: Call) -> bytes:
    session = call.client.session
    if not 0 <= call.version <= ApiVersionsRequest.max_version:
        return unsupported_version(call.header)
    if call.version >= 3:
        hello = await call.request(ApiVersionsRequest)
        session.software_name = hello.client_software_name or ""
        session.software_version = hello.client_software_version or ""
    reply = await call.untouched()
    if any(reply[_ERROR_CODE]):  # A refusal may be in the format of v0, whatever was asked for.
        return reply
    response = await call.decoded(ApiVersionsResponse, reply)
    for api in response.api_keys:
        low, high = RANGES.get(api.api_key, (api.min_version, api.max_version))
        api.min_version, api.max_version = max(api.min_version, low), min(api.max_version, high)
    response.api_keys = [api for api in response.api_keys if api.min_version <= api.max_version]
    theirs = {feature.name: feature for feature in response.supported_features or ()}
    ours = {feature.name: feature for feature in own_features(session)}
    response.supported_features = list((ours | theirs).values())
    return await call.reply(response)

"""ApiVersions: which APIs are served, and which client is asking."""

import re

from wiresift.broker.context import Context
from wiresift.broker.features import own_features
from wiresift.broker.registry import all_apis, api
from wiresift.protocol.errors import ErrorCode
from wiresift.protocol.frames import API_VERSIONS_KEY, RequestHeader, encode_response
from wiresift.protocol.messages import ApiVersionsRequest, ApiVersionsResponse

VERSIONS = (0, 4)
_SOFTWARE = re.compile(r"[a-zA-Z0-9](?:[a-zA-Z0-9.-]*[a-zA-Z0-9])?")


@api(ApiVersionsRequest, versions=VERSIONS)
def api_versions(context: Context, request: ApiVersionsRequest) -> ApiVersionsResponse:
    if context.version >= 3:
        name, version = request.client_software_name, request.client_software_version
        if not (_SOFTWARE.fullmatch(name or "") and _SOFTWARE.fullmatch(version or "")):
            return ApiVersionsResponse(error_code=ErrorCode.INVALID_REQUEST)
        context.session.software_name, context.session.software_version = name, version
    return ApiVersionsResponse(
        api_keys=[_range(it.key, it.min_version, it.max_version) for it in all_apis().values()],
        supported_features=own_features(context.session),
    )


def unsupported_version(header: RequestHeader) -> bytes:
    """Tells a newer client, in the v0 format, which version to try again with."""
    response = ApiVersionsResponse(
        error_code=ErrorCode.UNSUPPORTED_VERSION, api_keys=[_range(API_VERSIONS_KEY, *VERSIONS)]
    )
    return encode_response(response, 0, header.correlation_id)


def _range(key: int, low: int, high: int) -> ApiVersionsResponse.ApiVersion:
    return ApiVersionsResponse.ApiVersion(api_key=key, min_version=low, max_version=high)

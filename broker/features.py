"""How a gateway tells an edge in front of it that it serves views."""

from wiresift.broker.session import Session
from wiresift.protocol.messages import ApiVersionsResponse
from wiresift.protocol.view_configs import VIEWS_FEATURE, WIRESIFT_SOFTWARE


def own_features(session: Session) -> list[ApiVersionsResponse.SupportedFeatureKey]:
    """Kafka's tools would offer to upgrade such a feature, so only Wiresift is shown it."""
    if session.software_name != WIRESIFT_SOFTWARE:
        return []
    return [
        ApiVersionsResponse.SupportedFeatureKey(name=VIEWS_FEATURE, min_version=1, max_version=1)
    ]

"""Bounds on what clients can make the gateway hold."""

from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveFloat, PositiveInt

MIB = 1024 * 1024
OTHERS = "(others)"
"""The label of all that has no series of its own. No topic can have this name."""


class Limits(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    max_request_bytes: PositiveInt = 100 * MIB
    max_connections: PositiveInt = 10_000
    max_buffered_bytes: PositiveInt = 512 * MIB
    """Unanswered requests and unsent replies, over all connections."""
    idle_timeout_seconds: PositiveFloat = 600
    stuck_timeout_seconds: PositiveFloat = 30
    """Takes the place of the idle timeout for large buffers, once half of the bytes are used."""
    login_timeout_seconds: PositiveFloat = 30
    max_fetch_bytes: PositiveInt = 16 * MIB
    max_fetch_session_partitions: NonNegativeInt = 1_000_000
    """Over all fetch sessions. Past it, clients fall back on full fetch requests."""
    max_partitions: PositiveInt = 100_000
    """Over all topics. Views do not count."""
    max_views: PositiveInt = 100_000
    view_cache_bytes: PositiveInt = 128 * MIB
    max_labelled_series: NonNegativeInt = 500
    """Views, and pairs of a group and a topic, that metrics name."""

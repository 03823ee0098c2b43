"""The `[fabric]` section of the settings."""

from pydantic import BaseModel, ConfigDict, Field, SecretStr

from wiresift.protocol.datagram_key import datagram_key


class FabricSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    key: SecretStr | None = Field(default=None, min_length=16)
    """Shared by the origin and its edges, to authenticate datagrams."""
    cache_bytes: int = Field(default=256 << 20, ge=1 << 16)
    """What an edge keeps of the switch's deliveries, and again of the upstream's replies."""
    idle_seconds: float = Field(default=60.0, ge=2)
    """A subscription lapses when nobody has fetched it for this long."""
    session_seconds: float = Field(default=6.0, ge=2, le=1800)
    """The other origins take over from one that Kafka has not heard from for this long."""

    @property
    def datagram_key(self) -> bytes | None:
        return None if self.key is None else datagram_key(self.key.get_secret_value())

"""The `[cluster]` section of the settings: how a gateway reaches its upstream."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from wiresift.broker.security.settings import Identity, MechanismName, Section, UserSettings


class ClusterTls(Section):
    ca_file: Path | None = None
    """Without it, the system's authorities are trusted."""
    own: Identity | None = None
    """Shown on the gateway's own connections."""
    relay: Identity | None = None
    """Shown on behalf of clients. One that does not log in has this certificate's rights."""


class ClusterSasl(UserSettings):
    mechanism: MechanismName = "SCRAM-SHA-512"
    user: str = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_a_token(self) -> Self:
        if "\0" in self.user:
            raise ValueError("a user's name cannot hold a NUL")
        return self


class ClusterSettings(Section):
    tls: ClusterTls | None = None
    sasl: ClusterSasl | None = None
    broker_port_base: int | None = Field(default=None, ge=0, le=65535)
    """Broker N is served on this port plus N. With 0, on any free port."""
    replication_factor: int | None = Field(default=None, ge=1, le=32767)
    """Of the gateways' own topics. By default 3, or the number of brokers if that is less."""
    rights_seconds: float = Field(default=5.0, ge=0.1, le=3600)
    """How long a client's right to read is relied on before the cluster is asked again."""

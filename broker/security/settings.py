"""The `[security]` section of the configuration. A subsection that is present is switched on."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PositiveInt,
    SecretStr,
    model_validator,
)

MechanismName = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]


class SecurityError(Exception):
    """The settings name a file that cannot be used. The message has no secret in it."""


def _principal(name: str) -> str:
    if ":" not in name:
        raise ValueError(f"a principal has a type: write User:{name}")
    return name


class Section(BaseModel):
    # A validation error must not repeat a password.
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Identity(Section):
    certificate_file: Path
    """PEM: the certificate, then any intermediates."""
    key_file: Path
    key_password: SecretStr | None = None


class TlsSettings(Identity):
    client_ca_file: Path | None = None
    """Turns on mutual TLS with clients whose certificates these authorities signed."""
    client_certificate: Literal["required", "optional"] = "required"
    principal: Literal["subject", "common_name"] = "subject"

    @model_validator(mode="after")
    def _mutual_needs_authority(self) -> Self:
        for name in ("client_certificate", "principal"):
            if name in self.model_fields_set and self.client_ca_file is None:
                raise ValueError(f"{name} has no effect without client_ca_file")
        return self


class UserSettings(Section):
    password: SecretStr | None = None
    password_file: Path | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.password is None) == (self.password_file is None):
            raise ValueError("give either password or password_file")
        return self


class SaslSettings(Section):
    mechanisms: tuple[MechanismName, ...] = Field(
        default=("SCRAM-SHA-256", "SCRAM-SHA-512"), min_length=1
    )
    users: dict[str, UserSettings] = {}


class AclSettings(Section):
    super_users: tuple[Annotated[str, AfterValidator(_principal)], ...] = ()


class SecuritySettings(Section):
    tls: TlsSettings | None = None
    sasl: SaslSettings | None = None
    acls: AclSettings | None = None
    max_acls: PositiveInt = 100_000
    max_users: PositiveInt = 100_000
    """Of those made through Kafka's API."""

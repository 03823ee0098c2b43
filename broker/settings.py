"""The settings of `wiresift serve`. A flag beats a `WIRESIFT_*` variable, which beats the file."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    StringConstraints,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    NoDecode,
    SettingsConfigDict,
)

from wiresift.broker.fabric_settings import FabricSettings
from wiresift.broker.groups.settings import GroupSettings
from wiresift.broker.limits import Limits
from wiresift.broker.log.settings import LogSettings
from wiresift.broker.registry_settings import RegistrySettings
from wiresift.broker.security.settings import SecuritySettings
from wiresift.broker.transactions.settings import TransactionSettings
from wiresift.broker.upstream.settings import ClusterSettings
from wiresift.protocol.address import EVERY_INTERFACE, Address

PREFIX = "WIRESIFT_"


class SettingsError(Exception):
    """Names the setting or the file that is wrong."""


def _address(value: object) -> Address:
    return value if isinstance(value, Address) else Address.parse(str(value))


def _addresses(value: object) -> tuple[Address, ...]:
    return tuple(map(_address, value if isinstance(value, list | tuple) else str(value).split(",")))


def _reachable(address: Address | None) -> Address | None:
    if address and (address.host in EVERY_INTERFACE or not address.port):
        raise ValueError(f"clients cannot connect to {address}: give the host and port they use")
    return address


def _path(value: object) -> object:
    if not isinstance(value, str | Path):
        return value
    if not str(value).strip() or "\0" in str(value):
        raise ValueError(f"{value!r} is not a path")
    try:
        os.fsencode(value)
    except UnicodeEncodeError:
        raise ValueError(f"this locale cannot spell {value!a}: set LC_ALL=C.UTF-8") from None
    return os.path.expanduser(str(value).strip())  # noqa: PTH111 - pathlib's raises for an unknown user


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


AddressSetting = Annotated[Address, BeforeValidator(_address), NoDecode]
PathSetting = Annotated[Path, BeforeValidator(_path)]


class TopicSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    auto_create: bool = True
    default_partitions: PositiveInt = Field(default=1, le=10_000)
    replication_above_one: Annotated[Literal["warn", "refuse"], BeforeValidator(_lower)] = "warn"


class FilterSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)

    filter: str
    format: str | None = None
    schema_file: PathSetting | None = None
    message: str | None = None


class DeclaredView(FilterSettings):
    source: str = Field(min_length=1)


class ViewSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    gap_marker_client_ids: tuple[str, ...] = ()
    """Patterns for the ids of further clients that are known to hide control batches."""
    declared: dict[str, DeclaredView] = {}


class BindingSettings(FilterSettings):
    """A filter on a topic for some of its consumers, who go on using the topic's name."""

    topic: str = Field(min_length=1)
    principal: str | None = Field(default=None, pattern="^User:.")
    client_id: str | None = None

    @model_validator(mode="after")
    def _names_somebody(self) -> Self:
        if self.principal is None and self.client_id is None:
            raise ValueError("give a principal, a client_id or both")
        return self


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_nested_delimiter="__",
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
    )

    listen: AddressSetting = Address("127.0.0.1", 9092)
    advertise: Annotated[AddressSetting | None, AfterValidator(_reachable), NoDecode] = None
    metrics: AddressSetting = Address("127.0.0.1", 9404)
    data_dir: PathSetting = Path("wiresift-data")
    node_id: NonNegativeInt = Field(default=1, lt=2**31)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        "warning"
    )
    log_format: Annotated[Literal["logfmt", "json"], BeforeValidator(_lower)] = "logfmt"
    upstream: Annotated[tuple[Address, ...], BeforeValidator(_addresses), NoDecode] = ()
    publish: bool = False
    """Be one of the origins that feed the fabric from `upstream`."""
    topology: PathSetting | None = None
    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    """This gateway's host in the topology."""

    topics: TopicSettings = TopicSettings()
    views: ViewSettings = ViewSettings()
    limits: Limits = Limits()
    log: LogSettings = LogSettings()
    groups: GroupSettings = GroupSettings()
    transactions: TransactionSettings = TransactionSettings()
    security: SecuritySettings = SecuritySettings()
    fabric: FabricSettings = FabricSettings()
    cluster: ClusterSettings = ClusterSettings()
    registry: RegistrySettings = RegistrySettings()
    bindings: tuple[BindingSettings, ...] = Field(default=(), max_length=10_000)

    @model_validator(mode="after")
    def _check_fabric(self) -> Self:
        if (self.topology is None) != (self.name is None):
            raise ValueError("topology and name go together: give both or neither")
        if self.publish and not (self.upstream and self.topology):
            raise ValueError("publish feeds a switch from Kafka: give upstream, topology and name")
        return self

"""The settings of `wiresift serve`. A flag beats a `WIRESIFT_*` variable, which beats the file."""

import difflib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails
from pydantic_settings import (
    BaseSettings,
    InitSettingsSource,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)
from pydantic_settings import SettingsError as SourceError

from wiresift.broker.fabric_settings import FabricSettings
from wiresift.broker.groups.settings import GroupSettings
from wiresift.broker.limits import Limits
from wiresift.broker.log.settings import LogSettings
from wiresift.broker.registry_settings import RegistrySettings
from wiresift.broker.security.settings import SecuritySettings
from wiresift.broker.transactions.settings import TransactionSettings
from wiresift.broker.upstream.settings import ClusterSettings
from wiresift.offload.toml_file import TomlError, read_toml
from wiresift.protocol.address import EVERY_INTERFACE, Address

_PREFIX = "WIRESIFT_"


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
    return os.path.expanduser(value)  # noqa: PTH111 - pathlib's raises for an unknown user


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


AddressSetting = Annotated[Address, BeforeValidator(_address), NoDecode]
PathSetting = Annotated[Path, BeforeValidator(_path)]


class TopicSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    auto_create: bool = True
    default_partitions: PositiveInt = Field(default=1, le=10_000)
    replication_above_one: Annotated[Literal["warn", "refuse"], BeforeValidator(_lower)] = "warn"


class ViewSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    gap_marker_client_ids: tuple[str, ...] = ()
    """Patterns for the ids of further clients that are known to hide control batches."""


class BindingSettings(BaseModel):
    """A filter on a topic for some of its consumers, who go on using the topic's name."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)

    topic: str = Field(min_length=1)
    filter: str
    principal: str | None = Field(default=None, pattern="^User:.")
    client_id: str | None = None
    format: str | None = None
    schema_file: PathSetting | None = None
    message: str | None = None

    @model_validator(mode="after")
    def _names_somebody(self) -> Self:
        if self.principal is None and self.client_id is None:
            raise ValueError("give a principal, a client_id or both")
        return self


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=_PREFIX,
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
    upstream: Annotated[tuple[Address, ...], BeforeValidator(_addresses), NoDecode] = ()
    publish: bool = False
    """Be one of the origins that feed the fabric from `upstream`."""
    topology: PathSetting | None = None
    name: str | None = Field(default=None, min_length=1)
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


def load_settings(file: Path | None, flags: Mapping[str, object]) -> Settings:
    """`flags` that are `None` were not given."""
    try:
        from_file = read_toml(file) if file else {}
    except TomlError as error:
        raise SettingsError(str(error)) from None
    if mistakes := [*_misspelt_variables(), *_booleans_for_numbers(from_file, Settings)]:
        raise SettingsError("\n".join(mistakes))
    from_flags = {name: value for name, value in flags.items() if value is not None}

    class Layered(Settings):
        @classmethod
        def settings_customise_sources(
            cls,
            settings_cls: type[BaseSettings],
            init_settings: PydanticBaseSettingsSource,
            env_settings: PydanticBaseSettingsSource,
            dotenv_settings: PydanticBaseSettingsSource,
            file_secret_settings: PydanticBaseSettingsSource,
        ) -> tuple[PydanticBaseSettingsSource, ...]:
            return (
                InitSettingsSource(settings_cls, from_flags),
                env_settings,
                InitSettingsSource(settings_cls, from_file),
            )

    try:
        return Layered()
    except ValidationError as error:
        raise SettingsError("\n".join(map(_explain, error.errors()))) from None
    except SourceError as error:
        raise SettingsError(f"{error}: write a list or a table as JSON") from None


def _explain(error: ErrorDetails) -> str:
    place = ".".join(map(str, error["loc"]))
    if error["type"] != "extra_forbidden":
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "literal_error":
            message += f", not {error['input']!a}"
        elif error["type"] in ("tuple_type", "list_type"):
            message = 'write a list, such as ["a", "b"]'
        return f"setting {place}: {message}" if place else message
    names = setting_names(Settings)
    misplaced = [name for name in names if name.rpartition(".")[2] == error["loc"][-1]]
    likely = misplaced or difflib.get_close_matches(place, names, n=1)
    return f"there is no setting {place}" + (f"; did you mean {likely[0]}?" if likely else "")


def setting_names(model: type[BaseModel], prefix: str = "") -> list[str]:
    names = []
    for name, field in model.model_fields.items():
        names.append(prefix + name)
        if section := _section(field.annotation):
            names += setting_names(section, f"{prefix}{name}.")
    return names


def _section(annotation: object) -> type[BaseModel] | None:
    """The model of a section, also of an optional one."""
    kinds = get_args(annotation) if type(None) in get_args(annotation) else (annotation,)
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def _misspelt_variables() -> Iterator[str]:
    """Others may use the prefix, as Kubernetes does for a service, so only near misses count."""
    known = [name.upper().replace(".", "__") for name in setting_names(Settings)]
    for variable in sorted(os.environ):
        name = variable.upper().removeprefix(_PREFIX)
        if name != variable.upper() and name.partition("__")[0] not in known:
            for meant in difflib.get_close_matches(name, known, n=1, cutoff=0.9):
                yield f"there is no variable {variable}; did you mean {_PREFIX}{meant}?"


def _booleans_for_numbers(
    given: Mapping[str, object], model: type[BaseModel], prefix: str = ""
) -> Iterator[str]:
    """The models take text for numbers, as variables need, and so would take `true` for 1."""
    for name, value in given.items():
        if (field := model.model_fields.get(name)) is None:
            continue
        if isinstance(value, dict) and (section := _section(field.annotation)):
            yield from _booleans_for_numbers(value, section, f"{prefix}{name}.")
        elif isinstance(value, bool) and field.annotation is not bool:
            yield f"setting {prefix}{name}: it does not take true or false"

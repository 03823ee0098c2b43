"""The topology file, which every process of a fabric reads."""

import difflib
import ipaddress
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from wiresift.offload.toml_file import TomlError, place_in, read_toml

PORTS = 64
MAX_HOSTS = 32_768
Policy: TypeAlias = Literal["auto", "memory", "traffic", "mst", "mst++"]
_MOST_ERRORS = 10
_NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$"


class TopologyError(ValueError):
    """The topology does not describe the fabric that was asked for."""


class Address(NamedTuple):
    ip: str
    port: int

    def __str__(self) -> str:
        return f"{self.ip}:{self.port}"


class Port(NamedTuple):
    switch: str
    number: int

    def __str__(self) -> str:
        return f"{self.switch}:{self.number}"


def _split(text: object, example: str, ports: range) -> tuple[str, int]:
    head, _, port = text.rpartition(":") if isinstance(text, str) else ("", "", "")
    if not head.strip() or not re.fullmatch(r"\s*[0-9]{1,9}\s*", port):
        raise ValueError(f'write it like "{example}", not {text!r}')
    if int(port) not in ports:
        raise ValueError(f"port {int(port)} is not between {ports[0]} and {ports[-1]}")
    return head.strip(), int(port)


def _address(text: object) -> Address:
    host, port = _split(text, "127.0.0.1:7000", range(1, 65536))
    try:
        ip = ipaddress.IPv4Address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        raise ValueError(f"{host!r} is not an IPv4 address, which datagrams need") from None
    if ip.is_unspecified or ip.is_multicast:
        raise ValueError(f"{host} is not the address of one machine")
    return Address(str(ip), port)


def _endpoint(text: object) -> str:
    return "{}:{}".format(*_split(text, "127.0.0.1:9559", range(1, 65536)))


def _attachment(text: object) -> Port:
    return Port(*_split(text, "s1:1", range(PORTS)))


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return info.context / path if isinstance(info.context, Path) else path


_Pem = Annotated[Path, AfterValidator(_beside_the_file)]
_PortNumber = Annotated[int, Field(ge=0, le=509)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


class Tls(_Section):
    """PEM files for P4Runtime. The certificates are optional where a side does not need one."""

    ca: _Pem
    switch_certificate: _Pem | None = None
    switch_key: _Pem | None = None
    controller_certificate: _Pem | None = None
    controller_key: _Pem | None = None

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        for side in ("switch", "controller"):
            if (getattr(self, f"{side}_certificate") is None) != (
                getattr(self, f"{side}_key") is None
            ):
                raise ValueError(f"{side}_certificate and {side}_key go together")
        return self


class Switch(_Section):
    p4runtime: Annotated[str, BeforeValidator(_endpoint)]
    data: Annotated[Address, BeforeValidator(_address)]
    device_id: int = Field(1, ge=0, lt=2**64)
    table_size: int | None = Field(None, ge=1, le=1_000_000)
    multicast_groups: int = Field(4096, ge=1, le=32767)
    packets_per_second: int = Field(500_000, ge=100)
    burst_packets: int = Field(1024, ge=1, le=65536)
    mtu: int = Field(1500, ge=576, le=65535)
    tier: int | None = Field(None, ge=0)
    tls: Tls | None = None
    data_plane: Literal["user", "ebpf"] = "user"
    interfaces: dict[_PortNumber, Annotated[str, Field(min_length=1, max_length=15)]] = {}
    cpu_port: _PortNumber | None = None
    alarm_ratio: float = Field(4.0, gt=1, le=1e6)
    alarm_interval_seconds: float = Field(1.0, ge=0.01, le=3600)

    @model_validator(mode="after")
    def _check_interfaces(self) -> Self:
        if self.data_plane == "ebpf" and not self.interfaces:
            raise ValueError('the ebpf data plane needs interfaces, such as { 1 = "eth1" }')
        _check_distinct((f"port {port}", name) for port, name in self.interfaces.items())
        if self.cpu_port in self.interfaces:
            raise ValueError(f"cpu_port {self.cpu_port} also has an interface")
        return self


class Host(_Section):
    attach: Annotated[Port, BeforeValidator(_attachment)]
    address: Annotated[Address, BeforeValidator(_address)]
    # Without one, a hardware switch sends to the broadcast address on this host's port alone.
    mac: str = Field("ff:ff:ff:ff:ff:ff", pattern=r"^([0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}$")


class Link(_Section):
    ends: tuple[
        Annotated[Port, BeforeValidator(_attachment)],
        Annotated[Port, BeforeValidator(_attachment)],
    ]


class RoutingSettings(_Section):
    policy: Policy = "auto"
    alpha: float = Field(default=0, ge=0, allow_inf_nan=False)
    tags: Literal["auto", "bloom", "membership", "off"] = "auto"
    max_fill: float = Field(default=0.5, gt=0, le=1)


class Topology(_Section):
    switches: dict[Annotated[str, Field(pattern=_NAME)], Switch] = Field(min_length=1)
    hosts: dict[Annotated[str, Field(pattern=_NAME)], Host] = Field(
        min_length=1, max_length=MAX_HOSTS
    )
    links: tuple[Link, ...] = ()
    routing: RoutingSettings = RoutingSettings()

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        plugs = [(f"hosts.{name}", host.attach) for name, host in self.hosts.items()]
        plugs += [(f"links[{n}]", end) for n, link in enumerate(self.links) for end in link.ends]
        for owner, plug in plugs:
            if plug.switch not in self.switches:
                raise ValueError(f"{owner}: {_unknown('switch', plug.switch, self.switches)}")
            switch = self.switches[plug.switch]
            if switch.interfaces and plug.number not in switch.interfaces:
                raise ValueError(f"{owner}: port {plug.number} of {plug.switch} has no interface")
            if plug.number == switch.cpu_port:
                raise ValueError(f"{owner}: port {plug.number} of {plug.switch} is its cpu_port")
        for n, (a, b) in enumerate(link.ends for link in self.links):
            if a.switch == b.switch:
                raise ValueError(f"links[{n}] joins {a.switch} to itself")
        untiered = [name for name, switch in self.switches.items() if switch.tier is None]
        if 0 < len(untiered) < len(self.switches):
            raise ValueError(f"switches.{untiered[0]} has no tier: give all switches one, or none")
        _check_distinct((owner, str(plug)) for owner, plug in plugs)
        _check_distinct(
            [(f"switches.{name}", str(switch.data)) for name, switch in self.switches.items()]
            + [(f"hosts.{name}", str(host.address)) for name, host in self.hosts.items()]
        )
        return self

    def switch(self, name: str) -> Switch:
        if name not in self.switches:
            raise TopologyError(_unknown("switch", name, self.switches))
        return self.switches[name]

    def host(self, name: str) -> Host:
        if name not in self.hosts:
            raise TopologyError(_unknown("host", name, self.hosts))
        return self.hosts[name]

    def peers(self, switch: str) -> dict[int, Address]:
        """Where the datagrams of each of its ports come from."""
        far = [(host.attach, host.address) for host in self.hosts.values()]
        for a, b in (link.ends for link in self.links):
            far += (a, self.switches[b.switch].data), (b, self.switches[a.switch].data)
        return {port.number: address for port, address in far if port.switch == switch}

    def stream_of(self, host: str) -> int:
        """The number that marks a host's datagrams. The next one marks those on its backup tree."""
        self.host(host)
        return 2 * sorted(self.hosts).index(host)


def load_topology(file: Path) -> Topology:
    try:
        return Topology.model_validate(read_toml(file), context=file.parent)
    except TomlError as error:
        raise TopologyError(str(error)) from None
    except ValidationError as error:
        found = (
            f"{place_in(file, e['loc'])}: {_explain(e)}" for e in error.errors()[:_MOST_ERRORS]
        )
        raise TopologyError("\n".join(found)) from None


def _explain(error: ErrorDetails) -> str:
    place = ".".join(str(step) for step in error["loc"] if step != "[key]")
    if error["type"] == "missing":
        return f"{place} is missing"
    if error["type"] == "extra_forbidden":
        known = [name for model in _Section.__subclasses__() for name in model.model_fields]
        word = str(error["loc"][-1])
        close = difflib.get_close_matches(word.lower(), set(known) - {word}, n=1)
        return f"there is no setting {place}" + (f"; did you mean {close[0]}?" if close else "")
    message = error["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message


def _check_distinct(claims: Iterable[tuple[str, str]]) -> None:
    owners: dict[str, str] = {}
    for owner, place in claims:
        if place in owners:
            raise ValueError(f"{owners[place]} and {owner} both use {place}")
        owners[place] = owner


def _unknown(kind: str, name: str, known: Iterable[str]) -> str:
    names = sorted(known)
    close = difflib.get_close_matches(name, names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(names[:20])}"
    return f"the topology has no {kind} named {name!r}; {hint}"


def read_pem(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise TopologyError(f"cannot read the TLS file {path}: {error.strerror}") from None

"""Where a cluster is and how to log in to it, in the terms that aiokafka takes."""

import os
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from aiokafka.conn import AIOKafkaConnection, create_conn
from aiokafka.errors import KafkaError

from wiresift.protocol.address import Address


@dataclass(frozen=True, slots=True)
class Credentials:
    """A SASL login."""

    user: str
    password: str = field(repr=False)
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-256"


class Endpoint:
    def __init__(
        self,
        bootstrap_servers: str,
        client_id: str,
        tls: ssl.SSLContext | None,
        credentials: Credentials | None,
        timeout_seconds: float,
    ) -> None:
        """Raises `ValueError` for a malformed address."""
        self.addresses = [Address.parse(each) for each in bootstrap_servers.split(",")]
        self.timeout_ms = round(timeout_seconds * 1000)
        self.options: dict[str, Any] = {
            "client_id": client_id,
            "request_timeout_ms": self.timeout_ms,
            "ssl_context": tls,
            "security_protocol": ("SASL_" if credentials else "") + ("SSL" if tls else "PLAINTEXT"),
        }
        if credentials:
            self.options["sasl_mechanism"] = credentials.mechanism
            self.options["sasl_plain_username"] = credentials.user
            self.options["sasl_plain_password"] = credentials.password

    async def connect(self, addresses: Sequence[Address]) -> AIOKafkaConnection:
        """To the first that answers. Raises `ConnectionError`, with each one's cause."""
        failures = []
        for address in addresses:
            try:
                connection: AIOKafkaConnection = await create_conn(*address, **self.options)
            except (OSError, KafkaError) as error:
                failures.append(f"{address}: {cause(error)}")
            else:
                return connection
        raise ConnectionError(f"Cannot connect to {'; '.join(failures)}")


def cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "it timed out"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {getattr(error, 'verify_message', None) or error.reason}"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    if isinstance(error, ConnectionError) or "closed" in str(error):
        return "it closed the connection; check whether it wants TLS or a SASL login"
    return str(error)

"""The options of every command that is a Kafka client."""

import inspect
import os
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from wiresift.cli.failure import fail

if TYPE_CHECKING:
    import ssl

    from wiresift.clients import Credentials

PASSWORD_VARIABLE = "WIRESIFT_SASL_PASSWORD"


class Connection(NamedTuple):
    bootstrap_servers: str
    tls: "ssl.SSLContext | None"
    credentials: "Credentials | None"


class Mechanism(StrEnum):
    PLAIN = "PLAIN"
    SCRAM_SHA_256 = "SCRAM-SHA-256"
    SCRAM_SHA_512 = "SCRAM-SHA-512"


def _option(flag: str, purpose: str, metavar: str | None = None) -> object:
    variable = "WIRESIFT_" + flag.upper().replace("-", "_")
    return typer.Option(
        f"--{flag}", help=purpose, metavar=metavar, envvar=variable, rich_help_panel="Connection"
    )


def _connection(
    bootstrap_server: Annotated[
        str, _option("bootstrap-server", "A gateway.", "HOST:PORT")
    ] = "127.0.0.1:9092",
    tls: Annotated[bool, _option("tls", "Use TLS. Any --tls-* option implies it.")] = False,
    tls_ca_file: Annotated[
        Path | None, _option("tls-ca-file", "Trust these authorities, not the system's.", "FILE")
    ] = None,
    tls_certificate_file: Annotated[
        Path | None, _option("tls-certificate-file", "For mutual TLS.", "FILE")
    ] = None,
    tls_key_file: Annotated[Path | None, _option("tls-key-file", "Its key.", "FILE")] = None,
    sasl_user: Annotated[
        str | None, _option("sasl-user", f"Log in with {PASSWORD_VARIABLE}, or a prompt.", "USER")
    ] = None,
    sasl_mechanism: Annotated[
        Mechanism, _option("sasl-mechanism", "How to log in.")
    ] = Mechanism.SCRAM_SHA_256,
) -> Connection:
    import ssl

    from wiresift.clients import Credentials

    context = credentials = None
    files = [file for file in (tls_ca_file, tls_certificate_file, tls_key_file) if file]
    if tls_key_file and not tls_certificate_file:
        fail("--tls-key-file needs --tls-certificate-file")
    if tls or files:
        try:
            context = ssl.create_default_context(cafile=tls_ca_file)
            if tls_certificate_file:
                context.load_cert_chain(tls_certificate_file, tls_key_file)
        except OSError as error:
            missing = [file for file in files if not file.exists()]
            fail(f"cannot use {' or '.join(map(str, missing or files))}: {error.strerror}")
    if sasl_user is not None:
        if (password := os.environ.get(PASSWORD_VARIABLE)) is None:
            if not sys.stdin.isatty():
                fail(f"--sasl-user needs a password: set {PASSWORD_VARIABLE}")
            password = typer.prompt("Password", hide_input=True, err=True)
        credentials = Credentials(sasl_user, password, sasl_mechanism.value)
    return Connection(bootstrap_server, context, credentials)


def with_connection(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's first parameter, a `Connection`, with the options that make one."""
    added = inspect.signature(_connection).parameters

    def run(**options: Any) -> None:
        import logging

        logging.getLogger("aiokafka").addHandler(logging.NullHandler())
        command(_connection(**{key: options.pop(key) for key in added}), **options)

    parameters = [*inspect.signature(command).parameters.values(), *added.values()][1:]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__doc__ = command.__doc__
    return run

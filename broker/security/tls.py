"""The listener's TLS context, which follows its files when they are replaced."""

import logging
import os
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from asn1crypto.x509 import Certificate
from prometheus_client import CollectorRegistry, Gauge

from wiresift.broker.security.files import read_pem
from wiresift.broker.security.settings import Identity, SecurityError, TlsSettings

log = logging.getLogger(__name__)

RECHECK_SECONDS = 1.0


class ServerTls:
    """Raises `SecurityError` if the files cannot be used. Later, the last good ones stay in use."""

    def __init__(self, settings: TlsSettings, registry: CollectorRegistry | None = None) -> None:
        self._settings = settings
        self._expiry = Gauge(
            "wiresift_tls_certificate_expiry_timestamp_seconds",
            "When the listener's certificate expires.",
            registry=registry,
        )
        self._checked_at = time.monotonic()
        self._stamps = self._file_stamps()
        self.context = self._current = self._load()
        self.context.sni_callback = self._on_hello

    def _on_hello(
        self, connection: ssl.SSLSocket | ssl.SSLObject, _name: str | None, _context: object
    ) -> None:
        """OpenSSL calls this for every handshake, with or without a server name."""
        if (now := time.monotonic()) >= self._checked_at + RECHECK_SECONDS:
            self._checked_at = now
            self._reload_if_changed()
        connection.context = self._current

    def _reload_if_changed(self) -> None:
        if (stamps := self._file_stamps()) == self._stamps:
            return
        self._stamps = stamps
        try:
            self._current = self._load()
        except SecurityError as error:
            log.error("Keeping the former TLS files: %s", error)
        else:
            log.info("Loaded the new TLS files")

    def _file_stamps(self) -> list[tuple[int, int] | None]:
        settings = self._settings
        stamps: list[tuple[int, int] | None] = []
        for path in (settings.certificate_file, settings.key_file, settings.client_ca_file):
            try:
                status = path.stat() if path else None
            except OSError:
                status = None
            stamps.append((status.st_ino, status.st_ctime_ns) if status else None)
        return stamps

    def _load(self) -> ssl.SSLContext:
        settings = self._settings
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        # A resumed session would skip the check of the client's certificate.
        context.options |= ssl.OP_NO_RENEGOTIATION | ssl.OP_NO_TICKET
        context.num_tickets = 0
        chain = read_pem(settings.certificate_file, "security.tls.certificate_file", "CERTIFICATE")
        use_identity(context, chain, settings, "security.tls")
        if settings.client_ca_file is not None:
            trust(context, settings.client_ca_file, "security.tls.client_ca_file")
            required = settings.client_certificate == "required"
            context.verify_mode = ssl.CERT_REQUIRED if required else ssl.CERT_OPTIONAL
        expires_at = Certificate.load(ssl.PEM_cert_to_DER_cert(chain[0])).not_valid_after
        self._expiry.set(expires_at.timestamp())
        if expires_at.timestamp() < time.time():
            log.warning("%s expired on %s", settings.certificate_file, expires_at.date())
        return context


def use_identity(
    context: ssl.SSLContext, chain: list[str], settings: Identity, section: str
) -> None:
    key, *others = read_pem(settings.key_file, f"{section}.key_file", "PRIVATE KEY")
    if others:
        raise SecurityError(f"{section}.key_file: {settings.key_file} has more than one key")
    # Given no password at all, OpenSSL would ask for one on the terminal.
    password = settings.key_password.get_secret_value() if settings.key_password else ""
    try:
        with _nameless_file("".join(chain)) as chain_path, _nameless_file(key) as key_path:
            context.load_cert_chain(chain_path, key_path, password)
    except OSError as error:
        reason = getattr(error, "reason", None)
        if reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            cause = "the key does not belong to the first certificate"
        elif reason and reason.endswith(("TOO_SMALL", "TOO_WEAK")):
            cause = "the key or the signature is too weak"
        elif "ENCRYPTED" in key:
            cause = "the key is encrypted, and key_password is missing or wrong"
        else:
            cause = "one of them is damaged"
        files = f"{settings.certificate_file} with {settings.key_file}"
        raise SecurityError(f"{section}: cannot use {files}: {cause}") from None


@contextmanager
def _nameless_file(pem: str) -> Iterator[str]:
    """The `ssl` module takes these only by path, and no copy of a key should reach a disk."""
    in_memory = hasattr(os, "memfd_create")
    with os.fdopen(os.memfd_create("pem"), "wb") if in_memory else TemporaryFile() as file:
        file.write(pem.encode())
        file.seek(0)
        yield f"/dev/fd/{file.fileno()}"


def trust(context: ssl.SSLContext, path: Path, setting: str) -> None:
    try:
        for certificate in read_pem(path, setting, "CERTIFICATE"):
            context.load_verify_locations(cadata=certificate)
    except ssl.SSLError:
        raise SecurityError(f"{setting}: a certificate in {path} is damaged") from None
    # An intermediate may be trusted without its root, as in Java's trust stores.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN

"""Opens connections to the upstream: with the gateway's own identity, or for a client."""

import asyncio
import ssl
from collections.abc import Sequence

from kafka.net.sasl.scram import ScramClient

from wiresift.broker.security.files import password_of, read_pem
from wiresift.broker.security.settings import Identity
from wiresift.broker.security.tls import trust, use_identity
from wiresift.broker.upstream.peer import Peer
from wiresift.broker.upstream.settings import ClusterSasl, ClusterSettings, ClusterTls
from wiresift.protocol.address import Address
from wiresift.protocol.messages import (
    SaslAuthenticateRequest,
    SaslAuthenticateResponse,
    SaslHandshakeRequest,
    SaslHandshakeResponse,
)

# A broker drops a connection whose login has run out, so it is replaced before that.
_USED_SHARE_OF_LOGIN = 0.8


class Dialer:
    """Raises `SecurityError` if the settings name a file that cannot be used."""

    def __init__(self, settings: ClusterSettings) -> None:
        self._sasl = settings.sasl
        self._password = password_of(settings.sasl, "cluster.sasl") if settings.sasl else ""
        tls = settings.tls
        self._own_tls = _context(tls, tls.own, "own") if tls else None
        self._relay_tls = _context(tls, tls.relay, "relay") if tls else None
        self.has_identity = bool(settings.sasl or (tls and tls.own))

    async def for_client(self, addresses: Sequence[Address]) -> Peer:
        """Has none of the gateway's rights. Raises `ConnectionError`."""
        return await _first(addresses, self._relay_tls)

    async def own(self, addresses: Sequence[Address]) -> Peer:
        peer = await _first(addresses, self._own_tls)
        try:
            if self._sasl:
                await _log_in(peer, self._sasl, self._password)
        except BaseException:
            peer.close()
            raise
        return peer


async def _first(addresses: Sequence[Address], tls: ssl.SSLContext | None) -> Peer:
    failures = []
    for address in addresses:
        try:
            return await Peer.connect(address, tls)
        except ConnectionError as error:
            failures.append(str(error))
    # The order of trying rotates, and a problem is logged anew whenever its text changes.
    raise ConnectionError(f"cannot reach the upstream broker at {', '.join(sorted(failures))}")


def _context(settings: ClusterTls, identity: Identity | None, name: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if settings.ca_file is None:
        context.load_default_certs()
    else:
        trust(context, settings.ca_file, "cluster.tls.ca_file")
    if identity is not None:
        section = f"cluster.tls.{name}"
        chain = read_pem(identity.certificate_file, f"{section}.certificate_file", "CERTIFICATE")
        use_identity(context, chain, identity, section)
    return context


async def _log_in(peer: Peer, settings: ClusterSasl, password: str) -> None:
    loop = asyncio.get_running_loop()

    async def send(token: bytes) -> bytes:
        began = loop.time()
        request = SaslAuthenticateRequest(auth_bytes=token)
        reply = await peer.call(request, 1, SaslAuthenticateResponse)
        if reply.error_code:
            raise ConnectionError(f"the upstream refuses the login of {settings.user!r}")
        if reply.session_lifetime_ms:
            peer.expires_at = began + _USED_SHARE_OF_LOGIN * reply.session_lifetime_ms / 1000
        return bytes(reply.auth_bytes)

    hello = SaslHandshakeRequest(mechanism=settings.mechanism)
    if (offer := await peer.call(hello, 1, SaslHandshakeResponse)).error_code:
        offered = ", ".join(offer.mechanisms) or "no login"
        raise ConnectionError(f"the upstream offers {offered}, not {settings.mechanism}")
    if settings.mechanism == "PLAIN":
        await send(f"\0{settings.user}\0{password}".encode())
        return
    user = settings.user.replace("=", "=3D").replace(",", "=2C")
    scram = ScramClient(user, password, settings.mechanism)
    try:
        challenge = await send(scram.first_message())
        await asyncio.to_thread(scram.process_server_first_message, challenge)
        scram.process_server_final_message(await send(scram.final_message()))
    except (ValueError, KeyError):
        raise ConnectionError("the upstream did not prove that it knows the password") from None

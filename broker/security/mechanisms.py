"""The server's side of SASL PLAIN (RFC 4616) and SCRAM (RFC 5802), a token at a time."""

import asyncio
import re
import secrets
from base64 import b64decode, b64encode
from concurrent.futures import Executor
from typing import Protocol

from wiresift.broker.security.credentials import Credential, Scram
from wiresift.broker.security.users import Users

# No channel binding ("p="), as in Kafka. Extensions, such as a delegation token's, are passed over.
_CLIENT_FIRST = re.compile(
    r"(?P<header>[ny],(?:a=(?P<acts_as>[^,]+))?,)"
    r"(?P<bare>n=(?P<name>[^,]+),r=(?P<nonce>[!-+\--~]+)(?:,[^,]+)*)"
)
_CLIENT_FINAL = re.compile(
    r"(?P<signed>c=(?P<header>[^,]+),r=(?P<nonce>[^,]+)(?:,[^,]+)*),p=(?P<proof>[^,]+)"
)


class LoginError(Exception):
    """The reason is for our log. The client is never told whether the user exists."""


class Exchange(Protocol):
    user: str | None
    """Set once the client has proved who it is."""

    async def step(self, token: bytes) -> bytes:
        """Answers a token, or raises `LoginError`."""


class PlainExchange:
    def __init__(self, users: Users, hashing: Executor) -> None:
        self.user: str | None = None
        self._users = users
        self._hashing = hashing

    async def step(self, token: bytes) -> bytes:
        try:
            acts_as, name, password = token.decode().split("\0")
        except ValueError:
            raise LoginError("malformed token") from None
        if acts_as not in ("", name):
            raise LoginError("a user cannot act as another")
        known = self._users.credentials(name)
        credential = self._users.for_login(name, min(known, default=Scram.SHA_256))
        loop = asyncio.get_running_loop()
        proved = await loop.run_in_executor(self._hashing, credential.accepts, password.encode())
        self.user = _conclude(self._users, name, credential, proved)
        return b""


class ScramExchange:
    """Written out because SCRAM libraries apply SASLprep and refuse what Kafka's clients send."""

    def __init__(self, users: Users, scram: Scram) -> None:
        self.user: str | None = None
        self._users = users
        self._scram = scram
        self._nonce = secrets.token_hex(16)
        self._opened: tuple[re.Match[str], Credential, str] | None = None

    async def step(self, token: bytes) -> bytes:
        try:
            message = token.decode()
            answer = self._verify(message, *self._opened) if self._opened else self._open(message)
        except ValueError:
            raise LoginError("malformed token") from None
        return answer.encode()

    def _open(self, message: str) -> str:
        if (first := _CLIENT_FIRST.fullmatch(message)) is None:
            raise LoginError("malformed token")
        if first["acts_as"] not in (None, first["name"]):
            raise LoginError("a user cannot act as another")
        credential = self._users.for_login(_unescape(first["name"]), self._scram)
        salt = b64encode(credential.salt).decode()
        challenge = f"r={first['nonce']}{self._nonce},s={salt},i={credential.iterations}"
        self._opened = first, credential, challenge
        return challenge

    def _verify(
        self, message: str, first: re.Match[str], credential: Credential, challenge: str
    ) -> str:
        final = _CLIENT_FINAL.fullmatch(message)
        if final is None or b64decode(final["header"], validate=True) != first["header"].encode():
            raise LoginError("malformed token")
        # librdkafka before 2.6.1 repeats its own nonce in front of the agreed one. Ours is still
        # in it, and under the proof, so a replay fails all the same.
        agreed = first["nonce"] + self._nonce
        if final["nonce"] not in (agreed, first["nonce"] + agreed):
            raise LoginError("the nonce is not this conversation's")
        conversation = f"{first['bare']},{challenge},{final['signed']}".encode()
        proved = credential.accepts_proof(conversation, b64decode(final["proof"], validate=True))
        self.user = _conclude(self._users, _unescape(first["name"]), credential, proved)
        return "v=" + b64encode(credential.sign(conversation)).decode()


def _unescape(name: str) -> str:
    return name.replace("=2C", ",").replace("=3D", "=")


def _conclude(users: Users, name: str, credential: Credential, proved: bool) -> str:
    """The credential is looked up again, since it may have been withdrawn meanwhile."""
    known = users.credentials(name)
    if proved and known.get(credential.scram) is credential:
        return name
    # What is not a user's name may be a password typed in the wrong place.
    raise LoginError(f"wrong credentials for {name!r}" if known else "unknown user")


def claimed_user(mechanism: str, first_token: bytes) -> str | None:
    """Whom a client says it is, where the mechanism shows that. Nothing is checked."""
    text = first_token.decode(errors="replace")
    if mechanism == "PLAIN" and text.count("\0") == 2:
        return text.split("\0")[1]
    if mechanism.startswith("SCRAM-") and (found := re.match("[^,]*,[^,]*,n=([^,]*)", text)):
        return found[1].replace("=2C", ",").replace("=3D", "=")
    return None

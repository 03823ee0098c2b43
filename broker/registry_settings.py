"""The `[registry]` section of the settings: a Schema Registry."""

import ssl
from pathlib import Path
from typing import Self

from pydantic import model_validator

from wiresift.broker.security.files import password_of
from wiresift.broker.security.settings import Section, UserSettings
from wiresift.broker.security.tls import trust
from wiresift.filters.formats.registry import Registry


class RegistryLogin(UserSettings):
    user: str


class RegistrySettings(Section):
    url: str | None = None
    login: RegistryLogin | None = None
    ca_file: Path | None = None

    @model_validator(mode="after")
    def _check_url(self) -> Self:
        if self.url is not None:
            Registry(self.url.strip())
        elif self.login or self.ca_file:
            raise ValueError("give its url too")
        return self

    def open(self) -> Registry | None:
        """Raises `SecurityError`."""
        if self.url is None:
            return None
        login = (self.login.user, password_of(self.login, "registry.login")) if self.login else None
        tls = None
        if self.ca_file:
            trust(tls := ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), self.ca_file, "registry.ca_file")
        return Registry(self.url.strip(), login, tls)

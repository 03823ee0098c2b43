"""Wiresift's public Python API."""

from wiresift.clients.endpoint import Credentials
from wiresift.clients.views import View, ViewAdmin, ViewError

__all__ = ["Credentials", "View", "ViewAdmin", "ViewError"]

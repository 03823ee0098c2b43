"""Wiresift's public Python API."""

from typing import TYPE_CHECKING

from wiresift.clients.endpoint import Credentials
from wiresift.clients.options import Record, SubscriptionError, SwitchPort, ValueFormat
from wiresift.clients.views import View, ViewAdmin, ViewError

if TYPE_CHECKING:
    from wiresift.clients.subscription import subscribe

__all__ = [
    "Credentials",
    "Record",
    "SubscriptionError",
    "SwitchPort",
    "ValueFormat",
    "View",
    "ViewAdmin",
    "ViewError",
    "subscribe",
]


def __getattr__(name: str) -> object:
    # It brings the filter compiler with it, which the administration of views can do without.
    if name == "subscribe":
        from wiresift.clients.subscription import subscribe

        return subscribe
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

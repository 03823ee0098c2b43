"""A server's log: one line on standard error for each event, as logfmt or as JSON."""

import json
import logging
import re
from datetime import UTC, datetime

_BARE = re.compile(r"[\w.:+-]+", re.ASCII)


class _Formatter(logging.Formatter):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._as_json = style == "json"

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["error"] = self.formatException(record.exc_info)
        # Escaped either way, so that a client's text can neither forge a line nor steer a terminal.
        if self._as_json:
            return json.dumps(fields)
        return " ".join(
            f"{k}={v if _BARE.fullmatch(v) else json.dumps(v)}" for k, v in fields.items()
        )


def start_logging(level: str, style: str) -> None:
    """Libraries stay at warnings, as some of them log what they send, logins included."""
    (handler := logging.StreamHandler()).setFormatter(_Formatter(style))
    ours = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(level=max(ours, logging.WARNING), handlers=[handler])
    logging.getLogger("wiresift").setLevel(ours)
    logging.captureWarnings(True)

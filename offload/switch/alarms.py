"""Notices when a port's volume leaves its moving average.

A port that falls silent runs no code in the data plane, so this reads its counter on a timer.
"""

from wiresift.offload.volume import Level, Volume

WARM_UP_INTERVALS = 8
LEAST_BYTES_PER_SECOND = 1000
_WEIGHT = 1 / 8
# A feed that has gone quiet must not soon count as normal.
_WEIGHT_WHILE_LOW = 1 / 512


class Average:
    def __init__(self, port: int, ratio: float) -> None:
        self.volume = Volume(port, Level.NORMAL, 0, 0)
        self._ratio = ratio
        self._average = 0.0
        self._intervals = 0

    def observe(self, bytes_per_second: float) -> bool:
        """Returns whether the level has changed."""
        before, level, average = self.volume.level, Level.NORMAL, self._average
        self._intervals += bool(self._intervals or bytes_per_second)
        if self._intervals > WARM_UP_INTERVALS:
            was_busy = before is Level.LOW or average >= LEAST_BYTES_PER_SECOND
            if was_busy and bytes_per_second * self._ratio <= average:
                level = Level.LOW
            elif bytes_per_second > max(average * self._ratio, LEAST_BYTES_PER_SECOND):
                level = Level.HIGH
        weight = max(_WEIGHT, 1 / (self._intervals or 1))
        weight = _WEIGHT_WHILE_LOW if level is Level.LOW else weight
        self._average += weight * (bytes_per_second - average)
        self.volume = Volume(self.volume.port, level, round(bytes_per_second), round(average))
        return level is not before

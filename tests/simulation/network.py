"""Links that lose, repeat, reorder and damage datagrams."""

from collections import Counter


class Cable:
    """Each entry of `weather` is the chance that a datagram meets that fault."""

    FAULTS = ("lose", "duplicate", "reorder", "corrupt")

    def __init__(self, rng):
        self.weather = {}
        self.faults = Counter()
        self._rng = rng
        self._latency_s = rng.uniform(0.0001, 0.002)

    def carry(self, datagrams, process, deliver):
        prompt = datagrams
        if self.weather:
            prompt = []
            for datagram in datagrams:
                if self._strikes("lose"):
                    continue
                if self._strikes("corrupt"):
                    datagram = self._damage(datagram)
                if self._strikes("duplicate"):
                    process.later(self._detour_s(), deliver, [datagram])
                if self._strikes("reorder"):
                    process.later(self._detour_s(), deliver, [datagram])
                else:
                    prompt.append(datagram)
        if prompt:
            process.later(self._latency_s, deliver, prompt)

    def _strikes(self, fault):
        struck = self._rng.random() < self.weather.get(fault, 0)
        self.faults[fault] += struck
        return struck

    def _detour_s(self):
        return self._latency_s + 10 ** self._rng.uniform(-5, 0.3)

    def _damage(self, datagram):
        rng = self._rng
        at = rng.randrange(min(len(datagram), rng.choice([112, 2**16])) or 1)
        if rng.random() < 0.2 or not datagram:
            return datagram[:at]
        return datagram[:at] + bytes([datagram[at] ^ 1 << rng.randrange(8)]) + datagram[at + 1 :]

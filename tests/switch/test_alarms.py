from wiresift.offload.switch.alarms import Average
from wiresift.offload.volume import Level, Volume


def levels(*rates):
    average = Average(1, 4)
    return [(n, average.volume.level) for n, rate in enumerate(rates) if average.observe(rate)]


def test_a_feed_that_starts_late_or_wavers_is_normal():
    assert levels(*[0] * 50, *[5000, 15_000] * 50) == []
    assert levels(*[900, 0, 0, 0] * 50) == []


def test_silence_stays_an_alarm_until_the_feed_returns():
    assert levels(*[1e6] * 20, *[0] * 100_000) == [(20, Level.LOW)]
    assert levels(*[1e6] * 20, *[0] * 60, 1e6) == [(20, Level.LOW), (80, Level.NORMAL)]


def test_a_new_rate_becomes_normal():
    assert levels(*[1e4] * 20, *[1e6] * 20) == [(20, Level.HIGH), (23, Level.NORMAL)]
    assert levels(*[1e6] * 20, *[1e4] * 2000)[1][0] > 1000


def test_the_digest_reads_back():
    assert Volume.decode((volume := Volume(0, Level.HIGH, 2**40, 7)).encode()) == volume

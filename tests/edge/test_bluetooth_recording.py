"""Three hours of a real wrist, from each virtual device through the service, against a replay.

The recording is from Amin et al. 2022, doi:10.13026/kvkb-aj90.
"""

import asyncio
from contextlib import ExitStack
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import stillwatch
from stillwatch_bridge.samples import SECOND_NS, Samples, regular_times
from stillwatch_edge.bluetooth import feed
from stillwatch_models.records import Minute
from tests.support.bluetooth import sensors
from tests.support.bluetooth.bangle import Bangle, Espruino
from tests.support.bluetooth.home import Home, streaming
from tests.support.bluetooth.peripheral import until
from tests.support.days import of_type, replayed
from tests.support.needs import EXAM, shared

ZONE = "America/Chicago"
MINUTES = 180
ABSENCES = [(20.3, 21.1), (70.6, 95.2), (150.5, 150.7)]  # in minutes


@cache
def recording():
    chunks = list(stillwatch.read(shared(EXAM)))
    return np.concatenate([c.t_ns for c in chunks]), np.concatenate([c.xyz for c in chunks])


def measured_by(device):
    """Return the recording as this device's sensor, on its drifting clock, would sample it."""
    t_ns, xyz = recording()
    count = round(MINUTES * 60 * device.rate_hz)
    times = regular_times(int(t_ns[0]), count, device.rate_hz * (1 + device.drift))
    values = xyz[np.searchsorted(t_ns, times)]
    # The recording's steps of 1/64 g hide a sensor's noise, without which a PineTime would fall
    # silent for minutes, and a fast clock leaves the gateway no time to ask why.
    values[::100, 0] += 1 / 1024
    return Samples(times, values, device.rate_hz)


def make(kind, air, stack):
    if kind is Bangle:
        return Bangle(air, stack.enter_context(Espruino()).install())
    if kind is sensors.Movesense:  # its counter wraps after an hour
        return kind(air, (2**32 - 3_600_000) * 10**6, drift=-100e-6)
    return kind(air, sensors.POLAR_2019_NS)


async def live(home, device, samples):
    """Play the samples across the absences, and return those that the gateway can have."""
    edges = [0, *(round(m * 60 * device.rate_hz) for span in ABSENCES for m in span), len(samples)]
    parts = [samples[first:stop] for first, stop in pairwise(edges)]
    async with home.serving():
        for index, part in enumerate(parts):
            if index % 2:
                await device.leave()
            else:
                await device.come_back()
                await streaming(device)
            await device.play(part)
        if isinstance(device, Bangle):
            await home.caught_up(device, len(samples))
        await until(lambda: home.status(device).battery_percent == 77)
    return parts if isinstance(device, Bangle) else parts[::2]


@pytest.mark.parametrize("kind", [sensors.PolarVerity, sensors.Movesense, sensors.PineTime, Bangle])
def test_a_drifting_device_that_comes_and_goes_gives_the_replay(kind, tmp_path, monkeypatch):
    # Spares thousands of disk syncs. A Bangle.js sends at most 46 s ahead of its acknowledgements.
    monkeypatch.setattr(feed, "_GATHER_NS", (10 if kind is Bangle else 30) * SECOND_NS)
    home = Home(tmp_path, monkeypatch, int(recording()[0][0]) - SECOND_NS)
    with ExitStack() as stack:
        device = home.enrol(make(kind, home.air, stack), ZONE)
        sent = asyncio.run(live(home, device, measured_by(device)))

    stored = of_type(Minute, home.records(device))
    expected = of_type(Minute, replayed(*sent, tz=ZONE))
    assert [(m.start, m.context) for m in stored] == [(m.start, m.context) for m in expected]
    assert {"quiet", "active"} <= {minute.context for minute in stored}
    pairs = zip(stored, expected, strict=True)
    risk_errors = np.abs([ours.risk - true.risk for ours, true in pairs if true.risk is not None])
    t_ns, true_ns = home.samples(device)[0], np.concatenate([part.t_ns for part in sent])
    print(kind.__name__, "risk", np.percentile(risk_errors, [50, 95, 99, 100]))
    assert np.percentile(risk_errors, 95) < 0.01
    if kind is sensors.PineTime:
        # With no stamps, a reading that the radio delayed is a reading taken late.
        assert len(t_ns) == pytest.approx(len(true_ns), rel=0.001)
        assert np.count_nonzero(risk_errors > 0.05) <= 2
    else:
        time_errors_ms = np.abs(t_ns - true_ns[: len(t_ns)]) / 1e6
        print(kind.__name__, "time, ms", np.percentile(time_errors_ms, [50, 99, 100]))
        assert len(true_ns) - len(t_ns) <= (36 if kind is Bangle else 0)  # still on the watch
        assert time_errors_ms.max() < 100  # uncorrected, the drift would come to 1080
        assert risk_errors.max() < 0.02

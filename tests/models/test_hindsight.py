from itertools import groupby

import numpy as np
import pytest

from stillwatch import Day, Minute, Pipeline, Samples, Slot
from tests.support.days import of_type, replayed, simulated


def spells(start, *plan, tz="UTC"):
    """Return the contexts in turn, each with its minutes."""
    minutes = of_type(Minute, replayed(simulated(start, *plan, rate_hz=10), tz=tz))
    return [(context, len(list(run))) for context, run in groupby(m.context for m in minutes)]


def test_a_night_is_sleep_from_bedtime_and_the_morning_is_not():
    plan = ("calm", 30), ("asleep", 300), ("walking", 10), ("calm", 20)
    found = spells("2026-03-02T20:00:00-05:00", *plan, tz="America/New_York")
    assert [context for context, _ in found] == ["quiet", "sleep", "active", "quiet"]
    assert found[1][1] == pytest.approx(300, abs=5)


def test_sitting_as_still_as_a_sleeper_by_day_is_quiet():
    assert spells("2026-03-02T09:00:00Z", ("asleep", 180)) == [("quiet", 180)]


def test_a_still_lesson_is_not_joined_to_the_night_before():
    found = spells("2026-03-02T04:00:00Z", ("asleep", 200), ("calm", 20), ("asleep", 60))
    assert [context for context, _ in found] == ["sleep", "quiet"]
    assert found[1][1] == pytest.approx(80, abs=5)


@pytest.mark.parametrize("start", ["2026-03-02T11:00:00Z", "2026-03-02T23:00:00Z"])
@pytest.mark.parametrize("minutes", [70, 200])
def test_a_device_on_a_table_is_not_worn_from_the_moment_it_was_put_down(start, minutes):
    found = spells(start, ("calm", 10), ("off_wrist", minutes), ("calm", 10))
    assert [context for context, _ in found] == ["quiet", "not_worn", "quiet"]
    assert found[1][1] == pytest.approx(minutes, abs=1)


def test_a_bump_does_not_make_a_device_worn():
    plan = ("off_wrist", 65), ("restless", 1), ("off_wrist", 65)
    assert spells("2026-03-02T11:00:00Z", *plan) == [("not_worn", 131)]


def test_a_motionless_hour_of_deep_sleep_is_still_sleep():
    plan = ("asleep", 60), ("off_wrist", 75), ("asleep", 60)
    assert spells("2026-03-02T23:00:00Z", *plan) == [("sleep", 195)]


@pytest.mark.parametrize("noise_g", [0, 0.01])
def test_non_wear_is_found_through_a_sensors_noise(noise_g):
    t_ns = simulated("2026-03-02T11:00:00Z", ("off_wrist", 62), rate_hz=50).t_ns
    xyz = np.random.default_rng(0).normal([0.6, 0, 0.8], noise_g, (len(t_ns), 3))
    assert {m.context for m in of_type(Minute, replayed(Samples(t_ns, xyz, 50)))} == {"not_worn"}


def test_a_minute_comes_at_once_and_is_corrected_with_its_slot_and_day():
    records = Pipeline().push(simulated("2026-03-02T11:00:00Z", ("off_wrist", 60), rate_hz=10))
    for kind in (Minute, Slot):
        versions = [r for r in records if r.key == of_type(kind, records)[0].key]
        assert [version.context for version in versions] == ["quiet", "not_worn"]
        assert versions[1].risk is None
    assert [day.worn_minutes for day in of_type(Day, records)] == [30, 0]


def test_short_dropouts_do_not_make_a_night_into_sitting():
    night = simulated("2026-03-02T23:00:00Z", ("asleep", 120), rate_hz=10)
    parts = [night[first + 400 : first + 15_000] for first in range(0, len(night), 15_000)]
    assert {minute.context for minute in of_type(Minute, replayed(*parts))} == {"sleep", "no_data"}

import shutil
import time
from collections import Counter

import pytest
from sqlalchemy import event, insert, select, update
from sqlalchemy.exc import OperationalError

from stillwatch_edge import retention
from stillwatch_edge.retention import Retention, Space
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.screening_schema import pupil_tallies, pupils, screenings
from tests.support.days import replayed
from tests.support.operating import FRAMES, WRIST, Home

NOW_S, DAY_S = int(time.time()), 86400


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


def sweep(home, after_days, **settings):
    deleted = Counter()
    with Store.open(home.folder) as store:
        steps = Retention(store, Settings(**settings)).sweep(NOW_S + round(after_days * DAY_S))
        for reason, count in steps:
            deleted[reason] += count
    return +deleted


def fill(home, hours, size=4000):
    """Add a scored frame for each minute up to now."""
    row = {"wearer_id": 1, "device": "d", "first_ns": 0, "last_ns": 0, "live": False}
    times_s = range(NOW_S - hours * 3600, NOW_S, 60)
    rows = [row | {"received_s": at_s, "payload": bytes(size)} for at_s in times_s]
    with Store.open(home.folder) as store, store.write() as connection:
        connection.execute(insert(schema.frames), rows)


def space(home, **settings):
    with Store.open(home.folder) as store, store.read() as connection:
        return Space.measure(connection, home.folder, Settings(**settings))


def test_raw_frames_go_after_14_days_and_the_stream_goes_on(home):
    home.send(FRAMES[:18], now_s=NOW_S)
    assert sweep(home, 13.9) == {}
    assert sweep(home, 14.1) == {"age": 18}
    home.send(FRAMES[:3] + FRAMES[18:23], close=False)
    home.send(FRAMES[18:])
    assert home.records() == replayed(WRIST)


def test_frames_that_a_crashed_gateway_still_needs_stay_unless_consent_is_withdrawn(home):
    home.send(FRAMES[:6], now_s=NOW_S)
    home.send(FRAMES[6:10], now_s=NOW_S, close=False)
    assert sweep(home, 99) == {"age": 6}
    home.execute(update(schema.wearers).values(withdrawn_s=NOW_S))
    assert sweep(home, 99) == {"age": 4}


def test_frames_that_must_stay_do_not_hold_up_those_behind_them(home, monkeypatch):
    monkeypatch.setattr(retention, "_MOST_FRAMES", 5)
    home.send(FRAMES, now_s=NOW_S)
    home.send(FRAMES, "barnaby-watch", now_s=NOW_S)
    late_ns = int(WRIST.t_ns[0]) + 3600 * 10**9
    home.execute(insert(schema.stale_spans).values(wearer_id=1, first_ns=late_ns, last_ns=late_ns))
    assert sweep(home, 99) == {"age": len(FRAMES)}
    assert home.execute(select(schema.frames.c.device).distinct()) == [("philippa-watch",)]


def test_a_screenings_frames_stay_until_they_are_counted(home):
    home.send(FRAMES, now_s=NOW_S)
    home.execute(insert(screenings).values(title="", tz="UTC", timetable="[]", is_live=True))
    texts = dict.fromkeys(["name", "pseudonym", "class_name", "device", "files"], "")
    home.execute(insert(pupils).values(wearer_id=1, screening_id=1, absent=False, **texts))
    assert sweep(home, 99) == {}
    home.execute(insert(pupil_tallies).values(wearer_id=1, bins=b"", frame_id=10, notes="[]"))
    assert sweep(home, 99) == {"age": 10}


def test_over_the_size_limit_the_oldest_go_and_no_more_than_needed(home, monkeypatch, caplog):
    monkeypatch.setattr(retention, "_MOST_BYTES", 200_000)
    fill(home, hours=24)
    assert set(sweep(home, 0, max_store_gb=0.003)) == {"space"}
    assert 2.7e6 < space(home).used_bytes <= 3e6
    kept_s = [row[0] for row in home.execute(select(schema.frames.c.received_s).order_by("id"))]
    assert kept_s == list(range(kept_s[0], NOW_S, 60))
    assert sum("at its limit" in message for message in caplog.messages) == 1


def test_a_disk_that_something_else_filled_keeps_the_last_hour(home, monkeypatch):
    fill(home, hours=3, size=100)
    full = shutil.disk_usage(home.root)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert sweep(home, 0) == {"space": 120}
    assert home.count(schema.frames) == 60


def test_the_usual_limit_leaves_room_for_an_erasure_and_none_fills_the_disk(home):
    usual, greedy = space(home), space(home, max_store_gb=1e9)
    assert usual.limit_bytes == pytest.approx(usual.free_bytes / 3, rel=0.05)
    assert usual.limit_bytes < greedy.limit_bytes < greedy.free_bytes


def test_after_a_failed_step_it_starts_small(home):
    fill(home, hours=4, size=10)

    def refuse(_connection, _cursor, statement, *_):
        if statement.startswith("DELETE"):
            raise OperationalError(statement, None, Exception("database or disk is full"))

    with Store.open(home.folder) as store:
        keeper = Retention(store, Settings(raw_days=0))
        event.listen(store.engine, "before_cursor_execute", refuse)
        with pytest.raises(OperationalError):
            list(keeper.sweep(NOW_S))
        event.remove(store.engine, "before_cursor_execute", refuse)
        assert [count for _, count in keeper.sweep(NOW_S)] == [50, 100, 90]


def test_only_the_newest_boots_are_remembered_and_those_that_hold_frames(home):
    place = {"device": "philippa-watch", "next_seq": 1, "missing": "[]"}
    rows = [place | {"boot": str(boot), "newest_ns": boot} for boot in range(150)]
    home.execute(insert(schema.streams).values([*rows, rows[1] | {"device": "barnaby-watch"}]))
    held = {"device": "philippa-watch", "boot": "7", "seq": 5, "wearer_id": 1, "payload": b""}
    home.execute(insert(schema.held_frames).values(held))
    sweep(home, 0)
    boots = home.execute(select(schema.streams.c.newest_ns).order_by("newest_ns"))
    assert [row[0] for row in boots] == [1, 7, *range(50, 150)]

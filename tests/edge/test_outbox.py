import msgpack
import pytest
from sqlalchemy import delete, func, select

from stillwatch import BadInput
from stillwatch_edge.erasing import erase, finish_erasures
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store, upsert
from stillwatch_edge.store.enrolment import add_device, withdraw_consent
from stillwatch_edge.store.uplink_schema import outbox
from stillwatch_edge.uplink.batches import next_batch, strike_off
from stillwatch_edge.uplink.kinds import KINDS, WEARER_COLUMNS
from stillwatch_edge.uplink.membership import join_hub, leave_hub
from tests.support.hub import (
    MONDAY_S,
    UNUSED_LOGIN,
    depth,
    drained,
    enrol,
    joined_gateway,
    live_a_day,
    minute_row,
    put_minutes,
    status,
)
from tests.support.needs import ROOT


@pytest.fixture
def gateway(tmp_path):
    with joined_gateway(tmp_path) as store:
        yield store


@pytest.fixture
def ada(gateway):
    child = enrol(gateway, "Ada")
    drained(gateway)
    return child


def sent(messages, table="minutes", part="rows"):
    tables = (fields.get("tables", {}) for fields in messages)
    return [row for each in tables for row in each.get(table, {}).get(part, [])]


def notes(store):
    with store.read() as connection:
        return connection.scalar(select(func.count()).select_from(outbox))


def test_nothing_is_noted_before_joining_or_after_leaving_and_the_past_is_sent(tmp_path):
    with Store.open(DataFolder(tmp_path)) as store:
        ada = enrol(store, "Ada")
        live_a_day(store, ada)
        assert (notes(store), status(store)) == (0, None)
        with store.write() as connection:
            join_hub(connection, UNUSED_LOGIN)
        messages = drained(store)
        assert [table for table in KINDS if not sent(messages, table)] == []
        put_minutes(store, ada, [0])
        with store.write() as connection:
            leave_hub(connection)
        put_minutes(store, ada, [1])
        assert (notes(store), status(store)) == (0, None)


def test_the_format_is_the_documented_one_and_leaves_no_column_out():
    manual = (ROOT / "docs" / "hub.md").read_text()
    for name, kind in KINDS.items():
        assert f"| `{name}` | `{' '.join(kind.columns)}` |" in manual
        assert set(kind.table.c.keys()) - set(kind.columns) <= {"id", "wearer_id"}
    assert f"`{' '.join(WEARER_COLUMNS)}`" in manual


def test_a_change_that_is_undone_leaves_no_note(gateway, ada):
    with gateway.read() as connection:
        upsert(connection, schema.minutes, [minute_row(ada.id, 0)])
        assert connection.scalar(select(func.count()).select_from(outbox)) == 1
        connection.rollback()
    assert depth(gateway) == 0


def test_a_week_of_minutes_corrected_twice_takes_seven_notes(gateway, ada):
    for risk in (0.1, 0.2, 0.3):
        put_minutes(gateway, ada, range(7 * 1440), risk)
    assert depth(gateway) == 7
    messages = drained(gateway, limit_bytes=100_000)
    assert max(len(msgpack.packb(fields)) for fields in messages) < 101_000
    rows = sorted((row[1], row[7]) for row in sent(messages))
    assert rows == [(MONDAY_S + 60 * minute, 0.3) for minute in range(7 * 1440)]


def test_a_change_made_while_a_message_travels_is_not_struck_off(gateway, ada):
    put_minutes(gateway, ada, [0], 0.1)
    with gateway.read() as connection:
        travelling = next_batch(connection, UNUSED_LOGIN.membership)
    put_minutes(gateway, ada, [0], 0.2)
    with gateway.write() as connection:
        strike_off(connection, travelling)
    assert [row[7] for row in sent(drained(gateway))] == [0.2]


def test_a_deletion_amid_new_minutes_is_sent(gateway, ada):
    put_minutes(gateway, ada, range(3))
    with gateway.write() as connection:
        connection.execute(delete(schema.minutes).filter_by(start_s=MONDAY_S + 60))
    messages = drained(gateway)
    assert [row[1] for row in sent(messages)] == [MONDAY_S, MONDAY_S + 120]
    assert [key for _, key in sent(messages, part="deleted")] == [MONDAY_S + 60]


def test_erasures_and_withdrawals_go_first_and_news_before_the_past(gateway, ada):
    ben, cy = enrol(gateway, "Ben"), enrol(gateway, "Cy")
    put_minutes(gateway, ben, [0])
    drained(gateway)
    with gateway.write() as connection:
        leave_hub(connection)
        join_hub(connection, UNUSED_LOGIN)
    put_minutes(gateway, ada, [1])
    erase(gateway, cy, "A test")
    first, second, *rest = drained(gateway, limit_bytes=1)
    assert (list(first), list(second)) == (["erased"], ["wearers"])
    assert sent(rest)[0][1] == MONDAY_S + 60


def test_an_erased_childs_unsent_records_are_never_sent(gateway):
    child = enrol(gateway, "Zebediah")
    drained(gateway)
    live_a_day(gateway, child)
    erase(gateway, child, "A test")
    assert (notes(gateway), status(gateway).erasures) == (0, 1)
    assert [list(fields) for fields in drained(gateway)] == [["erased"]]
    assert finish_erasures(gateway)
    assert not any(b"Zebediah" in path.read_bytes() for path in gateway.folder.root.glob("*.db*"))


def test_an_erasure_made_while_away_is_sent_on_joining_again(gateway, ada):
    with gateway.write() as connection:
        leave_hub(connection)
    erase(gateway, ada, "A test")
    with gateway.write() as connection:
        join_hub(connection, UNUSED_LOGIN)
    assert [list(fields) for fields in drained(gateway)] == [["erased"]]


def test_a_child_without_consent_is_not_shared_until_it_is_given(gateway):
    child = enrol(gateway, "Ben")
    put_minutes(gateway, child, [0])
    with gateway.write() as connection:
        withdraw_consent(connection, child)
    assert (drained(gateway), depth(gateway)) == ([], 0)
    enrol(gateway, "Ben")
    assert len(sent(drained(gateway))) == 1


def test_no_device_or_password_is_sent(gateway, ada):
    with gateway.write() as connection:
        add_device(connection, "watch-of-ada", ada)
        leave_hub(connection)
        join_hub(connection, UNUSED_LOGIN)
    payload = msgpack.packb(drained(gateway))
    assert b"Ada" in payload
    assert b"watch-of-ada" not in payload
    assert b"$2a$" not in payload


def test_a_sites_new_login_carries_on_and_another_sites_is_refused(gateway, ada):
    with gateway.write() as connection:
        join_hub(connection, UNUSED_LOGIN.model_copy(update={"seed": "1" * 64}))
        with pytest.raises(BadInput, match="uplink leave"):
            join_hub(connection, UNUSED_LOGIN.model_copy(update={"site": "south"}))
    assert depth(gateway) == 0

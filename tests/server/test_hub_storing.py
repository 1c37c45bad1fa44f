"""What a hub makes of messages, on a real PostgreSQL and without a cluster."""

import itertools
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import delete, func, insert, select, update

pytest.importorskip("psycopg", reason="needs the extra `hub`")

from psycopg import DataError

from stillwatch_edge.erasing import erase
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store import label_schema as labels
from stillwatch_edge.store import schema
from stillwatch_edge.store.answers import take_back_answer
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import change_wearer, withdraw_consent
from stillwatch_edge.store.hub_schema import record_versions, refused_messages, site_cards, sites
from stillwatch_edge.store.roster import all_wearers
from stillwatch_edge.uplink.kinds import KINDS, MAX_ERASURES
from stillwatch_edge.uplink.membership import join_hub, leave_hub
from stillwatch_models.scoring import load_models
from stillwatch_server.hub import storing
from stillwatch_server.hub.decoding import BadMessage, Parcel, decode
from stillwatch_server.hub.refusals import KEPT_OF_A_SITE
from stillwatch_server.hub.sites import site_statuses
from stillwatch_server.hub.storing import retry_refused, store_parcels
from tests.support.hub import (
    MONDAY_S,
    UNUSED_LOGIN,
    drained,
    enrol,
    held_by,
    joined_gateway,
    live_a_day,
    message,
    minutes_message,
    put_minutes,
)

ADA, BEN = "a" * 24, "b" * 24
_numbers = itertools.count(1)


@pytest.fixture(scope="module")
def hub(postgres, tmp_path_factory):
    folder = DataFolder(tmp_path_factory.mktemp("hub"))
    with postgres.database() as url, Store.connect(url, folder) as store:
        yield store


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    """A joined gateway's folder. Copying it is far quicker than making another."""
    with joined_gateway(tmp_path_factory.mktemp("blank")) as store:
        return store.folder.root


@pytest.fixture
def site():
    return f"site-{next(_numbers)}"


def take(hub, site, *payloads):
    store_parcels(hub, [Parcel(site, MONDAY_S, payload) for payload in payloads])


@pytest.fixture(scope="module")
def good_rows(tmp_path_factory):
    """A row of each table, as a gateway sends it."""
    with joined_gateway(tmp_path_factory.mktemp("rows")) as gateway:
        live_a_day(gateway, enrol(gateway, "Ada"))
        tables = (fields.get("tables", {}) for fields in drained(gateway))
        return {name: part["rows"][0] for each in tables for name, part in each.items()}


def with_value(good_rows, table, column, value):
    row = list(good_rows[table])
    row[1 + KINDS[table].columns.index(column)] = value
    return message(1, tables={table: {"rows": [row]}})


def outgoing(gateway):
    return [message(next(_numbers), **fields) for fields in drained(gateway, limit_bytes=6000)]


def wearer(version, uid, name, tz="UTC", group=None):
    return message(version, wearers=[(uid, name, tz, group, 0, 1, 0.0, None)])


def named(hub, site):
    with hub.read() as connection:
        return [each for each in all_wearers(connection) if f"({site}" in each.name]


def status_of(hub, site):
    with hub.read() as connection:
        return next(each for each in site_statuses(connection) if each.site == site)


def act(gateway, day, action, name, number):
    """Do what a gateway does in its life, to the child of that name."""
    with gateway.read() as connection:
        child = next((w for w in all_wearers(connection) if w.name.startswith(name)), None)
    if child is None or action == "consent":
        return enrol(gateway, child.name if child else name, group="3B")
    own = {"wearer_id": child.id}
    match action:
        case "day":
            return live_a_day(gateway, child, day)
        case "minutes":
            return put_minutes(gateway, child, range(number, number + 3), number / 10)
        case "erase":
            return erase(gateway, child, "A test")
    with gateway.write() as connection:
        match action:
            case "unanswer":
                for at_s in connection.scalars(
                    select(labels.answers.c.at_s).filter_by(**own)
                ).all():
                    take_back_answer(connection, child.id, at_s)
            case "undose":
                connection.execute(delete(labels.doses).filter_by(**own, medicine="AB"[number % 2]))
            case "unminute":
                gone = delete(schema.minutes).filter_by(**own, start_s=MONDAY_S + 60 * number)
                connection.execute(gone)
            case "rename":
                change_wearer(connection, child, f"{name} {number}", "Asia/Kolkata", None)
            case "withdraw":
                withdraw_consent(connection, child)
            case "edit while away":
                leave_hub(connection)
                connection.execute(delete(labels.diary_days).filter_by(**own))
                connection.execute(update(labels.diary_slots).values(place=str(number)))
                join_hub(connection, UNUSED_LOGIN)
    return None


ACTIONS = [
    *("day", "day", "minutes", "unminute", "unanswer"),
    *("undose", "rename", "withdraw", "consent", "erase"),
]
STEPS = st.tuples(
    st.sampled_from([*ACTIONS, "edit while away"]),
    st.sampled_from(["Ada", "Ada", "Ben"]),
    st.integers(0, 3),
)


@settings(max_examples=12)
@given(st.lists(STEPS, min_size=4, max_size=12), st.randoms(use_true_random=False))
def test_the_hub_ends_as_the_gateway_in_any_order_with_repeats(
    hub, blank, tmp_path_factory, steps, random
):
    site, payloads = f"site-{next(_numbers)}", []
    root = shutil.copytree(blank, tmp_path_factory.mktemp("gateway"), dirs_exist_ok=True)
    with Store.open(DataFolder(root)) as gateway:
        for day, step in enumerate([("consent", "Ada", 0), ("day", "Ada", 0), *steps], 10):
            act(gateway, day, *step)
            payloads += outgoing(gateway)
        expected = held_by(gateway)
    payloads += random.choices(payloads, k=len(payloads) // 2)
    random.shuffle(payloads)
    while payloads:
        count = random.randint(1, 4)
        take(hub, site, *payloads[:count])
        del payloads[:count]
    assert held_by(hub, site) == expected
    assert status_of(hub, site).refused == 0


@pytest.mark.parametrize("step", [1, -1], ids=["in order", "backwards"])
def test_edits_and_deletions_of_every_kind_arrive(hub, site, tmp_path, step):
    payloads = []
    with joined_gateway(tmp_path) as gateway:
        for day, action in enumerate(["consent", *ACTIONS[:-1], "edit while away"], 10):
            act(gateway, day, action, "Ada", 1)
            payloads += outgoing(gateway)
        for payload in payloads[::step]:
            take(hub, site, payload)
        assert held_by(hub, site) == held_by(gateway)


def test_workers_that_take_the_same_sites_at_once_agree(hub, site):
    parcels = [
        Parcel(f"{site}-{n % 3}", 0, minutes_message(n, [(ADA, m, n / 100) for m in range(50)]))
        for n in range(30)
    ]
    take(hub, f"{site}-0", message(0))
    with ThreadPoolExecutor(4) as workers:
        list(workers.map(lambda n: store_parcels(hub, parcels[n::10]), [*range(10)] * 2))
    for n in range(3):
        assert [row[7] for row in held_by(hub, f"{site}-{n}")["minutes"]] == [(27 + n) / 100] * 50


def test_a_site_that_uses_anothers_uid_changes_only_its_own(hub, site):
    take(hub, f"{site}-a", wearer(1, ADA, "Ada", group="3B"), minutes_message(2, [(ADA, 0, 0.1)]))
    before = held_by(hub, f"{site}-a")
    take(hub, f"{site}-b", wearer(8, ADA, "Ada", group="3B"), minutes_message(9, [(ADA, 0, 0.9)]))
    found = [(each.name, each.group_name) for each in named(hub, f"{site}-")]
    assert found == [(f"Ada ({site}-{end})", f"3B ({site}-{end})") for end in "ab"]
    take(hub, f"{site}-b", message(10, erased=[ADA]))
    assert held_by(hub, f"{site}-a") == before


def test_a_new_gateways_ada_is_not_the_old_ones(hub, site, tmp_path):
    for folder, risk in (("old", 0.1), ("new", 0.2)):
        with joined_gateway(tmp_path / folder) as gateway:
            put_minutes(gateway, enrol(gateway, "Ada"), [0], risk)
            take(hub, site, *outgoing(gateway))
    new, old = named(hub, site)
    assert (old.name, new.name) == (f"Ada ({site})", f"Ada ({site} {new.id})")
    assert sorted(row[7] for row in held_by(hub, site)["minutes"]) == [0.1, 0.2]


def test_records_before_their_wearer_count_as_without_consent(hub, site):
    take(hub, site, minutes_message(2, [(ADA, 0, 0.5)]))
    assert named(hub, site)[0].withdrawn_s
    take(hub, site, wearer(1, ADA, "A\0da", tz="Mars/Olympus"))
    (child,) = named(hub, site)
    assert (child.name, child.tz, child.withdrawn_s) == (f"A\ufffdda ({site})", "UTC", None)


def test_an_erasure_leaves_nothing_and_keeps_late_records_out(hub, site):
    broken = minutes_message(3, [(ADA, 1, "high")])
    take(hub, site, wearer(1, ADA, "Ada"), minutes_message(2, [(ADA, 0, 0.5)]), broken)
    (child,) = named(hub, site)
    take(hub, site, message(4, erased=[ADA]))
    take(hub, site, wearer(5, ADA, "Ada"), minutes_message(6, [(ADA, 2, 0.5)]), broken)
    assert not any(held_by(hub, site).values())
    with hub.read() as connection:
        assert not connection.execute(select(record_versions).filter_by(wearer_id=child.id)).all()
        kept = select(refused_messages.c.payload).join(sites).filter_by(name=site)
        assert connection.scalars(kept).all() == [None, None]


@pytest.mark.parametrize(
    ("poison", "reason"),
    [
        (b"", "MessagePack"),
        (b"\x91" * 5000, "MessagePack"),
        (msgpack.packb({"v": 2}), "upgrade the hub"),
        (message(-1), "the message"),
        (message(1, tables={"accounts": {"rows": [(BEN, "owner")]}}), "unknown table"),
        (message(1, erased=["},{"]), "the message"),
        (message(1, erased=[BEN] * (MAX_ERASURES + 1)), "too_long"),
        (message(1, cards=["{}"] * 101), "too_long"),
        (message(1, cards=["{}"]), "cards"),
        (wearer(1, BEN, "B" * 9000), "wearers"),
        (minutes_message(1, [(BEN, 0, float("nan"))]), "minutes"),
        (minutes_message(1, [(BEN, 0, 0.1), (BEN, 0, 0.2)]), "UniqueViolation"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_poison_message_is_set_aside_and_its_neighbours_are_stored(hub, site, poison, reason):
    good = [minutes_message(minute, [(ADA, minute, 0.5)]) for minute in range(4)]
    take(hub, site, *good[:3], poison, good[3])
    assert [row[0] for row in held_by(hub, site)["minutes"]] == [ADA] * 4
    state = status_of(hub, site)
    assert state.refused == 1
    assert reason in state.last_refusal


def test_what_is_set_aside_is_bounded_and_is_tried_again(hub, site):
    take(hub, site, b"rubbish")
    with hub.write() as connection:
        site_id = connection.scalar(select(sites.c.id).filter_by(name=site))
        row = {"site_id": site_id, "received_s": 0, "reason": "By an older hub"}
        payloads = [b"rubbish"] * KEPT_OF_A_SITE + [minutes_message(1, [(ADA, 0, 0.5)])]
        connection.execute(insert(refused_messages), [row | {"payload": each} for each in payloads])
    take(hub, site, b"rubbish")
    retry_refused(hub)
    assert len(held_by(hub, site)["minutes"]) == 1
    with hub.read() as connection:
        kept = select(func.count()).where(refused_messages.c.site_id == site_id)
        assert connection.scalar(kept) == KEPT_OF_A_SITE - 1


def test_the_later_card_is_kept(hub, site):
    card = load_models().risk.card
    for version in (2, 1):
        text = card.model_copy(update={"summary": f"Version {version}"}).model_dump_json()
        take(hub, site, message(version, cards=[text]))
    with hub.read() as connection:
        kept = connection.execute(select(site_cards).join(sites).where(sites.c.name == site)).one()
    assert (kept.name, "Version 2" in kept.card) == (card.versioned_name, True)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_message_is_decoded_or_refused(damage):
    payload = bytearray(minutes_message(1, [(ADA, 0, 0.5)]))
    for at, value in damage:
        payload[at % len(payload)] = value
    try:
        uids = decode(bytes(payload)).uids()
    except BadMessage as refusal:
        assert ADA not in str(refusal)  # noqa: PT017
    else:
        assert all(len(bytes.fromhex(uid)) == 12 for uid in uids)


@pytest.mark.parametrize("zone", ["a/" * 249 + "a", "__init__/x", "zones", "../x", "America", ""])
def test_any_text_for_a_zone_is_stored_as_utc(hub, site, zone):
    take(hub, site, wearer(1, ADA, "Ada", tz=zone))
    assert [child.tz for child in named(hub, site)] == ["UTC"]


UNREADABLE = {
    "model": ["a;b", 7],
    "drivers": ["", "[1];[2]", "[1],[2]", "[1,]", "[01]", "[NaN]", "[1e999]", '["a"]', "[]\n"],
    "context": ["dancing", None],
    "activity": ["dancing", ""],
    "verdict": ["maybe"],
    "occlusion": [b"\0"],
    "utc_offset": [3601, -2670, 86400],
    "date": ["0001-01-01", "9999-12-31"],
    "quiet_minutes": [-1],
    **{name: [-0.1, 1e30] for name in ("coverage", "p_quiet", "risk", "risk_if_quiet", "score")},
    **{name: [-62_135_596_800, 253_402_300_799] for name in ("start_s", "at_s", "last_s")},
}


@pytest.mark.parametrize("column", UNREADABLE)
def test_a_value_that_the_pages_cannot_read_is_refused_in_every_table(good_rows, column):
    tables = [name for name, kind in KINDS.items() if column in kind.columns]
    assert tables
    for table, value in itertools.product(tables, UNREADABLE[column]):
        assert decode(message(1, tables={table: {"rows": [good_rows[table]]}})).uids()
        with pytest.raises(BadMessage, match=f"in {table} is wrong"):
            decode(with_value(good_rows, table, column, value))


@given(st.lists(st.floats(-1000, 1000), max_size=4))
def test_any_drivers_that_a_gateway_stores_are_taken(good_rows, drivers):
    text = json.dumps(drivers)
    taken = decode(with_value(good_rows, "minutes", "drivers", text))
    assert taken.tables["minutes"].rows[0][-1] == text


@pytest.mark.parametrize("step", ["decode", "describe_wearers"])
@pytest.mark.parametrize("fault", [RecursionError, AttributeError, DataError])
def test_a_fault_that_nobody_foresaw_sets_the_message_aside(hub, site, monkeypatch, step, fault):
    def fail(*_):
        raise fault

    monkeypatch.setattr(storing, step, fail)
    take(hub, site, wearer(1, ADA, "Ada"))
    assert fault.__name__ in status_of(hub, site).last_refusal
    monkeypatch.undo()
    retry_refused(hub)
    assert [child.name for child in named(hub, site)] == [f"Ada ({site})"]

"""Minute records a second through a hub, beside a bare COPY into the same table.

Three nats-servers, PostgreSQL, `stillwatch hub` and the sender all run on this machine, with TLS,
and each waits for the disk. The records are simulated, and packed before the clock starts, as
gateways would pack them on their own machines. The clock stops when the last one is stored.
"""

import asyncio
import hashlib
import random
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import func, insert, select

from benchmarks.measuring import options, timed, verdict
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store, upsert
from stillwatch_edge.uplink.batches import next_batch, strike_off
from stillwatch_edge.uplink.kinds import records_subject
from stillwatch_edge.uplink.link import connected
from stillwatch_edge.uplink.membership import join_hub
from stillwatch_server.hub.logins import worker_login
from stillwatch_server.hub.stream import STREAM
from tests.support import hub as support
from tests.support.postgres import running_postgres

TARGET_A_SECOND = 10_000
SCHOOL, CLASSROOM = 2000, 30
_IN_FLIGHT = 32
# Wearer n belongs to the site n / 2,000, and has the minutes from 0 up to `past`.
_FILL = (
    """INSERT INTO sites (id, name, refused)
    SELECT n, 'site-' || n, 0 FROM generate_series(0, %(wearers)s / %(school)s) n""",
    """INSERT INTO wearers (id, name, tz, simulated, prompted, threshold_raise)
    SELECT n + 1, 'Child ' || n, 'UTC', true, true, 0 FROM generate_series(0, %(wearers)s - 1) n""",
    """INSERT INTO site_wearers
    SELECT (id - 1) / %(school)s, left(md5((id - 1)::text), 24), id FROM wearers""",
    """INSERT INTO minutes SELECT id, %(monday)s + 60 * n, 0, '2026-03-02', 1, 'quiet', 0.9, 0.5,
    'restlessness-5f0c1a2b', '[0.412, -0.087, 0.231, 0.019]'
    FROM generate_series(0, %(past)s - 1) n, wearers""",
    "INSERT INTO record_versions SELECT wearer_id, 'minutes', start_s, 1 FROM minutes",
)


def main(argv=None):
    parser = options(__doc__)
    parser.add_argument("--wearers", type=int, help="40,000, or 10,000 with --quick")
    parser.add_argument("--past", type=int, default=4, help="minutes already stored of each")
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args(argv)
    wearers = max(args.wearers or (10_000 if args.quick else 40_000), SCHOOL)
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = stack.enter_context(stack.enter_context(running_postgres(durable=True)).database())
        hub = stack.enter_context(support.running_hub(root / "hub", url))
        _fill(hub.store, wearers, args.past)
        for _ in range(args.workers):
            stack.enter_context(support.HubProcess(hub.folder.root)).start()
        print(f"{wearers:,} wearers, with {wearers * args.past:,} minutes stored.")
        _measure_hub(hub, wearers, args.past)
        _measure_gateway(root / "gateway")


def _measure_hub(hub, wearers, past):
    bare = wearers / _copy_s(hub.store, wearers, past)
    print(f"{'Bare COPY of a new minute each':58}{bare:9,.0f} a second")
    behind = range(wearers // 1440)
    shapes = {
        f"A new minute each, {SCHOOL:,} to a message": _each(wearers, SCHOOL, past + 1),
        f"A new minute each, {CLASSROOM} to a message": _each(wearers, CLASSROOM, past + 2),
        f"A corrected minute each, {SCHOOL:,} to a message": _each(wearers, SCHOOL, past + 1),
        "A backlog, one wearer's day to a message": (
            [(n * 1440, past + 3 + minute) for minute in range(1440)] for n in behind
        ),
    }
    for version, (shape, batches) in enumerate(shapes.items(), 2):
        risk, messages, count = version / 100, [], 0
        for batch in batches:
            payload = support.minutes_message(version, [(_uid(n), at, risk) for n, at in batch])
            messages.append((records_subject(f"site-{batch[0][0] // SCHOOL}"), payload))
            count += len(batch)
        random.Random(0).shuffle(messages)
        rate = count / asyncio.run(_deliver_s(hub, messages))
        with hub.store.read() as connection:
            stored = select(func.count()).where(schema.minutes.c.risk_if_quiet == risk)
            assert connection.scalar(stored) == count, "the hub lost records"
        met = verdict(rate >= TARGET_A_SECOND)
        print(f"{shape:58}{rate:9,.0f} a second, {rate / bare:.0%} of bare; {met}")


def _each(wearers, size, minute):
    for site in range(0, wearers, SCHOOL):
        end = min(site + SCHOOL, wearers)
        for first in range(site, end, size):
            yield [(n, minute) for n in range(first, min(first + size, end))]


def _uid(number):
    return hashlib.md5(str(number).encode()).hexdigest()[:24]


def _fill(store, wearers, past):
    values = {"wearers": wearers, "past": past, "school": SCHOOL, "monday": support.MONDAY_S}
    with store.write() as connection:
        for statement in _FILL:
            connection.exec_driver_sql(statement % values)
        connection.exec_driver_sql("ANALYZE")


def _copy_s(store, wearers, minute):
    rows = [support.minute_row(n + 1, minute) for n in range(wearers)]
    statement = f"COPY minutes ({', '.join(rows[0])}) FROM STDIN"
    rows, began_s = [tuple(row.values()) for row in rows], time.perf_counter()
    with store.write() as connection:
        cursor = connection.connection.driver_connection.cursor()
        with cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row(row)
    return time.perf_counter() - began_s


async def _deliver_s(hub, messages):
    async with connected(worker_login(hub.config)) as client:
        jetstream, waiting = client.jetstream(timeout=60), iter(messages)

        async def send():
            for subject, payload in waiting:
                await jetstream.publish(subject, payload)

        began_s = time.perf_counter()
        await asyncio.gather(*(send() for _ in range(_IN_FLIGHT)))
        while (await jetstream.stream_info(STREAM)).state.messages:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        return time.perf_counter() - began_s


def _measure_gateway(root):
    """Show what the outbox adds to a school's minute."""
    with Store.open(DataFolder(root)) as store:
        with store.write() as connection:
            children = [{"name": str(n), "tz": "UTC", "simulated": True} for n in range(SCHOOL)]
            connection.execute(insert(schema.wearers), children)
        alone_s = min(_store_minute_s(store, minute) for minute in range(5))
        with store.write() as connection:
            join_hub(connection, support.UNUSED_LOGIN)
        joined = []
        for minute in range(5, 10):
            _empty_outbox(store)
            joined.append(_store_minute_s(store, minute))
        _, packing_s = timed(lambda: _empty_outbox(store))
    print(
        f"A gateway's CPU time for {SCHOOL:,} minutes: {1000 * alone_s:.0f} ms to store without a "
        f"hub, {1000 * min(joined):.0f} ms with one, and {1000 * packing_s:.0f} ms to pack."
    )


def _store_minute_s(store, minute):
    rows = [support.minute_row(n + 1, minute) for n in range(SCHOOL)]
    with store.write() as connection:
        return timed(lambda: upsert(connection, schema.minutes, rows))[1]


def _empty_outbox(store):
    with store.write() as connection:
        while batch := next_batch(connection, support.UNUSED_LOGIN.membership):
            batch.packed(0)
            strike_off(connection, batch)


if __name__ == "__main__":
    main()

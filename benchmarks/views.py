"""Times the pages: a clinician's 90 days, a gateway of 2,000 children, and a hub of 100,000.

All children are simulated. The clinician's wears the watch day and night, and has a full diary;
its baseline is merely fetching those days' minutes as rows. The crowds' baseline is a page that
names no child. Each request goes through the whole application, login and access log included.
CPU time leaves out PostgreSQL's own.
"""

import datetime as dt
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from sqlalchemy import insert, select, update

from benchmarks.measuring import options, verdict
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts import set_site_grants
from stillwatch_edge.store.hub_schema import site_wearers
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.timetable import Period, Timetable
from stillwatch_models.scoring import load_models
from stillwatch_models.simulate import simulate
from stillwatch_server.demo.children import RESTLESS
from stillwatch_server.demo.history import History
from stillwatch_server.demo.pool import Pool
from stillwatch_server.school.screenings import add_screening
from tests.support.gateway import frames
from tests.support.hub_pages import hub_web
from tests.support.postgres import running_postgres
from tests.support.web import Web

TARGET_MS, SCREENED, SITE_CHILDREN, JOURNAL_S = 300, 300, 500, 200
END = dt.datetime(2026, 4, 1, tzinfo=dt.UTC)
PERIOD = "first=2026-01-01&last=2026-03-31"
HALVES = "a_first=2026-01-01&a_last=2026-02-14&b_first=2026-02-15&b_last=2026-03-31"
CLINIC = {
    "overview": f"/children/1/overview?{PERIOD}",
    "overview, filtered": f"/children/1/overview?{PERIOD}&place=school&since=09:00&until=12:00",
    "comparison of 45 + 45 days": f"/children/1/compare?{HALVES}",
    "one day": "/children/1/day?date=2026-03-31",
    "API summary": f"/api/v1/children/1/summary?{PERIOD}",
    "API heat map, 4,320 cells": f"/api/v1/children/1/heat-map?{PERIOD}&limit=5000",
}
CROWD = {
    "baseline: the account page": "/account",
    "children": "/children",
    "children, searched": "/children?q=pupil+123",
    "a child's day": "/children/2/day",
    "a child's privacy page": "/children/2/privacy",
    "people": "/people",
    "access log": "/access-log",
}
SCHOOL = CROWD | {
    "poll for prompts": "/prompts/waiting",
    "poll of a child's devices": "/children/2/devices/live",
    f"poll of a board of {SCREENED}": "/screenings/1/board/seats",
    "a screening's devices": "/screenings/1/devices",
}


def measure(name, job, rounds):
    job()
    cpu_ms, wall_ms = [], []
    for _ in range(rounds):
        cpu_s, wall_s = time.process_time(), time.perf_counter()
        job()
        cpu_ms.append(1000 * (time.process_time() - cpu_s))
        wall_ms.append(1000 * (time.perf_counter() - wall_s))
    cpu, wall = statistics.median(cpu_ms), statistics.median(wall_ms)
    print(f"  {name:32}{cpu:6.0f} ms CPU{wall:6.0f} ms wall (best {min(wall_ms):.0f})")
    return wall


def visit(client, paths, rounds):
    def get(path):
        return lambda: client.get(path, follow_redirects=False).raise_for_status()

    return {name: measure(name, get(path), rounds) for name, path in paths.items()}


def add_history(web, days):
    models, child = load_models(), web.child(RESTLESS.name, simulated=True)
    with web.store.write() as connection:
        history = History(RESTLESS, child.id, Pool.scored_by(models), models.reference, END, days)
        for day in range(days):
            history.write_day(connection, day)
        if web.site.is_hub:
            connection.exec_driver_sql("ANALYZE")  # as PostgreSQL soon does by itself


def clinic(web, days, rounds):
    def fetch_rows():
        with web.store.read() as connection:
            assert len(connection.execute(select(schema.minutes)).all()) == days * 1440

    print(f"{days} days of one child, on {web.store.engine.dialect.name}")
    add_history(web, days)
    overview_ms = visit(web.client(), CLINIC, rounds)["overview"]
    measure("baseline: fetch the rows", fetch_rows, rounds)
    print(f"  The overview's target is {TARGET_MS} ms: {verdict(overview_ms < TARGET_MS)}")


def add_pupils(connection, numbers):
    rows = [{"name": f"Pupil {n}", "group_name": f"Class {n // 25}"} for n in numbers]
    connection.execute(insert(schema.wearers).values(tz="UTC", simulated=True), rows)


def add_school(web, owner, children, screened):
    """Give every child a device. Of the screened class's bands, every third lies on a desk."""
    roster = [Pupil(f"Screened {n}", "A", consent="Simulated") for n in range(screened)]
    lessons, now_s = Timetable((Period(540, 600, True, date=END.date()),)), web.site.now_s
    with web.store.write() as connection:
        add_screening(connection, "Class", "UTC", lessons, roster, by=owner, is_live=True)
        add_pupils(connection, range(children - screened))
        connection.execute(insert(schema.logins).values(username="relay", password_hash=""))
        spells = [{"device": f"d{n}", "wearer_id": n} for n in range(1, children + 1)]
        devices = [{"name": each["device"], "username": "relay"} for each in spells]
        connection.execute(insert(schema.devices), devices)
        connection.execute(update(schema.devices).values(heard_s=now_s))
        connection.execute(insert(schema.assignments).values(from_ns=0), spells)
        worn, still = (journal_rows(kind, now_s) for kind in ("restless", "off_wrist"))
        for n, spell in enumerate(spells[:screened]):
            connection.execute(insert(schema.frames).values(spell), worn if n % 3 else still)


def journal_rows(kind, now_s):
    xyz, first_s = simulate(kind, JOURNAL_S, 50, np.random.default_rng(0)), now_s - JOURNAL_S
    return [
        {"first_ns": at_s * 10**9, "last_ns": at_s * 10**9 + 980_000_000}
        | {"received_s": at_s, "live": True, "payload": payload}
        for at_s, payload in enumerate(frames(xyz, first_s * 10**9, 50, frame_s=1), first_s)
    ]


def school(folder, children, rounds):
    print(f"A gateway with {children:,} children")
    with Web(folder, clock_ns=lambda: int(END.timestamp()) * 10**9) as web:
        owner = web.client()
        add_school(web, owner.account, children, SCREENED)
        visit(owner, SCHOOL, rounds)


def add_district(hub, children):
    site_ids = [hub.add_site(f"site-{n}") for n in range(children // SITE_CHILDREN)]
    with hub.store.write() as connection:
        add_pupils(connection, range(children))
        members = [
            {"site_id": site_ids[n % len(site_ids)], "uid": str(n), "wearer_id": n}
            for n in connection.scalars(select(schema.wearers.c.id))
        ]
        connection.execute(insert(site_wearers), members)
        connection.exec_driver_sql("ANALYZE")
    return site_ids


def district(hub, children, rounds):
    site_ids, clinician = add_district(hub, children), hub.client("clinician")
    print(f"A hub with {children:,} children, for its owner")
    visit(hub.client(), CROWD | {"sites": "/sites"}, rounds)
    with hub.store.write() as connection:
        set_site_grants(connection, clinician.account, site_ids[:10])
    print("The same, for a clinician of ten sites")
    paths = {name: CROWD[name] for name in ("children", "children, searched", "a child's day")}
    visit(clinician, paths | {"sites": "/sites"}, rounds)


def main():
    is_quick = options(__doc__).parse_args().quick
    days, pupils, children, rounds = (7, 400, 2000, 1) if is_quick else (90, 2000, 100_000, 7)
    print(f"Medians of {rounds}.")
    with tempfile.TemporaryDirectory() as folder:
        with Web(Path(folder, "family")) as web:
            clinic(web, days, rounds)
        school(Path(folder, "school"), pupils, rounds)
        with running_postgres() as server, hub_web(server, Path(folder, "hub")) as hub:
            clinic(hub, days, rounds)
            district(hub, children, rounds)


if __name__ == "__main__":
    main()

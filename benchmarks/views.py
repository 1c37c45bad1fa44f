"""Times the clinician's view of 90 days, beside merely fetching those days' minutes as rows.

.venv/bin/python benchmarks/views.py

The child is simulated, wears the watch day and night, and has a full diary. Each request goes
through the whole application, login and access log included. The target is 300 ms.
"""

import datetime as dt
import statistics
import tempfile
import time
from pathlib import Path

from fastapi.testclient import TestClient
from sqlalchemy import select

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts import Role, add_account
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import add_wearer
from stillwatch_models.scoring import load_models
from stillwatch_server.app import create_app
from stillwatch_server.demo.children import RESTLESS
from stillwatch_server.demo.history import History
from stillwatch_server.demo.pool import Pool
from stillwatch_server.web.logins import guest_link
from stillwatch_server.web.site import Site

DAYS, ROUNDS, TARGET_MS, URL = 90, 7, 300, "http://localhost"
END = dt.datetime(2026, 4, 1, tzinfo=dt.UTC)
PERIOD = "first=2026-01-01&last=2026-03-31"
HALVES = "a_first=2026-01-01&a_last=2026-02-14&b_first=2026-02-15&b_last=2026-03-31"
REQUESTS = {
    "overview": f"/children/1/overview?{PERIOD}",
    "overview, filtered": f"/children/1/overview?{PERIOD}&place=school&since=09:00&until=12:00",
    "comparison of 45 + 45 days": f"/children/1/compare?{HALVES}",
    "one day": "/children/1/day?date=2026-03-31",
    "API summary": f"/api/v1/children/1/summary?{PERIOD}",
    "API heat map, 4,320 cells": f"/api/v1/children/1/heat-map?{PERIOD}&limit=5000",
}


def fill(store):
    """Store the child, and return a link that signs in."""
    models = load_models()
    with store.write() as connection:
        wearer = add_wearer(connection, RESTLESS.name, "UTC", "Simulated", simulated=True)
        history = History(RESTLESS, wearer.id, Pool.scored_by(models), models.reference, END, DAYS)
        for day in range(DAYS):
            history.write_day(connection, day)
        return guest_link(URL, connection, add_account(connection, "Benchmark", Role.OWNER))


def fetch_rows(store):
    with store.read() as connection:
        assert len(connection.execute(select(schema.minutes)).all()) == DAYS * 1440


def measure(name, job):
    job()
    cpu_ms, wall_ms = [], []
    for _ in range(ROUNDS):
        cpu_s, wall_s = time.process_time(), time.perf_counter()
        job()
        cpu_ms.append(1000 * (time.process_time() - cpu_s))
        wall_ms.append(1000 * (time.perf_counter() - wall_s))
    cpu, wall = statistics.median(cpu_ms), statistics.median(wall_ms)
    print(f"{name:32}{cpu:6.0f} ms CPU{wall:6.0f} ms wall (best {min(wall_ms):.0f})")


def main():
    with tempfile.TemporaryDirectory() as folder, Store.open(DataFolder(Path(folder))) as store:
        link = fill(store)
        client = TestClient(create_app(Site(store, Settings(), URL)), URL)
        client.get(link)
        print(f"Medians of {ROUNDS}. The target is {TARGET_MS} ms.")
        for name, path in REQUESTS.items():
            measure(
                name, lambda path=path: client.get(path, follow_redirects=False).raise_for_status()
            )
        measure("baseline: fetch the rows", lambda: fetch_rows(store))


if __name__ == "__main__":
    main()

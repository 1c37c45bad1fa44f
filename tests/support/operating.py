"""A stopped gateway with two children, and the operator's commands run in this process."""

import hashlib
import json
import time

from sqlalchemy import func, select
from typer.testing import CliRunner

from stillwatch.main import app
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.intake.intake import Intake
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import add_device, add_wearer
from stillwatch_edge.store.records import read_records
from stillwatch_edge.store.roster import all_wearers, find_wearer
from tests.support.days import simulated
from tests.support.gateway import frames

WRIST = simulated("2026-03-02T15:00:00Z", ("calm", 6), rate_hz=25)
FRAMES = frames(WRIST.xyz, WRIST.t_ns[0], WRIST.rate_hz)


class Home:
    """Philippa wears `philippa-watch`, and Barnaby `barnaby-watch`."""

    def __init__(self, root, children=("Philippa", "Barnaby")):
        self.folder, self.root = DataFolder(root), root
        self.logins, self.settings = {}, Settings()
        for name in children:
            self.enrol(name)

    def enrol(self, name):
        with Store.open(self.folder) as store, store.write() as connection:
            child = add_wearer(connection, name, "UTC", "A test")
            self.logins[name] = vars(add_device(connection, f"{name.lower()}-watch", child))
        return child

    def send(self, payloads, device="philippa-watch", now_s=None, *, close=True):
        """Run the intake until it is idle, and return the first step's outcome."""
        clock_ns = time.time_ns if now_s is None else lambda: now_s * 10**9
        with Store.open(self.folder) as store:
            intake = Intake(store, self.settings, clock_ns)
            first = intake.step([(device, payload) for payload in payloads])
            while intake.step([]).has_more_to_do:
                pass
            if close:
                intake.close()
        return first

    def execute(self, statement):
        with Store.open(self.folder) as store, store.write() as connection:
            result = connection.execute(statement)
            return result.all() if result.returns_rows else None

    def count(self, table):
        return self.execute(select(func.count()).select_from(table))[0][0]

    def children(self):
        with Store.open(self.folder) as store, store.read() as connection:
            return {each.name: each for each in all_wearers(connection)}

    def records(self, name="Philippa"):
        with Store.open(self.folder) as store, store.read() as connection:
            return list(read_records(connection, find_wearer(connection, name).id))


def command(*args, status=0):
    """Return what a command prints with --json. Its errors are raised."""
    done = CliRunner().invoke(app, [*map(str, args), "--json"], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout)


def digests(root):
    files = (path for path in root.rglob("*") if path.is_file())
    return {str(p.relative_to(root)): hashlib.sha256(p.read_bytes()).hexdigest() for p in files}

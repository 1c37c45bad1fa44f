"""A site with one child, an afternoon of minutes, and a clock that the test moves."""

from contextlib import contextmanager
from datetime import datetime

from stillwatch_edge.store.answers import find_prompt
from tests.support.labels import add_minutes, add_prompt
from tests.support.web import Web

DATE = "2026-03-02"
_apps = {}


def unix_s(clock):
    return int(datetime.fromisoformat(f"{DATE}T{clock}-06:00").timestamp())


class Family:
    """From 16:00 the child sits, restlessly from 16:15 to 16:25, and plays from 16:30 to 17:00."""

    def __init__(self, web, name):
        self.web, self.store, self.now_s = web, web.store, unix_s("16:21")
        self.child = web.child(name, "America/Chicago")
        self.owner, self.parent = web.client("owner"), web.client("parent", self.child)
        self.path = f"/children/{self.child.id}"
        self.api = f"/api/v1{self.path}"
        plan = ("quiet", 15, 0.3), ("quiet", 10, 0.9), ("quiet", 5, 0.3), ("active", 30, 0.8)
        add_minutes(self.store, self.child, f"{DATE}T16:00-06:00", *plan)

    def prompt(self, clock="16:21", **options):
        return add_prompt(self.store, self.child, f"{DATE}T{clock}-06:00", **options)

    def answer_to(self, at_s):
        with self.store.read() as connection:
            return find_prompt(connection, self.child.id, at_s).answer


@contextmanager
def a_family(folder, name="Ada", **options):
    with Web(folder, clock_ns=lambda: family.now_s * 10**9, **options) as web:
        # An application takes a second to warm up, and keeps all its state in the site.
        web.app = _apps.setdefault("first", web.app)
        web.app.state.site = web.site
        family = Family(web, name)
        yield family

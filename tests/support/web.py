"""The site without a gateway, in this process, and clients that are signed in to it."""

import time
from itertools import count

from fastapi.testclient import TestClient

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.intake.intake import Intake
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.accounts import Role, add_account, set_grants
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import add_device, add_wearer
from stillwatch_edge.store.tokens import Kind, issue_token
from stillwatch_server.app import create_app
from stillwatch_server.web.logins import cookie_name, csrf_token, guest_link
from stillwatch_server.web.site import Site
from tests.support.gateway import frames

_numbers = count(1)


def new_account(connection, role, children):
    account = add_account(connection, f"{role} {next(_numbers)}", Role(role))
    set_grants(connection, account, [child.id for child in children])
    return account


def sign_in_link(serve, role="owner", *children):
    """Return a link that signs a browser in to a running `Serve`, with a new account."""
    with Store.open(DataFolder(serve.folder)) as store, store.write() as connection:
        return guest_link(serve.url, connection, new_account(connection, role, children))


class Web:
    """A context manager. Sections' background tasks do not run."""

    def __init__(
        self, data, clock_ns=time.time_ns, url="http://localhost", is_hub=False, **settings
    ):
        """`data` is a store, or the path of a data folder."""
        self.store = data if isinstance(data, Store) else Store.open(DataFolder(data))
        self.site = Site(self.store, Settings(**settings), url, clock_ns=clock_ns, is_hub=is_hub)
        self.app = create_app(self.site)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.store.engine.dispose()

    def child(self, name="Child A", tz="UTC", **options):
        with self.store.write() as connection:
            return add_wearer(connection, name, tz, "A test", **options)

    def anonymous(self, **options):
        return TestClient(self.app, self.site.url, headers={"Accept": "text/html"}, **options)

    def client(self, role="owner", *children):
        """Return a new account's client. It sends the CSRF token, and follows redirects."""
        client = self.anonymous()
        with self.store.write() as connection:
            client.account = new_account(connection, role, children)
            cookie = issue_token(connection, Kind.LOGIN, client.account.id)
        client.cookies.set(cookie_name(self.site), cookie)
        client.headers["X-CSRF-Token"] = csrf_token(cookie)
        return client

    def record(self, child, samples):
        """Enrol a device named `wrist-ID`, and take the samples in as a gateway would."""
        device = f"wrist-{child.id}"
        with self.store.write() as connection:
            add_device(connection, device, child)
        self.deliver(device, samples)
        return device

    def deliver(self, device, samples):
        payloads = frames(samples.xyz, samples.t_ns[0], samples.rate_hz, boot=next(_numbers))
        intake = Intake(self.store, self.site.settings, self.site.clock_ns)
        intake.step([(device, payload) for payload in payloads])
        intake.close()

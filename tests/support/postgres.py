"""A real PostgreSQL on loopback. `conftest.py` makes fixtures of it."""

import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from tests.support.gateway import eventually, free_port

PASSWORD = "test-password"
_TEMPLATE = "migrated"


class Postgres:
    """One server. It sorts text by English rules, as most do, and unlike SQLite."""

    def __init__(self, folder, durable):
        self._psycopg = pytest.importorskip("psycopg", reason="needs the extra `hub`")
        self._programs, self._folder, self._account = _programs(), folder, _account()
        self._durable, self._numbers, self._process = durable, itertools.count(), None
        self._has_template = False
        self.port = free_port()
        (folder / "password").write_text(PASSWORD)
        if self._account:
            for path in (folder, folder / "password"):
                shutil.chown(path, self._account["user"])
        flags = "-U stillwatch --pwfile password -A password -E UTF8 --no-sync --locale C"
        flags += " --locale-provider icu --icu-locale en"
        assert self._run("initdb", "-D", "data", *flags.split()).wait() == 0, self.log

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def url(self, database="postgres"):
        return f"postgresql://stillwatch:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def start(self):
        """Start the server, on the same port each time, unless it is running."""
        if self._process is None:
            flags = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
            self._process = self._run("postgres", *flags, *([] if self._durable else ["-F"]))
            eventually(self._answers)

    def stop(self, *, crash=False):
        """Stop the server and cut its connections. After a crash it recovers from its log."""
        if self._process is not None:
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait()
            self._process = None

    @contextmanager
    def down(self, *, crash=False):
        self.stop(crash=crash)
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def database(self, *, migrated=True):
        """Yield the URL of a new database, which has the store's tables or is quite empty."""
        self.start()
        if migrated and not self._has_template:
            self._execute(f"CREATE DATABASE {_TEMPLATE}")
            with Store.connect(self.url(_TEMPLATE), DataFolder(self._folder)):
                self._has_template = True
        name = f"test_{next(self._numbers)}"
        self._execute(f"CREATE DATABASE {name} TEMPLATE {_TEMPLATE if migrated else 'template1'}")
        try:
            yield self.url(name)
        finally:
            self.start()
            self._execute(f"DROP DATABASE {name} WITH (FORCE)")

    def _execute(self, statement):
        with self._psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def _answers(self):
        assert self._process.poll() is None, self.log
        try:
            self._execute("SELECT 1")
        except self._psycopg.OperationalError:
            return False
        return True

    def _run(self, program, *arguments):
        with (self._folder / "log").open("a") as log:
            command = [self._programs / program, *arguments]
            return subprocess.Popen(
                command, cwd=self._folder, stdout=log, stderr=log, **self._account
            )


@contextmanager
def running_postgres(*, durable=False):
    """Yield a server. Only a `durable` one waits for the disk, as a benchmark should."""
    # Not under pytest's own folder, which the server's account may not enter.
    with tempfile.TemporaryDirectory(prefix="stillwatch-postgres-") as folder:
        server = Postgres(Path(folder), durable)
        try:
            server.start()
            yield server
        finally:
            server.stop(crash=True)


@contextmanager
def empty_store(request, path):
    """Yield a store for a fixture whose parameter is "sqlite" or "postgres"."""
    if request.param == "sqlite":
        with Store.open(DataFolder(path)) as store:
            yield store
    else:
        server = request.getfixturevalue("postgres")
        with server.database() as url, Store.connect(url, DataFolder(path)) as store:
            yield store


def _programs():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = debian[-1] if debian else shutil.which("initdb")
    if not found:
        pytest.skip("needs PostgreSQL 15 or later: apt install postgresql")
    return Path(found).resolve().parent


def _account():
    """Return whom to run the server as, since it refuses to run as root."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

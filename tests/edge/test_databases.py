"""What the store promises on SQLite and on PostgreSQL alike."""

import traceback
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from sqlalchemy import insert, select
from sqlalchemy.engine.interfaces import CacheStats
from sqlalchemy.exc import IntegrityError

from stillwatch import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import UNAVAILABLE, Store, StoreUnavailable, insert_into
from stillwatch_edge.store.diaries import read_doses, write_doses
from stillwatch_edge.store.facts import get_fact, set_fact
from stillwatch_edge.store.roster import all_wearers
from stillwatch_edge.store.schema import facts, wearers
from stillwatch_models.diary import Dose
from tests.support.labels import add_child
from tests.support.postgres import PASSWORD

ADA = {"name": "Ada", "tz": "UTC", "simulated": False}


def test_writers_take_turns(any_store):
    def count(_):
        with any_store.write() as connection:
            set_fact(connection, "count", str(int(get_fact(connection, "count") or 0) + 1))

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(count, range(60)))
    with any_store.read() as connection:
        assert get_fact(connection, "count") == "60"


def test_a_reader_sees_one_moment(any_store):
    with any_store.read() as reader:
        assert get_fact(reader, "new") is None
        with any_store.write() as writer:
            set_fact(writer, "new", "yes")
        assert get_fact(reader, "new") is None
    with any_store.read() as reader:
        assert get_fact(reader, "new") == "yes"


def test_a_conflict_clause_is_compiled_once_and_keeps_its_own_values(any_store):
    def write(connection, value):
        statement = insert_into(facts).values(name="a", value="first")
        return connection.execute(statement.on_conflict_do_update(["name"], set_={"value": value}))

    with any_store.write() as connection:
        write(connection, "second")
        assert write(connection, "third").context.cache_hit is CacheStats.CACHE_HIT
        connection.execute(insert_into(facts).values(name="a", value="").on_conflict_do_nothing())
        assert get_fact(connection, "a") == "third"


def test_nul_and_large_numbers_can_be_looked_for(any_store):
    with any_store.write() as connection:
        connection.execute(insert(wearers), ADA)
        set_fact(connection, "a\0b", "kept")
        assert (get_fact(connection, "a\0b"), get_fact(connection, "a")) == ("kept", None)
        assert connection.scalar(select(wearers.c.id).filter_by(id=2**40)) is None


def test_text_sorts_by_code_point(any_store):
    names = ["ada", "Zoe", "Émile", "_b", "Ada 2", "Ada-1"]
    with any_store.write() as connection:
        connection.execute(insert(wearers), [ADA | {"name": name} for name in names])
        assert [each.name for each in all_wearers(connection)] == sorted(names)


def test_doses_at_one_time_are_read_in_one_order(any_store):
    child, at = add_child(any_store), datetime(2026, 3, 2, 8, tzinfo=UTC)
    with any_store.write() as connection:
        write_doses(connection, child.id, [Dose(at, name, "") for name in "CAB"])
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql("ANALYZE")  # a small table is then read without its index
        assert [dose.medicine for dose in read_doses(connection, child.id)] == ["A", "B", "C"]


def test_an_error_does_not_quote_the_row(any_store):
    with pytest.raises(IntegrityError) as raised, any_store.write() as connection:
        connection.execute(insert(wearers), [ADA, ADA])
    assert ADA["name"] not in "".join(traceback.format_exception(raised.value))


def test_writers_that_are_not_alone_do_not_wait(postgres_url, tmp_path):
    with Store.connect(postgres_url, DataFolder(tmp_path)) as store, store.write() as first:
        with store.write(alone=False) as second:
            set_fact(second, "passed", "yes")
        assert get_fact(first, "passed") == "yes"


def test_several_may_start_at_once_on_an_empty_database(postgres, tmp_path):
    def start(url):
        with Store.connect(url, DataFolder(tmp_path)) as store, store.read() as connection:
            return connection.scalar(select(wearers.c.id))

    with postgres.database(migrated=False) as url, ThreadPoolExecutor(4) as threads:
        assert list(threads.map(start, [url] * 4)) == [None] * 4


def test_a_store_works_again_after_an_outage(postgres, postgres_url, tmp_path):
    with Store.connect(postgres_url, DataFolder(tmp_path)) as store:
        with store.write() as connection:
            set_fact(connection, "before", "kept")
        with postgres.down(crash=True):
            with pytest.raises(UNAVAILABLE), store.read():
                pass
            with pytest.raises(StoreUnavailable, match=f"127.0.0.1:{postgres.port}"):
                Store.connect(postgres_url, DataFolder(tmp_path))
        with store.read() as connection:
            assert get_fact(connection, "before") == "kept"


def test_a_wrong_password_is_not_shown(postgres, tmp_path):
    with pytest.raises(StoreUnavailable, match="authentication failed") as raised:
        Store.connect(postgres.url().replace(PASSWORD, "SECRET"), DataFolder(tmp_path))
    assert "SECRET" not in str(raised.value)


@pytest.mark.parametrize("password", ["a@SECRET", "SECRET/a", "%SECRET", "SECRET?a=b@"])
def test_an_address_that_would_show_its_password_is_refused(password):
    module = pytest.importorskip("stillwatch_edge.store.postgres", reason="needs the extra `hub`")
    with pytest.raises(BadInput) as raised:
        module.describe(f"postgresql://stillwatch:{password}@127.0.0.1/hub")
    assert "SECRET" not in "".join(traceback.format_exception(raised.value))

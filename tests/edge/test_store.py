import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect

from stillwatch import BadInput, StillwatchError
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.settings import load_settings
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.whole_schema import whole_schema


def test_the_migrations_build_the_schema_that_the_code_expects(any_store):
    with any_store.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), whole_schema()) == []


def test_a_program_that_imports_nothing_else_knows_every_table(tmp_path):
    program = "from stillwatch_edge.store.whole_schema import *; print(*whole_schema().tables)"
    known = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    with Store.open(DataFolder(tmp_path)) as store, store.read() as connection:
        assert {*known, "alembic_version"} == set(inspect(connection).get_table_names())


def test_a_newer_versions_store_is_refused(tmp_path):
    folder = DataFolder(tmp_path)
    with Store.open(folder), closing(sqlite3.connect(folder.database)) as raw, raw:
        raw.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StillwatchError, match="newer Stillwatch"):
        Store.open(folder)


def test_a_damaged_store_is_reported_and_left_as_it_is(tmp_path):
    folder = DataFolder(tmp_path)
    folder.database.write_bytes(b"not a database" * 100)
    with pytest.raises(StillwatchError, match="cannot be opened"):
        Store.open(folder)
    assert folder.database.read_bytes() == b"not a database" * 100


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_outrank_the_environment_and_that_the_file(tmp_path, monkeypatch, encoding):
    folder = DataFolder(tmp_path)
    text = 'mqtt_port = 1\nhttp_port = 2\n[prompts]\ndaily_budget = 5\nnight_end = "6:30"\n'
    folder.settings.write_text(text, encoding=encoding)
    monkeypatch.setenv("STILLWATCH_HTTP_PORT", "3")
    monkeypatch.setenv("STILLWATCH_PROMPTS__COOLDOWN_MINUTES", "45")
    settings = load_settings(folder, mqtt_port=4, broker=None)
    assert (settings.mqtt_port, settings.http_port) == (4, 3)
    prompts = settings.prompts
    assert (prompts.daily_budget, prompts.cooldown_minutes) == (5, 45)
    assert str(prompts.night_end) == "06:30:00"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("raw_dais = 3", "raw_dais"),
        ("raw_days = -1", "raw_days"),
        ("[prompts]\nnight_start = 21", "prompts.night_start"),
        ("[prompts]\nbudget = 2", "prompts.budget"),
        ("raw_days = ", "line 1"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, named):
    folder = DataFolder(tmp_path)
    folder.settings.write_text(text + "\n")
    with pytest.raises(BadInput, match=named):
        load_settings(folder)

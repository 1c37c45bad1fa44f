"""Backups, a site's messages, and the commands for operations and hubs keep working.

The files in `kept_formats/` hold simulated data, and never change.
"""

import json
from pathlib import Path

import msgpack

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from tests.cli.test_first_release import public_surface
from tests.support.gateway import run, run_json

KEPT = Path(__file__).parent / "kept_formats"


def test_nothing_public_has_disappeared(tmp_path):
    assert set((KEPT / "surface.txt").read_text().splitlines()) - public_surface(tmp_path) == set()


def test_its_backup_restores_whole(tmp_path):
    run("restore", KEPT / "backup.zip", "--data", tmp_path / "data")
    then = map(json.loads, (KEPT / "export.jsonl").read_text().splitlines())
    for old, new in zip(then, run_json("export", "--data", tmp_path / "data"), strict=True):
        assert old.items() <= new.items()


def test_a_hub_takes_its_messages(postgres_url, tmp_path):
    from stillwatch_server.hub.decoding import Parcel
    from stillwatch_server.hub.storing import store_parcels
    from tests.support.hub import MONDAY_S, held_by

    kept = msgpack.unpackb((KEPT / "messages.msgpack").read_bytes())
    with Store.connect(postgres_url, DataFolder(tmp_path)) as hub:
        store_parcels(hub, [Parcel("north", MONDAY_S, each) for each in kept["messages"]])
        held = held_by(hub, "north")
    assert {table: len(held[table]) for table in kept["rows"]} == kept["rows"]

import hashlib
import json
import os
import re
import shutil
import sqlite3
import stat
import time
import zipfile
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import delete, select, text, update
from typer.testing import CliRunner

from stillwatch import PromptSettings
from stillwatch.main import app
from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge import erasing, installed
from stillwatch_edge.backup import making, restoring
from stillwatch_edge.backup.archive import read_manifest
from stillwatch_edge.backup.making import make_backup
from stillwatch_edge.backup.restoring import check_backup, finish_pending_restore, restore_backup
from stillwatch_edge.certificates import generate_certificate
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts import set_grants
from stillwatch_edge.store.accounts_schema import accounts, grants, tokens
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import assign_device, remove_device, withdraw_consent
from stillwatch_edge.store.tokens import Kind, issue_token, revoke_tokens
from stillwatch_edge.store.uplink_schema import uplink_wearers
from stillwatch_edge.uplink.membership import join_hub, joined_hub, leave_hub
from tests.support.days import replayed, simulated
from tests.support.gateway import frames
from tests.support.hub import UNUSED_LOGIN
from tests.support.operating import FRAMES, WRIST, Home, command, digests
from tests.support.slot_model import write_slot_model
from tests.support.web import new_account

KEPT = Path(__file__).parent / "first_release"
MANIFEST = "stillwatch-backup.json"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("original") / "data")
    home.send(FRAMES[:15])
    home.folder.settings.write_text("raw_days = 3\n")
    home.backup = make_backup(home.folder, home.root.with_name("backup.zip"))
    return home


@pytest.fixture
def home(original, tmp_path):
    copy = Home(shutil.copytree(original.root, tmp_path / "data"), children=())
    copy.backup = original.backup
    return copy


def dump(folder):
    with closing(sqlite3.connect(folder.database)) as database:
        return sorted(
            row for row in database.iterdump() if not re.search("sqlite_sequence|undone", row)
        )


def test_a_new_machine_gets_everything_and_only_its_owner_can_read_it(home, tmp_path):
    name = write_slot_model(tmp_path / "model", name="own")
    with Store.open(home.folder) as store:
        installed.install(store, tmp_path / "model", now_s=0)
    generate_certificate(home.folder, ["localhost"])
    path, new = tmp_path / "b.zip", DataFolder(tmp_path / "new")
    command("backup", path, "--data", home.root)
    told = command("restore", path, "--data", new.root)
    assert (told["children"], told["aside"]) == (2, None)
    assert "Repeat any erasure" in told["notes"][0]
    assert dump(new) == dump(home.folder)
    there, here = digests(home.root), digests(new.root)
    assert {name for name in there if there[name] != here.get(name)} == {
        "stillwatch.db",
        "last-backup",
    }
    with Store.open(new) as store, store.read() as connection:
        assert installed.installed_models(new, connection).risk_name == name
    assert not any(stat.S_IMODE(p.stat().st_mode) & 0o077 for p in (path, *new.root.rglob("*")))
    assert Home(new.root, children=()).enrol("Later").id > 10_000


def test_without_raw_frames_those_not_yet_checkpointed_are_still_kept(home, tmp_path):
    home.send(FRAMES[15:20], close=False)
    command("backup", tmp_path / "b.zip", "--no-raw", "--data", home.root)
    command("restore", tmp_path / "b.zip", "--data", tmp_path / "new")
    new = Home(tmp_path / "new", children=())
    assert new.count(schema.frames) == 5
    new.send(FRAMES[20:])
    assert new.records() == replayed(WRIST)


@pytest.mark.parametrize("raw", [True, False])
def test_the_first_releases_folder_is_backed_up_unchanged_and_restored_migrated(tmp_path, raw):
    old = DataFolder(tmp_path / "old")
    shutil.unpack_archive(KEPT / "data.zip", old.root)
    before = dump(old)
    restore_backup(DataFolder(tmp_path / "new"), make_backup(old, tmp_path / "b.zip", raw=raw))
    assert dump(old) == before
    assert Home(tmp_path / "new", ()).records("Ada") == Home(old.root, ()).records("Ada") != []


def test_replacing_keeps_what_was_there_and_scores_newer_frames_again(home):
    home.send(FRAMES[15:28] + FRAMES[29:30], close=False)
    before = dump(home.folder)
    with pytest.raises(BadInput, match="--replace"):
        restore_backup(home.folder, home.backup)
    done = restore_backup(home.folder, home.backup, replace=True)
    assert dump(DataFolder(done.aside)) == before
    assert "scored again: 13." in done.notes[0]
    assert home.send(FRAMES[28:29]).acks == [("philippa-watch", 1, 29)]
    home.send(FRAMES[30:])
    assert home.records() == replayed(WRIST)


def test_an_erasure_names_the_copy_that_a_restore_left(home):
    aside = restore_backup(home.folder, home.backup, replace=True).aside
    erase = ["erase", "--wearer", "Philippa", "--yes", "--data", str(home.root)]
    done = CliRunner().invoke(app, erase)
    assert done.exit_code == 0
    assert f"{aside}, which a restore left, may still hold them." in done.output


def test_what_was_still_open_at_the_backup_is_scored_though_no_frame_followed(home, tmp_path):
    home.send(FRAMES[15:22], close=False)
    backup = make_backup(home.folder, tmp_path / "b.zip")
    at_backup = home.records()
    home.send([])
    finished = home.records()
    assert finished != at_backup
    restore_backup(home.folder, backup, replace=True)
    home.send([])
    assert home.records() == finished


def test_a_prompt_that_rang_since_the_backup_is_kept_and_does_not_ring_again(home):
    start = datetime.now(UTC).replace(second=0, microsecond=0) - timedelta(minutes=53)
    wrist = simulated(start.isoformat(), ("calm", 40), ("restless", 12), rate_hz=25)
    awake = PromptSettings(night_start="00:00", night_end="00:00")
    home.settings = Settings(prompts=awake)
    home.send(frames(wrist.xyz, wrist.t_ns[0], 25), "barnaby-watch")
    before, rings = home.records("Barnaby"), select(schema.prompts.c.rings)
    assert home.execute(rings) == [(True,)]
    restore_backup(home.folder, home.backup, replace=True)
    home.send([])
    assert home.records("Barnaby") == before
    assert home.execute(rings) == [(False,)]


def test_what_was_taken_away_since_the_backup_stays_away(home, tmp_path):
    with Store.open(home.folder) as store:
        with store.write() as connection:
            issue_token(connection, Kind.API, None)
        backup = make_backup(home.folder, tmp_path / "b.zip")
        children, later = home.children(), home.enrol("Later")
        erasing.erase(store, children["Philippa"], "A test")
        with store.write() as connection:
            withdraw_consent(connection, children["Barnaby"])
            assign_device(connection, "barnaby-watch", later, reassign=True)
            revoke_tokens(connection, kind=Kind.API)
    withdrawn = home.children()["Barnaby"]
    for _ in range(2):  # the second time, only the first restore can have told of the erasure
        restore_backup(home.folder, backup, replace=True)
        assert b"philippa" not in home.folder.database.read_bytes().lower()
        assert home.children() == {"Barnaby": withdrawn}
        spells = select(schema.assignments.c.wearer_id).order_by("from_ns")
        assert home.execute(spells) == [(withdrawn.id,), (None,)]
        assert home.count(tokens) == 0


def test_access_that_was_ended_stays_ended_and_so_does_the_hub(home, tmp_path):
    with Store.open(home.folder) as store:
        with store.write() as connection:
            leaver, stayer = (
                new_account(connection, "parent", home.children().values()) for _ in range(2)
            )
            join_hub(connection, UNUSED_LOGIN)
        backup = make_backup(home.folder, tmp_path / "b.zip")
        with store.write() as connection:
            connection.execute(delete(accounts).filter_by(id=leaver.id))
            connection.execute(update(accounts).values(password_hash="new"))
            set_grants(connection, stayer, [2])
            remove_device(connection, "barnaby-watch")
            leave_hub(connection)
    assert restore_backup(home.folder, backup, replace=True).notes == ()
    assert home.execute(select(*accounts.c["id", "password_hash"])) == [(stayer.id, "new")]
    assert home.execute(select(grants)) == [(stayer.id, 2)]
    assert home.execute(select(schema.logins.c.username)) == [("philippa-watch",)]
    with Store.open(home.folder) as store, store.read() as connection:
        assert joined_hub(connection) is None


def test_a_gateway_that_joined_a_hub_since_stays_joined_with_the_same_children(home):
    with Store.open(home.folder) as store, store.write() as connection:
        join_hub(connection, UNUSED_LOGIN)
    known = sorted(home.execute(select(uplink_wearers)))
    restore_backup(home.folder, home.backup, replace=True)
    assert sorted(home.execute(select(uplink_wearers))) == known
    with Store.open(home.folder) as store, store.read() as connection:
        assert joined_hub(connection) == UNUSED_LOGIN


def test_a_newer_backup_after_an_older_one_removes_nobody(home, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", count(time.time() + 5, 5).__next__)
    with Store.open(home.folder) as store, store.write() as connection:
        new_account(connection, "owner", [])
    newer = make_backup(home.folder, tmp_path / "b.zip")
    for backup, expected in ((home.backup, 0), (newer, 1)):
        restore_backup(home.folder, backup, replace=True)
        assert home.count(accounts) == expected


def test_a_database_begun_afresh_gives_no_frames_to_the_child_of_the_same_number(home):
    home.folder.database.unlink()
    home.enrol("Stranger")
    home.execute(update(schema.consents).values(text="Another family's"))
    home.send(FRAMES, "stranger-watch")
    restore_backup(home.folder, home.backup, replace=True)
    assert (home.count(schema.frames), home.count(schema.devices)) == (15, 2)


def test_another_gateways_erasures_do_not_touch_these_children(original, tmp_path):
    other = Home(tmp_path, children=["Stranger"])
    with Store.open(other.folder) as store:
        erasing.erase(store, other.children()["Stranger"], "A test")
    assert restore_backup(other.folder, original.backup, replace=True).children == 2


def test_a_ruined_database_gives_no_backup_and_is_replaced_and_kept(home, original, tmp_path):
    home.folder.database.write_bytes(b"rot" * 9999)
    with pytest.raises(StillwatchError, match="No backup was written"):
        make_backup(home.folder, tmp_path / "out" / "b.zip")
    assert list((tmp_path / "out").iterdir()) == []
    done = restore_backup(home.folder, home.backup, replace=True)
    assert "Repeat any erasure" in done.notes[0]
    assert (done.aside / "stillwatch.db").read_bytes() == b"rot" * 9999
    assert home.records() == original.records()


def test_a_restore_cut_short_at_any_move_is_finished_by_the_next_start(home, tmp_path):
    home.enrol("Later")
    (home.folder.broker / "jetstream").mkdir(parents=True)
    rename = Path.rename
    for last in count(1):
        folder, moves = DataFolder(shutil.copytree(home.root, tmp_path / str(last))), count()

        def failing(path, target, moves=moves, last=last):
            if next(moves) >= last:
                raise SystemExit
            return rename(path, target)

        with pytest.MonkeyPatch.context() as patch, suppress(SystemExit):
            patch.setattr(Path, "rename", failing)
            restore_backup(folder, home.backup, replace=True)
            break
        finish_pending_restore(folder)
        assert set(Home(folder.root, ()).children()) == {"Philippa", "Barnaby"}
        assert dump(DataFolder(folder.root / "before-restore-1")) == dump(home.folder)
    assert last > 6


def test_a_gateway_that_does_not_pause_is_left_alone(home, monkeypatch):
    monkeypatch.setattr(restoring, "_HANDOVER_WAIT_S", 0.1)
    before = dump(home.folder)
    with home.folder.serving(), pytest.raises(StillwatchError, match="nothing was restored"):
        restore_backup(home.folder, home.backup, replace=True)
    assert dump(home.folder) == before
    assert not [path for path in home.root.iterdir() if path.is_dir()]


def repacked(backup, path, files=(), **changes):
    with zipfile.ZipFile(backup) as source, zipfile.ZipFile(path, "w") as target:
        contents = {name: source.read(name) for name in source.namelist()} | dict(files)
        manifest = json.loads(contents.pop(MANIFEST))
        for name, content in contents.items():
            target.writestr(name, content)
            digest = hashlib.sha256(content).hexdigest()
            manifest["files"][name] = {"size": len(content), "sha256": digest}
        target.writestr(MANIFEST, json.dumps(manifest | changes))


def from_a_newer_release(home, path):
    later = Home(shutil.copytree(home.root, path.with_name("later")), ())
    later.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    make_backup(later.folder, path)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda home, path: None, "is no file"),
        (lambda home, path: path.touch(), "damaged"),
        (lambda home, path: path.write_bytes(home.backup.read_bytes()[:-200]), "cut short"),
        (lambda home, path: shutil.copy(KEPT / "data.zip", path), "is no backup"),
        (lambda home, path: repacked(home.backup, path, version=2), "A newer"),
        (from_a_newer_release, "A newer"),
        (lambda home, path: repacked(home.backup, path, {"../out": b"x"}), "damaged"),
        (lambda home, path: repacked(home.backup, path, {"stillwatch.db": b""}), "unusable"),
    ],
)
def test_a_bad_file_is_refused_with_nothing_changed(home, tmp_path, make, cause):
    make(home, path := tmp_path / "bad.zip")
    before = digests(home.root)
    with pytest.raises(BadInput, match=cause) as refusal:
        restore_backup(home.folder, path, replace=True)
    assert str(path) in str(refusal.value)
    assert {k: v for k, v in digests(home.root).items() if k != "restore.lock"} == before


@settings(max_examples=200)
@given(place=st.integers(-700, 200) | st.integers(0, 20_000), flip=st.integers(1, 255))
def test_a_changed_byte_is_noticed_or_changes_no_file(original, place, flip):
    content, path = bytearray(original.backup.read_bytes()), original.backup.with_name("x.zip")
    content[place] ^= flip
    path.write_bytes(content)
    with suppress(BadInput):
        assert check_backup(path) == read_manifest(original.backup)


def test_a_failed_backup_leaves_no_file_and_none_is_overwritten(home, tmp_path, monkeypatch):
    def full(file, *_):
        file.write(b"half")
        raise OSError(28, os.strerror(28))

    with pytest.raises(BadInput, match="already there"):
        make_backup(home.folder, home.folder.settings)
    killed = tmp_path / "out" / ".stillwatch-draft-of-a-killed-run"
    killed.mkdir(parents=True)
    (killed / "draft.lock").write_text("locked")
    monkeypatch.setattr(making, "write_archive", full)
    with pytest.raises(OSError, match="No space"):
        make_backup(home.folder, tmp_path / "out" / "b.zip")
    assert list((tmp_path / "out").iterdir()) == []


def test_keep_deletes_only_this_gateways_older_dated_backups(home, tmp_path):
    shelf, other = f"{tmp_path}/shelf/", Home(tmp_path / "other")
    kept = [command("backup", shelf, "--data", other.root)["path"]]
    kept.append(command("backup", f"{shelf}by-hand.zip", "--data", home.root)["path"])
    made = [command("backup", shelf, "--keep", 2, "--data", home.root)["path"] for _ in range(4)]
    assert set(map(str, Path(shelf).iterdir())) == {*kept, *made[-2:]}

import shutil
import stat

import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_edge import installed
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.roster import roster_revision
from stillwatch_models.scoring import load_models
from tests.support.slot_model import write_slot_model

SHIPPED_NAME = load_models().risk_name


@pytest.fixture
def store(tmp_path):
    with Store.open(DataFolder(tmp_path / "data")) as opened:
        yield opened


def install(store, name):
    source = store.folder.root.parent / name
    versioned = write_slot_model(source, name=name)
    installation, _ = installed.install(store, source, now_s=0)
    shutil.rmtree(source)
    return versioned, installation


def in_force(store):
    with store.read() as connection:
        return installed.installed_models(store.folder, connection).risk_name


def test_each_rollback_goes_one_installation_back_and_keeps_the_cards(store):
    (first, copy), (second, _), _ = (install(store, name) for name in ("a", "b", "b"))
    assert in_force(store) == second
    assert {stat.S_IMODE(f.stat().st_mode) for f in copy.path(store.folder).iterdir()} == {0o600}
    for expected in (first, SHIPPED_NAME):
        installed.roll_back(store)
        assert in_force(store) == expected
    with pytest.raises(BadInput, match="nothing to roll back"):
        installed.roll_back(store)
    with store.read() as connection:
        assert roster_revision(connection) == 5
        assert installed.known_cards(store.folder, connection).keys() > {first, second}


def test_one_rollback_can_reach_the_shipped_models(store):
    install(store, "a"), install(store, "b")
    assert len(installed.roll_back(store, to_shipped=True)) == 2
    assert in_force(store) == SHIPPED_NAME


@pytest.mark.parametrize(
    "harm",
    [
        lambda copy: (copy / "b.onnx").write_bytes(b"rot"),
        lambda copy: (copy / "b.json").write_text("{"),
        shutil.rmtree,
    ],
)
def test_a_damaged_model_gives_way_to_the_one_before_until_installed_again(store, harm, caplog):
    (first, _), (second, installation) = install(store, "a"), install(store, "b")
    assert in_force(store) == second
    harm(installation.path(store.folder))
    assert in_force(store) == first
    assert "damaged" in caplog.text
    assert installed.damage(store.folder, installation)
    install(store, "b")
    assert in_force(store) == second


def test_a_folder_that_is_refused_changes_nothing(store, tmp_path):
    write_slot_model(tmp_path / "bad")
    (tmp_path / "bad" / "probe.onnx").write_bytes(b"other")
    with pytest.raises(BadInput, match="checksum"):
        installed.install(store, tmp_path / "bad", now_s=0)
    assert in_force(store) == SHIPPED_NAME
    assert not (store.folder.root / "models").exists()

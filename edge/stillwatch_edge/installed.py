"""The models that a gateway scores with, and the history of those that were installed.

Each installation is a private copy in the data folder, which is never changed afterwards. One
transaction makes it current, so a gateway sees the old model or the new one, and never a part.
"""

import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path

from sqlalchemy import Connection

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.facts import get_fact, set_fact
from stillwatch_edge.store.roster import roster_changed
from stillwatch_models.cards import Card, Model, Role, read_card
from stillwatch_models.scoring import SHIPPED, Models, load_live, load_models
from stillwatch_models.study.private_files import write_private

_FACT = "installed_models"

log = logging.getLogger("stillwatch.models")


@dataclass(frozen=True)
class Installation:
    """A model folder that was installed. `copy` names its folder under `models` in the data."""

    copy: str
    names: dict[Role, str]
    installed_s: int
    rolled_back: bool = False

    def path(self, folder: DataFolder) -> Path:
        return folder.root / "models" / self.copy


def history(connection: Connection) -> list[Installation]:
    """Return every installation, the oldest first."""
    return [Installation(**each) for each in json.loads(get_fact(connection, _FACT) or "[]")]


def installed_models(folder: DataFolder, connection: Connection) -> Models:
    """Return the models in force. A gateway asks at its start, and after `roster_changed`."""
    return Models.of(installed_by_role(folder, connection))


def installed_by_role(folder: DataFolder, connection: Connection) -> dict[Role, Model]:
    """Return the newest model of each role. A damaged one is passed over, and intake goes on."""
    by_role: dict[Role, Model] = {}
    for each in reversed(history(connection)):
        if not each.rolled_back and each.names.keys() - by_role.keys():
            try:
                by_role = _load(each.path(folder)) | by_role
            except (BadInput, OSError) as error:
                log.error("An installed model is damaged, so the one before it is used. %s", error)
    shipped = load_models()
    return {"context": shipped.context, "risk": shipped.risk, **by_role}


def known_cards(folder: DataFolder, connection: Connection) -> dict[str, Card]:
    """Return the card of each model that may have scored a stored record, by the record's name."""
    cards = {}
    for copy in [SHIPPED, *(each.path(folder) for each in history(connection))]:
        for graph in copy.glob("*.onnx"):
            with suppress(BadInput):
                card = read_card(graph.with_suffix(".json"))
                cards[card.versioned_name] = card
    return cards


def damage(folder: DataFolder, installation: Installation) -> str | None:
    """Return why an installation cannot be used, if it cannot."""
    try:
        load_live(installation.path(folder))
    except BadInput as error:
        return str(error)
    return None


def install(store: Store, source: Path, now_s: int) -> tuple[Installation, bool]:
    """Copy a model folder in and make it current. Return it, and whether it was not so already."""
    models = load_live(source)
    names = {role: model.versioned_name for role, model in models.items()}
    new = Installation(_copy(store.folder, [m.card_path for m in models.values()]), names, now_s)
    with store.write() as connection:
        earlier = history(connection)
        current = [each for each in earlier if not each.rolled_back][-1:]
        is_new = [each.copy for each in current] != [new.copy]
        # Saving even an unchanged history makes a gateway take up a copy that was just mended.
        _save(connection, [*earlier, new] if is_new else earlier)
    return new, is_new


def roll_back(store: Store, *, to_shipped: bool = False) -> list[Installation]:
    """Undo the newest installation, or all. Their cards stay, for the records that they scored."""
    with store.write() as connection:
        every = history(connection)
        current = [index for index, each in enumerate(every) if not each.rolled_back]
        if not current:
            raise BadInput("The shipped models are in use, so there is nothing to roll back.")
        undone = current if to_shipped else current[-1:]
        for index in undone:
            every[index] = replace(every[index], rolled_back=True)
        _save(connection, every)
    return [every[index] for index in undone]


def _save(connection: Connection, installations: list[Installation]) -> None:
    set_fact(connection, _FACT, json.dumps([asdict(each) for each in installations]))
    roster_changed(connection)


def _copy(folder: DataFolder, cards: list[Path]) -> str:
    """Copy the models under a name made from their content, and check what arrived."""
    paths = [path for card in cards for path in (card, card.with_suffix(".onnx"))]
    contents = {path.name: path.read_bytes() for path in paths}
    name = hashlib.sha256(b"".join(contents.values())).hexdigest()[:16]
    for file, content in contents.items():
        write_private(folder.root / "models" / name / file, content)
    load_live(folder.root / "models" / name)
    return name


def _load(copy: Path) -> dict[Role, Model]:
    return _load_as_of(copy, tuple(path.stat().st_mtime_ns for path in sorted(copy.glob("*"))))


@lru_cache(maxsize=4)
def _load_as_of(copy: Path, _changed_ns: tuple[int, ...]) -> dict[Role, Model]:
    """Spare a gateway from loading its models again at each enrolment."""
    return load_live(copy)

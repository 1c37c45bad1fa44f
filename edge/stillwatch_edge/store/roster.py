"""Who wears which device, with whose consent. Changes are made in `enrolment`."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field

from sqlalchemy import Connection, Row, select

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store import schema
from stillwatch_edge.store.facts import get_fact, set_fact

_REVISION = "roster_revision"


@dataclass(frozen=True)
class Wearer:
    id: int
    name: str
    tz: str
    group_name: str | None
    simulated: bool
    prompted: bool
    threshold_raise: float
    withdrawn_s: int | None


@dataclass(frozen=True)
class Login:
    username: str
    password_hash: str
    devices: list[str]


@dataclass
class Roster:
    """The devices and the consenting wearers at one revision."""

    revision: int = -1
    wearers: dict[int, Wearer] = field(default_factory=dict)
    spells: dict[str, list[tuple[int, int | None]]] = field(default_factory=dict)

    @classmethod
    def load(cls, connection: Connection) -> "Roster":
        wearers = {each.id: each for each in all_wearers(connection) if each.withdrawn_s is None}
        spells = defaultdict(list)
        for row in connection.execute(select(schema.assignments).order_by("from_ns")):
            spells[row.device].append((row.from_ns, row.wearer_id))
        return cls(roster_revision(connection), wearers, dict(spells))

    def wearer_of(self, device: str, t_ns: int) -> Wearer | None:
        """Return who wore the device at that time, unless they have withdrawn consent."""
        spells = self.spells.get(device, [])
        index = bisect_right(spells, t_ns, key=lambda spell: spell[0]) - 1
        wearer_id = spells[index][1] if index >= 0 else None
        return None if wearer_id is None else self.wearers.get(wearer_id)


def roster_revision(connection: Connection) -> int:
    return int(get_fact(connection, _REVISION) or 0)


def roster_changed(connection: Connection) -> None:
    """Make a running gateway read wearers, devices, logins and models again."""
    set_fact(connection, _REVISION, str(roster_revision(connection) + 1))


def all_wearers(connection: Connection) -> list[Wearer]:
    return [_wearer(row) for row in connection.execute(select(schema.wearers).order_by("name"))]


def wearer_named(connection: Connection, name: str) -> Wearer | None:
    row = connection.execute(select(schema.wearers).filter_by(name=name)).first()
    return _wearer(row) if row else None


def find_wearer(connection: Connection, name: str) -> Wearer:
    wearer = wearer_named(connection, name.strip())
    if wearer is None:
        known = ", ".join(repr(each.name) for each in all_wearers(connection)[:10])
        remedy = f"Those enrolled include {known}." if known else "Run `stillwatch enroll` first."
        raise BadInput(f"There is no wearer {name!r}. {remedy}")
    return wearer


def all_logins(connection: Connection) -> list[Login]:
    logins: dict[str, Login] = {}
    query = select(schema.logins, schema.devices.c.name).join(schema.devices).order_by("name")
    for username, password_hash, device in connection.execute(query):
        logins.setdefault(username, Login(username, password_hash, [])).devices.append(device)
    return list(logins.values())


def _wearer(row: Row[*tuple[object, ...]]) -> Wearer:
    return Wearer(**{name: getattr(row, name) for name in Wearer.__dataclass_fields__})

"""Registers wearers and devices, and issues logins."""

import re
import secrets
import time
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

import bcrypt
from sqlalchemy import Connection, delete, exists, insert, select, update

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.frame import accel_topic
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import upsert
from stillwatch_edge.store.roster import Roster, Wearer, find_wearer, roster_changed, wearer_named

# These characters are plain text in an MQTT topic, a NATS subject and a URL's user name.
_DEVICE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_MAX_NAME_CHARS = 100
_MAX_CONSENT_CHARS = 4000
# Typed as a consent, these record that there is none.
_REFUSALS = {"no", "n", "false", "0", "none", "refused", "declined", "withdrawn", "pending", ""}
# A password is 160 random bits, so a slow hash would add nothing but a slow start for a school.
_BCRYPT_ROUNDS = 4

_spells, _later = schema.assignments.c, schema.assignments.alias().c
IS_CURRENT_SPELL = ~exists().where(
    _later.device == _spells.device, _later.from_ns > _spells.from_ns
)


@dataclass(frozen=True)
class Credentials:
    """What a device needs to publish. The password is shown once, and only its hash is kept."""

    device: str
    username: str
    password: str
    topic: str


def add_wearer(
    connection: Connection,
    name: str,
    tz: str,
    consent: str,
    *,
    group: str | None = None,
    simulated: bool = False,
) -> Wearer:
    """Register a wearer, or renew their consent, time zone and group."""
    name, consent = plain_name("wearer", name), consent_text(consent)
    values: dict[str, object] = {"tz": str(find_zone(tz)), "withdrawn_s": None}
    if group:
        values["group_name"] = plain_name("group", group)
    if known := wearer_named(connection, name):
        _exclude_time_without_consent(connection, known)
        connection.execute(update(schema.wearers).filter_by(name=name).values(values))
    else:
        connection.execute(insert(schema.wearers).values(name=name, simulated=simulated, **values))
    wearer = find_wearer(connection, name)
    given = {"wearer_id": wearer.id, "given_s": int(time.time()), "text": consent}
    connection.execute(insert(schema.consents), given)
    roster_changed(connection)
    return wearer


def change_wearer(
    connection: Connection, wearer: Wearer, name: str, tz: str, group: str | None
) -> Wearer:
    """Correct a wearer's details. Stored records keep the offset that they were made with."""
    name = unused_name(connection, name, wearer)
    group = plain_name("group", group) if group and group.strip() else None
    values = {"name": name, "tz": str(find_zone(tz)), "group_name": group}
    connection.execute(update(schema.wearers).filter_by(id=wearer.id).values(values))
    roster_changed(connection)
    return find_wearer(connection, name)


def withdraw_consent(connection: Connection, wearer: Wearer) -> None:
    """Stop taking in a wearer's samples. What is stored stays, until it is erased."""
    consenting = update(schema.wearers).filter_by(id=wearer.id, withdrawn_s=None)
    connection.execute(consenting.values(withdrawn_s=int(time.time())))
    connection.execute(delete(schema.held_frames).filter_by(wearer_id=wearer.id))
    roster_changed(connection)


def devices_worn_by(connection: Connection, wearer: Wearer) -> dict[str, int]:
    """Return the devices that a wearer has now, each with the time since when, in ns."""
    query = select(_spells.device, _spells.from_ns).filter_by(wearer_id=wearer.id)
    rows = connection.execute(query.where(IS_CURRENT_SPELL))
    return dict(sorted((row.device, row.from_ns) for row in rows))


def issue_login(connection: Connection, username: str, *, relay: bool = False) -> str:
    """Return a new password for a device or a relay. Its old one stops working."""
    _check_device_name("relay" if relay else "device", username)
    # Devices and relays share one set of user names, and one must not take over the other's.
    uses = schema.devices.c
    taken = (
        uses.name == username if relay else (uses.username == username) & (uses.name != username)
    )
    if connection.scalar(select(uses.name).where(taken)):
        holder = "device" if relay else "relay"
        raise BadInput(f"{username!r} is already the name of a {holder}. Choose another name.")
    password = secrets.token_hex(20)
    row = {"username": username, "password_hash": hash_password(password)}
    upsert(connection, schema.logins, [row])
    return password


def add_device(
    connection: Connection,
    device: str,
    wearer: Wearer,
    *,
    relay: tuple[str, str] | None = None,
    reassign: bool = False,
) -> Credentials:
    """Give a wearer a device, with a login of its own or a relay's user name and password."""
    _check_device_name("device", device)
    if relay and relay[0] == device:
        raise BadInput(f"{device!r} cannot name both a relay and a device. Rename one of them.")
    username, password = relay or (device, issue_login(connection, device))
    former = connection.scalar(select(schema.devices.c.username).filter_by(name=device))
    upsert(connection, schema.devices, [{"name": device, "username": username}])
    assign_device(connection, device, wearer, reassign=reassign)
    if former not in (None, username):
        _drop_unused_logins(connection)
    return Credentials(device, username, password, accel_topic(device))


def assign_device(
    connection: Connection,
    device: str,
    wearer: Wearer | None,
    *,
    reassign: bool = False,
    from_ns: int | None = None,
) -> None:
    """Hand a device on. Samples from before `from_ns`, or now, stay with whoever wore it then."""
    spells = select(schema.assignments).filter_by(device=device)
    latest = connection.execute(spells.order_by(schema.assignments.c.from_ns.desc())).first()
    wearer_id = wearer.id if wearer else None
    if latest is None or latest.wearer_id != wearer_id:
        if latest and latest.wearer_id is not None and not reassign:
            raise BadInput(
                f"The device {device!r} belongs to another wearer. "
                "To hand it on from now, add --reassign."
            )
        if from_ns is None:
            from_ns = time.time_ns() if latest else 0
        row = {"device": device, "from_ns": from_ns, "wearer_id": wearer_id}
        upsert(connection, schema.assignments, [row])
    roster_changed(connection)


def refuse_before(connection: Connection, device: str, wearer: Wearer, from_s: int) -> None:
    """Make what a newly enrolled device recorded before this time nobody's."""
    if from_s:
        assign_device(connection, device, None, reassign=True, from_ns=0)
        assign_device(connection, device, wearer, from_ns=from_s * SECOND_NS)


def remove_device(connection: Connection, device: str) -> None:
    """Forget a device and its login. The samples that it sent stay with their wearers."""
    connection.execute(delete(schema.devices).filter_by(name=device))
    connection.execute(delete(schema.incidents).filter_by(device=device))
    _drop_unused_logins(connection)
    roster_changed(connection)


def hash_password(password: str) -> str:
    """Return the hash of a random password, in the form that the embedded broker reads."""
    return bcrypt.hashpw(password.encode(), bcrypt.gensalt(_BCRYPT_ROUNDS, b"2a")).decode()


def consent_text(typed: str) -> str:
    consent = typed.strip()
    if not consent or len(consent) > _MAX_CONSENT_CHARS or not _is_text(consent):
        raise BadInput(
            f"The consent must be text of 1 to {_MAX_CONSENT_CHARS} characters. "
            "Say who agreed to the recording, and when."
        )
    if re.sub(r"[\W_]", "", consent.casefold()) in _REFUSALS and consent.isascii():
        raise BadInput(
            f"The consent {consent!r} is no agreement. Enrol a child only once a "
            "guardian has agreed, and say who did and when."
        )
    return consent


def unused_name(connection: Connection, typed: str, wearer: Wearer | None = None) -> str:
    """Return a name that no wearer has, other than this one."""
    name = plain_name("child", typed)
    holder = wearer_named(connection, name)
    if holder and not (wearer and holder.id == wearer.id):
        raise BadInput(f"There is already a child named {name!r}. Choose another name.")
    return name


def _exclude_time_without_consent(connection: Connection, wearer: Wearer) -> None:
    """A device keeps what is refused, and would deliver it once consent is given again."""
    if wearer.withdrawn_s is None:
        return
    withdrawn_ns = wearer.withdrawn_s * SECOND_NS
    for device, spells in Roster.load(connection).spells.items():
        for (from_ns, whose), (until_ns, _) in pairwise(spells):
            if whose == wearer.id and until_ns > withdrawn_ns:  # since handed on
                row = {"device": device, "from_ns": max(from_ns, withdrawn_ns), "wearer_id": None}
                upsert(connection, schema.assignments, [row])
    for device, since_ns in devices_worn_by(connection, wearer).items():
        from_ns = max(withdrawn_ns, since_ns + 1)
        assign_device(connection, device, None, reassign=True, from_ns=from_ns)
        assign_device(connection, device, wearer, from_ns=max(time.time_ns(), from_ns + 1))


def _drop_unused_logins(connection: Connection) -> None:
    in_use = select(schema.devices.c.username)
    connection.execute(delete(schema.logins).where(schema.logins.c.username.not_in(in_use)))


def _check_device_name(what: str, name: str) -> None:
    if not _DEVICE_NAME.fullmatch(name):
        raise BadInput(
            f"{name[:80]!r} cannot be a {what}'s name, which becomes part of a topic or login. "
            "Use up to 64 letters, digits, - and _, starting with a letter or digit."
        )


def plain_name(what: str, typed: str) -> str:
    name = typed.strip()
    if not 0 < len(name) <= _MAX_NAME_CHARS or not _is_text(name, allowed=""):
        raise BadInput(f"A {what}'s name must be one line of 1 to {_MAX_NAME_CHARS} characters.")
    return name


def _is_text(typed: str, allowed: str = "\t\r\n") -> bool:
    return all(c in allowed or unicodedata.category(c) not in ("Cc", "Cs") for c in typed)

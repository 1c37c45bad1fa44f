"""Enrols one device or a whole roster: all of it, or nothing."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import Row, read_rows
from stillwatch_edge.store.bluetooth import device_at, pair_address, parse_address
from stillwatch_edge.store.enrolment import (
    Credentials,
    add_device,
    add_wearer,
    issue_login,
    refuse_before,
)
from stillwatch_edge.store.roster import Roster, all_wearers

# Not plain "address": in a school's roster that is where the child lives.
_ADDRESS = "bluetooth_address"
_ADDRESS_NAMES = {_ADDRESS: ["bluetooth", "ble address"]}


@dataclass(frozen=True)
class Entry:
    wearer: str
    device: str
    tz: str
    consent: str
    group: str | None = None
    place: str | None = None  # its file and row, for messages
    address: str | None = None  # of a device that the gateway reaches by Bluetooth


def entries_of_roster(
    path: Path, *, tz: str | None = None, consent: str | None = None, group: str | None = None
) -> list[Entry]:
    """Read a roster. The keyword arguments fill cells that are empty or missing."""
    defaults = {"tz": tz, "consent": consent}
    required = ["wearer", "device", *(name for name, value in defaults.items() if not value)]
    optional = [name for name in ("tz", "consent", "group") if name not in required]

    def cell(row: Row, column: str) -> str:
        return row[column] or defaults.get(column) or row.text(column)

    return [
        Entry(
            *(cell(row, "wearer"), cell(row, "device"), cell(row, "tz"), cell(row, "consent")),
            group=row["group"] or group,
            place=f"{path}, row {row.line}",
            address=row[_ADDRESS] or None,
        )
        for row in read_rows(path, required, [*optional, _ADDRESS], synonyms=_ADDRESS_NAMES)
    ]


def name_for_address(connection: Connection, address: str) -> str:
    """Return the name of the device at a Bluetooth address, or make one from the address."""
    digits = parse_address(address).replace(":", "").lower()
    return device_at(connection, address) or f"ble-{digits}"


def enrol(
    connection: Connection,
    entries: Sequence[Entry],
    *,
    relay: str | None = None,
    reassign: bool = False,
) -> list[Credentials]:
    """Register each entry, and return its login."""
    shared = (relay, issue_login(connection, relay, relay=True)) if relay else None
    issued: dict[str, Credentials] = {}
    zones: dict[int, str] = {}
    known = Roster.load(connection).spells
    withdrawn = {each.id for each in all_wearers(connection) if each.withdrawn_s is not None}
    for entry in entries:
        try:
            if entry.device in issued:
                raise BadInput(f"The device {entry.device!r} is listed twice. Keep one row.")
            wearer = add_wearer(
                connection, entry.wearer, entry.tz, entry.consent, group=entry.group
            )
            if zones.setdefault(wearer.id, wearer.tz) != wearer.tz:
                raise BadInput(f"{wearer.name!r} is listed with two time zones. Choose one.")
            issued[entry.device] = add_device(
                connection, entry.device, wearer, relay=shared, reassign=reassign
            )
            if wearer.id in withdrawn and entry.device not in known:
                refuse_before(connection, entry.device, wearer, int(time.time()))
            if entry.address is not None:
                pair_address(connection, entry.device, entry.address)
        except BadInput as error:
            if entry.place is None:
                raise
            raise BadInput(f"{entry.place}: {error} Nothing was enrolled.") from None
    return list(issued.values())

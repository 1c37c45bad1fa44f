"""Ties devices to Bluetooth addresses, and keeps the state of their links."""

import re
from collections.abc import Collection
from dataclasses import dataclass, fields
from enum import StrEnum

from sqlalchemy import Connection, delete, insert, select, update

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.bluetooth_schema import bluetooth_links
from stillwatch_edge.store.roster import roster_changed

_MAC = re.compile(r"[0-9A-F]{2}([:-]?)[0-9A-F]{2}(\1[0-9A-F]{2}){4}")
# macOS hides addresses, and names each device by a UUID of its own making.
_UUID = re.compile(r"[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}")


class LinkState(StrEnum):
    OFF = "off"  # no gateway runs, or the device has no consenting wearer
    SEARCHING = "searching"
    STREAMING = "streaming"
    UNAVAILABLE = "unavailable"  # the gateway's own Bluetooth does not work


@dataclass(frozen=True)
class LinkStatus:
    """A Bluetooth device as a gateway last saw it. `problem` is a sentence for the user."""

    device: str
    address: str
    kind: str | None
    state: str
    problem: str | None
    changed_s: int | None
    battery_percent: int | None


def parse_address(typed: str) -> str:
    """Return an address as scanners spell it."""
    text = typed.strip().upper()
    if _MAC.fullmatch(text):
        return ":".join(re.findall(r"\w\w", text))
    if _UUID.fullmatch(text):
        return text
    raise BadInput(
        f"{typed[:80]!r} is no Bluetooth address. Give one such as A0:9E:1A:12:34:56, "
        "as `stillwatch scan` lists them."
    )


def device_at(connection: Connection, address: str) -> str | None:
    query = select(bluetooth_links.c.device).filter_by(address=parse_address(address))
    device: str | None = connection.scalar(query)
    return device


def pair_address(connection: Connection, device: str, address: str) -> None:
    """Have the gateway reach an enrolled device at this address."""
    holder = device_at(connection, address)
    if holder == device:
        return
    if holder is not None:
        raise BadInput(
            f"The address {parse_address(address)} is already that of the device {holder!r}. "
            "Enrol it under that name."
        )
    forget_address(connection, device)
    row = {"device": device, "address": parse_address(address), "state": LinkState.OFF}
    connection.execute(insert(bluetooth_links), row)


def forget_address(connection: Connection, device: str) -> None:
    """Have the gateway let go of a device. It stays enrolled, and its records stay."""
    connection.execute(delete(bluetooth_links).filter_by(device=device))
    roster_changed(connection)


def link_statuses(
    connection: Connection, among: Collection[str] | None = None
) -> dict[str, LinkStatus]:
    """Return every Bluetooth device by name, or those among some devices."""
    columns = (bluetooth_links.c[field.name] for field in fields(LinkStatus))
    query = select(*columns).order_by("device")
    if among is not None:
        query = query.where(bluetooth_links.c.device.in_(among))
    return {row.device: LinkStatus(*row) for row in connection.execute(query)}


def update_link(connection: Connection, device: str, address: str, **values: object) -> None:
    """Note news of a link, unless the device has since moved to another address."""
    link = update(bluetooth_links).filter_by(device=device, address=address)
    connection.execute(link.values(values))


def remembered_clock(connection: Connection, device: str) -> str | None:
    clock: str | None = connection.scalar(select(bluetooth_links.c.clock).filter_by(device=device))
    return clock


def switch_links_off(connection: Connection) -> None:
    connection.execute(update(bluetooth_links).values(state=LinkState.OFF, problem=None))

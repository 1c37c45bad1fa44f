"""Pairs a device with a child, and unpairs it."""

from itertools import count

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.mqtt.broker import wait_for_logins
from stillwatch_edge.network import broker_url
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts import Account, Role
from stillwatch_edge.store.bluetooth import device_at, pair_address
from stillwatch_edge.store.enrolment import (
    add_device,
    devices_worn_by,
    refuse_before,
    remove_device,
)
from stillwatch_edge.store.roster import Wearer, roster_revision
from stillwatch_server.web.access import OwnChild, SignedIn
from stillwatch_server.web.site import ThisSite

api = APIRouter(tags=["devices"])


class NewDevice(BaseModel):
    name: str = Field(default="", description="Letters, digits, - and _. Made up if left out.")
    bluetooth_address: str = Field(default="", description="Leave it out for an MQTT device.")
    reassign: bool = Field(default=False, description="An owner takes it from another child.")


class DeviceLogin(BaseModel):
    device: str
    username: str
    password: str = Field(description="Shown this once. A Bluetooth device does not need it.")
    topic: str
    broker: str
    push_url: str = Field(description="For the HTTP push of the Sensor Logger app.")


class NearbyDevice(BaseModel):
    address: str
    name: str | None
    kind: str


@api.post("/children/{child_id}/devices", status_code=201, summary="Paired a device")
def pair_device(site: ThisSite, account: SignedIn, child: OwnChild, new: NewDevice) -> DeviceLogin:
    """Pair a device. Pairing the same name again replaces its password."""
    with site.store.write() as connection:
        known = new.bluetooth_address and device_at(connection, new.bluetooth_address)
        name = known or new.name.strip() or _unused_name(connection)
        _check_free(connection, account, child, name, reassign=new.reassign)
        is_new = not _is_enrolled(connection, name)
        login = add_device(connection, name, child, reassign=True)
        if new.bluetooth_address:
            pair_address(connection, name, new.bluetooth_address)
        if is_new:
            # A watch keeps a backlog, which may be that of a child it was unpaired from.
            from_s = site.now_s if new.bluetooth_address else _consent_renewed_s(connection, child)
            refuse_before(connection, name, child, from_s)
        revision = roster_revision(connection)
    wait_for_logins(site.store.folder, revision)
    push_url = f"{site.url}/push/{name}?password={login.password}"
    return DeviceLogin(broker=broker_url(site.settings), push_url=push_url, **vars(login))


@api.delete("/children/{child_id}/devices/{device}", status_code=204, summary="Unpaired a device")
def unpair_device(site: ThisSite, child: OwnChild, device: str) -> None:
    """End a device's login. What it has recorded stays."""
    with site.store.write() as connection:
        if device not in devices_worn_by(connection, child):
            raise HTTPException(404, "This child has no such device.")
        remove_device(connection, device)


@api.post("/children/{child_id}/bluetooth-scan", summary="Looked for Bluetooth devices")
async def scan_for_devices(site: ThisSite, _: OwnChild) -> list[NearbyDevice]:
    """Listen for five seconds, and list the supported devices in range, nearest first."""
    if site.service is None:
        raise HTTPException(503, "This server has no Bluetooth. Pair the watch at its gateway.")
    return [
        NearbyDevice(address=found.address, name=found.name, kind=found.kind)
        for found in await site.service.bluetooth.scan()
        if found.kind
    ]


def _is_enrolled(connection: Connection, name: str) -> bool:
    return name.isascii() and bool(connection.scalar(select(schema.devices).filter_by(name=name)))


def _consent_renewed_s(connection: Connection, child: Wearer) -> int:
    """Return when consent was last given again, or 0. It may have been withdrawn until then."""
    given = select(schema.consents.c.given_s).filter_by(wearer_id=child.id).order_by("id")
    return max(connection.scalars(given.offset(1)), default=0)


def _check_free(
    connection: Connection, account: Account, child: Wearer, name: str, *, reassign: bool
) -> None:
    if not _is_enrolled(connection, name) or name in devices_worn_by(connection, child):
        return
    if account.role is not Role.OWNER:
        raise BadInput("That device is already paired. Choose another name, or ask the owner.")
    if not reassign:
        raise BadInput("That device is already paired. Choose another name, or hand it on.")


def _unused_name(connection: Connection) -> str:
    # Not the child's name, since a device's name travels in topics and logs.
    taken = {*connection.scalars(select(schema.devices.c.name))}
    taken |= {*connection.scalars(select(schema.logins.c.username))}
    return next(name for number in count(1) if (name := f"watch-{number}") not in taken)

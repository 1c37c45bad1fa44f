"""A child's devices: live signal, battery and last contact, and the forms that pair them."""

import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from stillwatch_bridge.errors import StillwatchError
from stillwatch_bridge.samples import SECOND_NS, Samples
from stillwatch_edge.store.bluetooth import parse_address
from stillwatch_edge.store.device_status import DeviceStatus, device_statuses, newest_samples
from stillwatch_edge.store.roster import Wearer
from stillwatch_server.children.pairing import (
    NearbyDevice,
    NewDevice,
    pair_device,
    scan_for_devices,
    unpair_device,
)
from stillwatch_server.web.access import OwnChild, SignedIn
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import Site, ThisSite
from stillwatch_server.web.times import Moment, moment

SIGNAL_S = 20
_SIGNAL_HZ = 12  # enough for the eye

router, api = APIRouter(), APIRouter(tags=["devices"])


class Device(BaseModel):
    name: str
    last_contact: Moment | None = Field(description="When its samples last came in.")
    rate_hz: float | None
    battery_percent: int | None = Field(description="Only Bluetooth devices report it.")
    bluetooth_address: str | None
    kind: str | None
    link: str | None = Field(description="off, searching, streaming or unavailable.")
    problem: str | None
    incidents: dict[str, int] = Field(description="How often each thing has gone wrong.")
    signal_end: Moment | None
    signal: list[tuple[float, float]] = Field(
        description=f"The last {SIGNAL_S} s, thinned: seconds from `signal_end`, and size in g."
    )


@api.get("/children/{child_id}/devices", summary="Devices")
def list_devices(site: ThisSite, child: OwnChild, paging: Paging) -> Page[Device]:
    return paging.of(_devices(site, child))


@router.get("/children/{child_id}/devices", summary="Devices")
def devices_page(request: Request, site: ThisSite, child: OwnChild) -> Response:
    return _page(request, site, child)


@router.get("/children/{child_id}/devices/live", summary="Devices")
def live_panels(request: Request, site: ThisSite, child: OwnChild) -> Response:
    return _page(request, site, child, template="children/live.html")


@router.post("/children/{child_id}/devices", summary="Paired a device")
def pairing_form(
    request: Request, site: ThisSite, account: SignedIn, child: OwnChild, form: PostedForm
) -> Response:
    is_bluetooth = form.has("address")
    with form.checking("address" if is_bluetooth else "name"):
        address = parse_address(form["address"]) if is_bluetooth else ""
        new = NewDevice(name=form["name"], bluetooth_address=address, reassign=form.has("reassign"))
        login = pair_device(site, account, child, new)
        if is_bluetooth:
            return redirect(f"/children/{child.id}/devices", "Paired. Keep the watch close by.")
        return _page(request, site, child, login=login)
    return _page(request, site, child, form=form)


@router.post("/children/{child_id}/devices/scan", summary="Looked for Bluetooth devices")
async def scan_form(request: Request, site: ThisSite, child: OwnChild) -> Response:
    form = Form()
    nearby: list[NearbyDevice] | None = None
    try:
        nearby = await scan_for_devices(site, child)
    except StillwatchError as error:
        form.errors["scan"] = str(error)
    return await run_in_threadpool(_page, request, site, child, form=form, nearby=nearby)


@router.post("/children/{child_id}/devices/{device}/unpair", summary="Unpaired a device")
def unpair_form(site: ThisSite, child: OwnChild, device: str) -> Response:
    unpair_device(site, child, device)
    return redirect(f"/children/{child.id}/devices", "Unpaired. What it recorded is kept.")


def _page(
    request: Request,
    site: Site,
    child: Wearer,
    *,
    template: str = "children/devices.html",
    form: Form | None = None,
    **shown: object,
) -> Response:
    values = {"site": site, "devices": _devices(site, child), "span_s": SIGNAL_S}
    return page(request, template, form=form, status=200, **values, **shown)


def _devices(site: Site, child: Wearer) -> list[Device]:
    with site.store.read() as connection:
        return [
            _described(child, status, newest_samples(connection, child, status.name, SIGNAL_S))
            for status in device_statuses(connection, child)
        ]


def _described(child: Wearer, status: DeviceStatus, chunks: list[Samples]) -> Device:
    link, end_ns = status.link, int(chunks[-1].t_ns[-1]) if chunks else 0
    return Device(
        name=status.name,
        last_contact=moment(status.heard_s, child) if status.heard_s else None,
        rate_hz=status.rate_hz,
        battery_percent=link.battery_percent if link else None,
        bluetooth_address=link.address if link else None,
        kind=link.kind if link else None,
        link=link.state if link else None,
        problem=link.problem if link else None,
        incidents=status.incidents,
        signal_end=moment(end_ns // SECOND_NS, child) if chunks else None,
        signal=[point for chunk in chunks for point in _thinned(chunk, end_ns)],
    )


def _thinned(chunk: Samples, end_ns: int) -> list[tuple[float, float]]:
    step = max(1, round(chunk.rate_hz / _SIGNAL_HZ))
    seconds = (chunk.t_ns[::step] - end_ns) / SECOND_NS
    size_g = np.linalg.norm(chunk.xyz[::step].astype(float), axis=1)
    return list(zip(seconds.round(2).tolist(), size_g.round(3).tolist(), strict=True))

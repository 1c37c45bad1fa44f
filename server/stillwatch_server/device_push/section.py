"""`POST /push/{device}`, for the Sensor Logger app and for devices that have no MQTT."""

import asyncio
import base64
from collections import Counter
from contextlib import suppress

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import PlainTextResponse

from stillwatch_bridge.sensor_logger import MAX_PUSH_BYTES
from stillwatch_edge.store.device_logins import is_device_password
from stillwatch_server.web.guard import body_limit
from stillwatch_server.web.site import Section, Site, ThisSite

# Sensor Logger shows its user the text of this status, and of no other.
_SHOWN_IN_APP = 499
_MAX_OPEN_PUSHES = 8
_STORE_TIMEOUT_S = 20

router = APIRouter(tags=["devices"])
_open_pushes: Counter[str] = Counter()


@router.post("/push/{device}", response_class=PlainTextResponse)
@body_limit(MAX_PUSH_BYTES, without_login=True)
async def push(device: str, request: Request, site: ThisSite) -> PlainTextResponse:
    """Take a Sensor Logger message or a frame, and answer 200 once it is durably stored.

    The device's password comes by Basic or Bearer authorization, or as `?password=`.
    """
    if not await run_in_threadpool(_is_authorised, site, device, _password(request)):
        challenge = {"WWW-Authenticate": 'Basic realm="device"'}
        raise HTTPException(401, "Use the password that enrolling this device gave.", challenge)
    if site.service is None or not site.service.gateway.is_storing:
        return PlainTextResponse("Nothing can be stored now. Send it again later.", 503)
    if _open_pushes[device] >= _MAX_OPEN_PUSHES:
        return PlainTextResponse("Wait for the answers to earlier pushes.", 429)
    _open_pushes[device] += 1
    try:
        stored = site.service.gateway.submit(device, await request.body())
        refusal = await asyncio.wait_for(stored, _STORE_TIMEOUT_S)
    except TimeoutError:
        return PlainTextResponse("It is not stored yet. Send it again later.", 503)
    finally:
        _open_pushes[device] -= 1
    if refusal:
        return PlainTextResponse(f"Stillwatch refused a message: {refusal}.", _SHOWN_IN_APP)
    return PlainTextResponse("Stored.")


def _password(request: Request) -> str:
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip()
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).decode().partition(":")[2]
    return request.query_params.get("password", "")


def _is_authorised(site: Site, device: str, password: str) -> bool:
    with site.store.read() as connection:
        return is_device_password(connection, device, password)


section = Section(public=[router])

"""The morning itself: devices, the live board, and the loggers' files."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from starlette.datastructures import UploadFile

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.mqtt.broker import wait_for_logins
from stillwatch_edge.network import broker_url
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.device_status import last_contacts
from stillwatch_edge.store.enrolment import Credentials, plain_name
from stillwatch_edge.store.roster import roster_revision
from stillwatch_server.school import board, collected, lending
from stillwatch_server.school.access import OwnScreening, members_of, step_page
from stillwatch_server.school.screenings import Screening, members
from stillwatch_server.web.access import SignedIn
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.guard import body_limit
from stillwatch_server.web.pages import redirect, templates
from stillwatch_server.web.site import Site, ThisSite

_UPLOAD_BYTES = 2_000_000_000
_MAX_NAME_BYTES = 200

router = APIRouter()


@router.get("/screenings/{screening_id}/devices")
def devices_page(request: Request, site: ThisSite, screening: OwnScreening) -> Response:
    return _devices(request, site, screening)


@router.post("/screenings/{screening_id}/devices")
def devices_form(
    request: Request, site: ThisSite, account: SignedIn, screening: OwnScreening, form: PostedForm
) -> Response:
    """Save one class's devices, and hand them out or collect them."""
    logins: list[Credentials] = []
    with form.checking("devices"), site.store.write() as connection:
        typed = {
            member.id: form[name].strip() and plain_name("device", form[name])
            for member in members(connection, screening)
            if form.has(name := f"device-{member.id}")
        }
        now_ns = site.clock_ns()
        lending.note_devices(connection, screening, typed, now_ns)
        children = [member for member in members(connection, screening) if member.id in typed]
        notice = "The serial numbers are saved."
        if form["action"] == "collect":
            notice = f"{lending.collect(connection, children, now_ns)} devices collected."
        elif screening.is_live:
            relay, notice = form.has("relay"), "The devices are handed out."
            logins = lending.hand_out(connection, screening, children, now_ns, through_relay=relay)
        log_access(connection, account.name, "changed", f"The devices of screening {screening.id}")
        revision = roster_revision(connection)
    if form.errors:
        return _devices(request, site, screening, form)
    if not logins:
        return redirect(f"{screening.path}/devices", notice)
    wait_for_logins(site.store.folder, revision)
    return step_page(request, screening, "logins", logins=logins, broker=broker_url(site.settings))


@router.get("/screenings/{screening_id}/board")
def board_page(request: Request, site: ThisSite, screening: OwnScreening) -> Response:
    return step_page(request, screening, "board", seats=_seats(site, screening))


@router.get("/screenings/{screening_id}/board/seats")
def board_seats(site: ThisSite, screening: OwnScreening) -> Response:
    html = templates().get_template("school/seats.html").render(seats=_seats(site, screening))
    return Response(html, media_type="text/html")


@router.get("/screenings/{screening_id}/files")
def files_page(request: Request, site: ThisSite, screening: OwnScreening) -> Response:
    return _files(request, site, screening)


async def _uploads(request: Request) -> list[UploadFile]:
    sent = (await request.form()).getlist("files")
    return [each for each in sent if isinstance(each, UploadFile) and each.filename]


@router.post("/screenings/{screening_id}/files")
@body_limit(_UPLOAD_BYTES)
def files_form(
    request: Request,
    site: ThisSite,
    account: SignedIn,
    screening: OwnScreening,
    uploads: Annotated[list[UploadFile], Depends(_uploads)],
) -> Response:
    """One faulty file does not keep the others out."""
    form, taken, refused = Form(), [], []
    for upload in uploads:
        try:
            taken.append(_take(site, screening, upload, account.name))
        except BadInput as error:
            refused.append(str(error))
    if not taken and not refused:
        form.errors["files"] = "Choose the loggers' files."
    return _files(request, site, screening, form, taken, refused)


def _take(site: Site, screening: Screening, upload: UploadFile, who: str) -> str:
    name = re.sub(r".*[/\\]|[\x00-\x1f]", "", upload.filename or "", flags=re.DOTALL)
    name = name.encode(errors="replace")[-_MAX_NAME_BYTES:].decode(errors="ignore")
    with tempfile.TemporaryDirectory("-stillwatch-upload") as folder:
        path = Path(folder, name.strip(". ") or "upload")
        with path.open("wb") as file:
            shutil.copyfileobj(upload.file, file)
        try:
            return f"{path.name}: {collected.take_upload(site.store, screening, path, who)}."
        except BadInput as error:
            raise BadInput(str(error).replace(str(path), path.name)) from None


def _seats(site: Site, screening: Screening) -> list[board.Seat]:
    with site.store.read() as connection:
        return board.seats(connection, screening, site.now_s)


def _devices(
    request: Request, site: Site, screening: Screening, form: Form | None = None
) -> Response:
    everyone = members_of(site, screening)
    with site.store.read() as connection:
        wearing = set(last_contacts(connection, [each.id for each in everyone]))
    return step_page(request, screening, "devices", form, wearing=wearing)


def _files(
    request: Request,
    site: Site,
    screening: Screening,
    form: Form | None = None,
    taken: Sequence[str] = (),
    refused: Sequence[str] = (),
) -> Response:
    everyone = members_of(site, screening)
    with site.store.read() as connection:
        minutes = {each.id: collected.minutes_held(connection, each) for each in everyone}
    return step_page(request, screening, "files", form, taken=taken, refused=refused, held=minutes)

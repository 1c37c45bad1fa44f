"""A family's rights: export everything, withdraw consent, and erase."""

import asyncio
import logging

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from stillwatch_edge import erasing
from stillwatch_edge.store import enrolment, schema
from stillwatch_edge.store.accounts import folded, viewers_of
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.store.site_views import sites_of
from stillwatch_edge.uplink.membership import joined_hub
from stillwatch_server.children.archive import archive
from stillwatch_server.web.access import OwnChild, SignedIn
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.pages import download, page, redirect
from stillwatch_server.web.site import Site, ThisSite, sections_of
from stillwatch_server.web.times import Moment, moment

_BROKER_WAIT_S = 30
_TIDY_EVERY_S = 10
_RETRY_AFTER_S = 120  # each try rewrites the whole database

router, api = APIRouter(), APIRouter(tags=["a family's rights"])
log = logging.getLogger("stillwatch.erasure")


class Agreement(BaseModel):
    text: str = Field(description="Who agreed to the recording, and when.")


class GivenAgreement(Agreement):
    given: Moment


class Consent(BaseModel):
    withdrawn: Moment | None
    agreements: list[GivenAgreement]


class Erasure(BaseModel):
    complete: bool = Field(description="If false, the gateway is still clearing traces from disk.")


@router.get("/children/{child_id}/privacy/export", summary="Everything")
@api.get("/children/{child_id}/export", summary="Everything", response_class=Response)
def export_everything(request: Request, site: ThisSite, child: OwnChild) -> Response:
    """Download a ZIP file of all that is held about the child, raw samples included."""
    exporters = [exporter for section in sections_of(request) for exporter in section.exporters]
    content = archive(site.store, child, exporters)
    return download(request, child, f"stillwatch-child-{child.id}.zip", content, "application/zip")


@api.get("/children/{child_id}/consent", summary="Consent")
def read_consent(site: ThisSite, child: OwnChild) -> Consent:
    given = select(schema.consents).filter_by(wearer_id=child.id).order_by("given_s", "id")
    with site.store.read() as connection:
        agreements = [
            GivenAgreement(text=row.text, given=moment(row.given_s, child))
            for row in connection.execute(given)
        ]
    withdrawn = moment(child.withdrawn_s, child) if child.withdrawn_s else None
    return Consent(withdrawn=withdrawn, agreements=agreements)


@api.post("/children/{child_id}/consent", status_code=204, summary="Gave consent")
def give_consent(site: ThisSite, child: OwnChild, agreement: Agreement) -> None:
    """Start intake again. What a device recorded while consent was withdrawn stays refused."""
    with site.store.write() as connection:
        enrolment.add_wearer(connection, child.name, child.tz, agreement.text)


@api.delete("/children/{child_id}/consent", status_code=204, summary="Withdrew consent")
def withdraw_consent(site: ThisSite, child: OwnChild) -> None:
    """Stop intake. What is stored stays, until the child is erased."""
    with site.store.write() as connection:
        enrolment.withdraw_consent(connection, child)


@api.delete("/children/{child_id}", summary="Erase the child")
def erase_child(request: Request, site: ThisSite, account: SignedIn, child: OwnChild) -> Erasure:
    """Erase the child and all their data. This cannot be undone."""
    erasing.erase(site.store, child, account.name)
    request.state.child = None
    return Erasure(complete=_finish(site, _BROKER_WAIT_S))


@router.get("/children/{child_id}/privacy", summary="Consent")
def privacy_page(request: Request, site: ThisSite, child: OwnChild) -> Response:
    return _page(request, site, child)


@router.post("/children/{child_id}/privacy/withdraw", summary="Withdrew consent")
def withdraw_form(site: ThisSite, child: OwnChild) -> Response:
    withdraw_consent(site, child)
    return redirect(f"/children/{child.id}/privacy", "Recording has stopped.")


@router.post("/children/{child_id}/privacy/consent", summary="Gave consent")
def consent_form(request: Request, site: ThisSite, child: OwnChild, form: PostedForm) -> Response:
    with form.checking("consent"):
        give_consent(site, child, Agreement(text=form["consent"]))
        return redirect(f"/children/{child.id}/privacy", "Recording goes on from now.")
    return _page(request, site, child, form)


@router.post("/children/{child_id}/privacy/erase")
def erase_form(
    request: Request, site: ThisSite, account: SignedIn, child: OwnChild, form: PostedForm
) -> Response:
    if folded(form["name"]) != folded(child.name):
        form.errors["name"] = "To erase, type the child's name as it stands at the top of the page."
        return _page(request, site, child, form)
    news = "The child is deleted. The last traces are being cleared."
    if erase_child(request, site, account, child).complete:
        news = "The child and all their data are erased."
    if site.store.folder.set_aside():
        news += " A folder `before-restore` in the gateway's data may still hold them. Delete it."
    return redirect("/children", news)


async def finish_owed_erasures(site: Site) -> None:
    """Complete what a crash, a full disk or a long download has held up."""
    while True:
        try:
            is_done = await asyncio.to_thread(_finish, site, 0)
        except (DBAPIError, OSError) as error:
            log.error("An erasure cannot be finished yet: %s", getattr(error, "orig", error))
            is_done = False
        await asyncio.sleep(_TIDY_EVERY_S if is_done else _RETRY_AFTER_S)


def _finish(site: Site, wait_s: float) -> bool:
    if site.settings.broker:
        erasing.wipe_unused_broker(site.store)
    return erasing.finish_erasures(site.store, wait_s if site.service else 0)


def _page(request: Request, site: Site, child: Wearer, form: Form | None = None) -> Response:
    with site.store.read() as connection:
        viewers, home = (
            viewers_of(connection, child),
            sites_of(connection, [child.id]).get(child.id),
        )
        is_forwarded = joined_hub(connection) is not None
    template = "sites/privacy.html" if site.is_hub else "children/privacy.html"
    values = {"site": site, "consent": read_consent(site, child), "viewers": viewers, "home": home}
    return page(request, template, form=form, status=200, is_forwarded=is_forwarded, **values)

"""The page on which the owner sets up pushes, and a parent finds how to receive them."""

from dataclasses import replace

from fastapi import APIRouter, HTTPException, Request, Response

from stillwatch_edge.store.accounts import Account, Role
from stillwatch_edge.store.channels import (
    Channel,
    ChannelKind,
    NewChannel,
    add_channel,
    change_channel,
    read_channels,
    remove_channel,
    resume_channel,
)
from stillwatch_edge.store.roster import Wearer
from stillwatch_server.parent import times, words
from stillwatch_server.parent.push import ntfy, setup
from stillwatch_server.parent.push.message import is_loopback
from stillwatch_server.web.access import OwnChild, Owner, RowId, SignedIn
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.site import Site, ThisSite

router = APIRouter(prefix="/children/{child_id}/phone")


@router.get("", summary="Pushes")
def phone_page(request: Request, site: ThisSite, child: OwnChild) -> Response:
    return _phone_page(request, site, child, Form())


@router.post("", summary="Pushes")
def add(request: Request, site: ThisSite, child: OwnChild, _: Owner, form: PostedForm) -> Response:
    new = _read_channel(form)
    if form.errors:
        return _phone_page(request, site, child, form)
    with site.store.write() as connection:
        add_channel(connection, child.id, new, now_s=site.now_s)
    return _back(child, "Pushes are set up. Send a test to check that they arrive.")


@router.post("/{channel_id}/test", summary="Test push")
def send_test(site: ThisSite, child: OwnChild, channel_id: RowId) -> Response:
    problem = setup.send_test(site, existing_channel(site, child, channel_id))
    return _back(child, problem or "A test is on its way.")


@router.post("/{channel_id}/privacy", summary="Pushes")
def set_privacy(
    site: ThisSite, child: OwnChild, _: Owner, channel_id: RowId, form: PostedForm
) -> Response:
    channel = existing_channel(site, child, channel_id)
    chosen = {name: form.has(name) for name in ("shows_name", "shows_score")}
    with site.store.write() as connection:
        change_channel(connection, channel, **chosen)
    return _back(child, "Saved.")


@router.post("/{channel_id}/resume", summary="Resume pushes")
def resume(site: ThisSite, child: OwnChild, account: SignedIn, channel_id: RowId) -> Response:
    resume_pushes(site, account, existing_channel(site, child, channel_id))
    return _back(child, "New prompts will be pushed again.")


@router.post("/{channel_id}/remove", summary="Pushes")
def remove(site: ThisSite, child: OwnChild, _: Owner, channel_id: RowId) -> Response:
    channel = existing_channel(site, child, channel_id)
    with site.store.write() as connection:
        remove_channel(connection, channel)
    return _back(child, "Nothing more will be pushed there.")


def existing_channel(site: Site, child: Wearer, channel_id: int) -> Channel:
    with site.store.read() as connection:
        found = read_channels(connection, wearer_id=child.id, id=channel_id)
    if not found:
        raise HTTPException(404, "This child has no such channel for pushes.")
    return found[0]


def resume_pushes(site: Site, account: Account, channel: Channel) -> None:
    if not _may_resume(account, channel):
        raise HTTPException(403, "Only the owner can resume these pushes. Ask the owner.")
    with site.store.write() as connection:
        resume_channel(connection, channel, now_s=site.now_s)


def _may_resume(account: Account, channel: Channel) -> bool:
    """ntfy has a new topic by now. Any other address may still reach whoever was shut out."""
    return channel.kind == ChannelKind.NTFY or account.role is Role.OWNER


def _read_channel(form: Form) -> NewChannel:
    if form["kind"] == ChannelKind.APPRISE:
        url = form.read("url", setup.apprise_url) or ""
        new = NewChannel(kind=ChannelKind.APPRISE, secret_url=url)
        return replace(new, link_base=form.read("apprise_link_base", setup.link_base) or "")
    new = setup.ntfy_channel(
        form.read("server", setup.ntfy_server) or "",
        form.read("topic", setup.ntfy_topic) or "",
        form.read("access_token", setup.access_token) or "",
    )
    return replace(new, link_base=form.read("link_base", setup.link_base) or "")


def _phone_page(request: Request, site: Site, child: Wearer, form: Form) -> Response:
    with site.store.read() as connection:
        channels = read_channels(connection, wearer_id=child.id)
    today = times.today(site, child)
    sent = {c.id: words.when(times.local(child, c.sent_s), today) for c in channels if c.sent_s}
    return page(
        request,
        "parent/phone.html",
        form=form,
        channels=channels,
        sent=sent,
        channel_title=setup.channel_title,
        may_resume=_may_resume,
        ntfy=ntfy,
        is_local_only=is_loopback(site.url),
    )


def _back(child: Wearer, notice: str) -> Response:
    return redirect(f"/children/{child.id}/phone", notice)

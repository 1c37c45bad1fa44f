"""Prompts, answers, snoozing and push channels, as JSON."""

import datetime as dt
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Body
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from stillwatch_edge.store import answers, channels, labelled, pushes
from stillwatch_edge.store.answers import Answer, AnsweredPrompt, Verdict
from stillwatch_edge.store.channels import Channel, ChannelKind, NewChannel
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.diary import Activity
from stillwatch_server.parent import times
from stillwatch_server.parent.phone_pages import existing_channel, resume_pushes
from stillwatch_server.parent.prompt_pages import existing_prompt
from stillwatch_server.parent.push import setup
from stillwatch_server.parent.times import PromptId
from stillwatch_server.web.access import OwnChild, Owner, RowId, SignedIn, ViewedChild
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import ThisSite

router = APIRouter(prefix="/children/{child_id}", tags=["prompts"])


class Strict(BaseModel):
    """A misspelt field is refused, not ignored."""

    model_config = ConfigDict(extra="forbid")


class PromptAnswer(Strict):
    verdict: Verdict
    activity: Activity | None = None
    note: Annotated[str, AfterValidator(answers.tidy_note)] = ""


class AskedPrompt(BaseModel):
    id: int = Field(description="The prompt's time, in Unix seconds.")
    at: dt.datetime
    risk: float
    reason: str
    model: str | None
    rings: bool = Field(description="False for an episode that was already old when scored.")
    answer: PromptAnswer | None


class Snooze(BaseModel):
    until: dt.datetime | None


class PushPrivacy(Strict):
    shows_name: bool = False
    shows_score: bool = False


class _ChannelChoices(PushPrivacy):
    link_base: Annotated[str, AfterValidator(setup.link_base)] = Field(
        "", description="The address of the pages as a phone knows it, if not the gateway's own."
    )


class NtfyChannel(_ChannelChoices):
    kind: Literal["ntfy"]
    server: Annotated[str, AfterValidator(setup.ntfy_server)]
    topic: Annotated[str, AfterValidator(setup.ntfy_topic)] = Field(
        "", validate_default=True, description="Left out, one that nobody can guess is made."
    )
    access_token: Annotated[str, AfterValidator(setup.access_token)] = ""


class AppriseChannel(_ChannelChoices):
    kind: Literal["apprise"]
    url: str


class PushChannel(BaseModel):
    id: int
    kind: ChannelKind
    subscribe_url: str | None = Field(description="The ntfy topic. Apprise's URL is never shown.")
    link_base: str
    shows_name: bool
    shows_score: bool
    last_sent: dt.datetime | None
    problem: str | None = Field(description="Why the last try failed.")
    paused: bool = Field(description="True from when someone's access ends until it is resumed.")


@router.get("/prompts", summary="Prompts")
def list_prompts(
    site: ThisSite,
    child: ViewedChild,
    paging: Paging,
    first: dt.date = dt.date.min,
    last: dt.date = dt.date.max,
    answered: bool | None = None,
) -> Page[AskedPrompt]:
    """List prompts with their answers, oldest first, from one local date to another."""
    query = labelled.query_between(labelled.prompts, child.id, first, last)
    if answered is not None:
        verdict = labelled.prompts.c.verdict
        query = query.where(verdict.is_not(None) if answered else verdict.is_(None))
    with site.store.read() as connection:
        rows = connection.execute(query.offset(paging.offset).limit(paging.limit + 1)).all()
    return paging.from_offset(_prompt(answers.answered_prompt(row)) for row in rows)


@router.put("/prompts/{at_s}/answer", summary="Answer")
def put_answer(site: ThisSite, child: OwnChild, at_s: PromptId, said: PromptAnswer) -> AskedPrompt:
    """Answer a prompt, or change its answer."""
    existing_prompt(site, child, at_s)
    with site.store.write() as connection:
        answers.answer_prompt(connection, child.id, at_s, Answer(**dict(said)), now_s=site.now_s)
    return _prompt(existing_prompt(site, child, at_s))


@router.delete("/prompts/{at_s}/answer", summary="Take back an answer", status_code=204)
def delete_answer(site: ThisSite, child: OwnChild, at_s: PromptId) -> None:
    existing_prompt(site, child, at_s)
    with site.store.write() as connection:
        answers.take_back_answer(connection, child.id, at_s)


@router.get("/snooze", summary="Snooze")
def get_snooze(site: ThisSite, child: OwnChild) -> Snooze:
    with site.store.read() as connection:
        until_s = pushes.snoozed_until_s(connection, child.id, site.now_s)
    return Snooze(until=times.local(child, until_s) if until_s else None)


@router.put("/snooze", summary="Snooze")
def put_snooze(
    site: ThisSite, child: OwnChild, minutes: Annotated[int, Body(embed=True, ge=1, le=7 * 1440)]
) -> Snooze:
    """Hold the child's pushes for so many minutes."""
    until_s = site.now_s + 60 * minutes
    with site.store.write() as connection:
        pushes.snooze(connection, child.id, until_s, now_s=site.now_s)
    return Snooze(until=times.local(child, until_s))


@router.delete("/snooze", summary="End a snooze", status_code=204)
def delete_snooze(site: ThisSite, child: OwnChild) -> None:
    with site.store.write() as connection:
        pushes.end_snooze(connection, child.id)


@router.get("/channels", summary="Pushes")
def list_channels(site: ThisSite, child: OwnChild, paging: Paging) -> Page[PushChannel]:
    with site.store.read() as connection:
        found = channels.read_channels(connection, wearer_id=child.id)
    return paging.of(_channel(child, channel) for channel in found)


@router.post("/channels", summary="Set up pushes", status_code=201)
def post_channel(
    site: ThisSite,
    child: OwnChild,
    _: Owner,
    chosen: Annotated[NtfyChannel | AppriseChannel, Body(discriminator="kind")],
) -> PushChannel:
    """Push the child's prompts somewhere. Only the owner may."""
    if isinstance(chosen, NtfyChannel):
        new = setup.ntfy_channel(chosen.server, chosen.topic, chosen.access_token)
    else:  # checked here, off the event loop, since Apprise is slow to load
        new = NewChannel(kind=ChannelKind.APPRISE, secret_url=setup.apprise_url(chosen.url))
    new = replace(new, **chosen.model_dump(include=set(_ChannelChoices.model_fields)))
    with site.store.write() as connection:
        return _channel(child, channels.add_channel(connection, child.id, new, now_s=site.now_s))


@router.put("/channels/{channel_id}/privacy", summary="Choose what pushes show")
def put_privacy(
    site: ThisSite, child: OwnChild, _: Owner, channel_id: RowId, privacy: PushPrivacy
) -> PushChannel:
    channel = existing_channel(site, child, channel_id)
    with site.store.write() as connection:
        channels.change_channel(connection, channel, **dict(privacy))
    return _channel(child, existing_channel(site, child, channel_id))


@router.post("/channels/{channel_id}/test", summary="Test push")
def post_test(site: ThisSite, child: OwnChild, channel_id: RowId) -> PushChannel:
    """Send a test. `problem` is null if it went out."""
    setup.send_test(site, existing_channel(site, child, channel_id))
    return _channel(child, existing_channel(site, child, channel_id))


@router.post("/channels/{channel_id}/resume", summary="Resume pushes")
def post_resume(
    site: ThisSite, child: OwnChild, account: SignedIn, channel_id: RowId
) -> PushChannel:
    """End a pause. For ntfy, subscribe to the new topic first. For Apprise, only the owner may."""
    resume_pushes(site, account, existing_channel(site, child, channel_id))
    return _channel(child, existing_channel(site, child, channel_id))


@router.delete("/channels/{channel_id}", summary="Stop pushes", status_code=204)
def delete_channel(site: ThisSite, child: OwnChild, _: Owner, channel_id: RowId) -> None:
    channel = existing_channel(site, child, channel_id)
    with site.store.write() as connection:
        channels.remove_channel(connection, channel)


def _prompt(asked: AnsweredPrompt) -> AskedPrompt:
    answer = PromptAnswer(**vars(asked.answer)) if asked.answer else None
    return AskedPrompt(id=asked.at_s, rings=asked.rings, answer=answer, **vars(asked.prompt))


def _channel(child: Wearer, channel: Channel) -> PushChannel:
    return PushChannel(
        id=channel.id,
        kind=ChannelKind(channel.kind),
        subscribe_url=channel.secret_url if channel.kind == ChannelKind.NTFY else None,
        link_base=channel.link_base,
        shows_name=channel.shows_name,
        shows_score=channel.shows_score,
        last_sent=times.local(child, channel.sent_s) if channel.sent_s else None,
        problem=channel.problem,
        paused=channel.is_paused,
    )

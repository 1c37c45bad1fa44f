"""The pages on which a signed-in parent sees and answers prompts."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response
from sqlalchemy import Connection, Executable, bindparam, select

from stillwatch_edge.store import labelled
from stillwatch_edge.store.access_log import log_view
from stillwatch_edge.store.accounts import granted_wearers
from stillwatch_edge.store.answers import (
    MAX_RAISE,
    AnsweredPrompt,
    answer_prompt,
    answered_prompt,
    find_prompt,
    take_back_answer,
)
from stillwatch_edge.store.channels import read_channels
from stillwatch_edge.store.pushes import end_snooze, newest_waiting, snoozed_until_s
from stillwatch_edge.store.roster import Wearer
from stillwatch_server.parent import times, words
from stillwatch_server.parent.answering import SNOOZES, read_answer, snooze_words, start_snooze
from stillwatch_server.parent.times import PromptId
from stillwatch_server.web.access import OwnChild, SignedIn
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.site import FAMILY, Site, ThisSite

router = APIRouter()

_OPEN_SHOWN, _ANSWERED_SHOWN, _LISTED = 3, 10, 50
_asked = labelled.prompts.c
# Built once, since an open page asks for them again and again.
_NEWEST = (
    select(labelled.prompts).filter_by(wearer_id=bindparam("child_id")).order_by(_asked.at_s.desc())
)
_OPEN = _NEWEST.where(_asked.verdict.is_(None)).limit(_OPEN_SHOWN)
_ANSWERED = _NEWEST.where(_asked.verdict.is_not(None)).limit(_ANSWERED_SHOWN)


@dataclass(frozen=True)
class _Board:
    """What the prompts page shows. An open page loads it again when `version` changes."""

    waiting: list[AnsweredPrompt]
    answered: list[AnsweredPrompt]
    snoozed: str | None

    @property
    def version(self) -> str:
        states = (f"{each.at_s}{each.answer and each.answer.verdict}" for each in self.all)
        return "-".join([*states, str(bool(self.snoozed))])

    @property
    def all(self) -> list[AnsweredPrompt]:
        return [*self.waiting, *self.answered]


@router.get("/children/{child_id}/prompts", summary="Prompts")
def prompts_page(request: Request, site: ThisSite, child: OwnChild) -> Response:
    with site.store.read() as connection:
        channels = read_channels(connection, wearer_id=child.id)
    raised = child.threshold_raise / MAX_RAISE
    values = _board_values(site, child, _board(site, child))
    return page(request, "parent/prompts.html", channels=channels, raised=raised, **values)


@router.get("/children/{child_id}/prompts/board", summary="Prompts")
def prompts_board(request: Request, site: ThisSite, child: OwnChild, seen: str = "") -> Response:
    board = _board(site, child)
    if board.version == seen:
        return Response(status_code=204)
    return page(request, "parent/board.html", **_board_values(site, child, board))


@router.get("/prompts/waiting")
def waiting_prompt(site: ThisSite, account: SignedIn) -> dict[str, str]:
    """Give any open page the newest fresh prompt among the account's children, or nothing."""
    if account.role not in FAMILY:
        return {}
    with site.store.read() as connection:
        asked = newest_waiting(connection, account, site.now_s)
        children = granted_wearers(connection, account, id=asked.wearer_id) if asked else []
    if not (asked and children):
        return {}
    [child] = children
    log_view(site.store, account.name, "Prompts", child.id)
    return {
        "text": f"A quick question about {child.name}, from {words.clock(asked.prompt.at)}.",
        "path": f"/children/{child.id}/prompts/{asked.at_s}",
    }


@router.get("/children/{child_id}/prompts/all", summary="Prompts")
def all_prompts(
    request: Request,
    site: ThisSite,
    child: OwnChild,
    before: Annotated[int, Query(ge=0, le=2**40)] = 2**40,
) -> Response:
    with site.store.read() as connection:
        earlier = _NEWEST.where(_asked.at_s < before).limit(_LISTED + 1)
        shown = _of_child(connection, earlier, child)
    older = shown[_LISTED - 1].at_s if len(shown) > _LISTED else None
    shown, today = shown[:_LISTED], times.today(site, child)
    return page(
        request, "parent/all_prompts.html", words=words, shown=shown, older=older, today=today
    )


@router.get("/children/{child_id}/prompts/{at_s}", summary="Prompts")
def prompt_page(request: Request, site: ThisSite, child: OwnChild, at_s: PromptId) -> Response:
    return _prompt_page(request, site, child, at_s, Form())


@router.post("/children/{child_id}/prompts/{at_s}", summary="Answer")
def answer(
    request: Request, site: ThisSite, child: OwnChild, at_s: PromptId, form: PostedForm
) -> Response:
    existing_prompt(site, child, at_s)
    if (said := read_answer(form)) is None:
        return _prompt_page(request, site, child, at_s, form)
    with site.store.write() as connection:
        answer_prompt(connection, child.id, at_s, said, now_s=site.now_s)
    return redirect(f"/children/{child.id}/prompts", words.THANKS[said.verdict])


@router.post("/children/{child_id}/prompts/{at_s}/take-back", summary="Answer")
def take_back(site: ThisSite, child: OwnChild, at_s: PromptId) -> Response:
    with site.store.write() as connection:
        take_back_answer(connection, child.id, at_s)
    return redirect(f"/children/{child.id}/prompts", "The answer is taken back.")


@router.post("/children/{child_id}/snooze", summary="Snooze")
def snooze(site: ThisSite, child: OwnChild, form: PostedForm) -> Response:
    with site.store.write() as connection:
        if form["snooze"] == "end":
            end_snooze(connection, child.id)
        else:
            start_snooze(connection, child, form["snooze"], site.now_s)
    return redirect(f"/children/{child.id}/prompts")


def existing_prompt(site: Site, child: Wearer, at_s: int) -> AnsweredPrompt:
    with site.store.read() as connection:
        asked = find_prompt(connection, child.id, at_s)
    if asked is None:
        raise HTTPException(404, "There is no prompt at that time.")
    return asked


def _prompt_page(request: Request, site: Site, child: Wearer, at_s: int, form: Form) -> Response:
    asked, today = existing_prompt(site, child, at_s), times.today(site, child)
    return page(request, "parent/prompt.html", form=form, asked=asked, today=today, words=words)


def _board(site: Site, child: Wearer) -> _Board:
    with site.store.read() as connection:
        until_s = snoozed_until_s(connection, child.id, site.now_s)
        waiting, answered = (_of_child(connection, query, child) for query in (_OPEN, _ANSWERED))
    return _Board(waiting, answered, snooze_words(child, until_s, site.now_s) if until_s else None)


def _board_values(site: Site, child: Wearer, board: _Board) -> dict[str, Any]:
    return {"board": board, "today": times.today(site, child), "words": words, "snoozes": SNOOZES}


def _of_child(connection: Connection, query: Executable, child: Wearer) -> list[AnsweredPrompt]:
    return [answered_prompt(row) for row in connection.execute(query, {"child_id": child.id})]

"""The page behind a push's link. It needs no login, so it shows no more than the push did.

Mail scanners and chat previews open links, so only a POST answers.
"""

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import Connection, select

from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.answers import answer_prompt, find_prompt
from stillwatch_edge.store.channels import read_channels
from stillwatch_edge.store.pushes import Link, find_link
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.store.schema import wearers
from stillwatch_server.parent import words
from stillwatch_server.parent.answering import SNOOZES, read_answer, start_snooze
from stillwatch_server.parent.push.message import prompt_message
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.pages import page
from stillwatch_server.web.site import Site, ThisSite

router = APIRouter()


@router.api_route("/answer/{secret}", methods=["GET", "HEAD"])
def open_link(request: Request, site: ThisSite, secret: str) -> Response:
    return _question(request, site, secret, Form())


@router.post("/answer/{secret}")
def use_link(request: Request, site: ThisSite, secret: str, form: PostedForm) -> Response:
    answer = None if form["snooze"] else read_answer(form)
    if form.errors:
        return _question(request, site, secret, form)
    with site.store.read() as connection:  # a stranger's guess must not take the write lock
        _live_link(site, connection, secret)
    with site.store.write() as connection:
        link = _live_link(site, connection, secret)
        if answer:
            answer_prompt(connection, link.wearer_id, link.at_s, answer, now_s=site.now_s)
            what, outcome = "Answer", words.THANKS[answer.verdict]
        else:
            child = _child(connection, link)
            what, outcome = "Snooze", start_snooze(connection, child, form["snooze"], site.now_s)
        log_access(connection, "Someone with a link", "changed", what, link.wearer_id)
    return page(request, "parent/link_done.html", outcome=outcome)


def _question(request: Request, site: Site, secret: str, form: Form) -> Response:
    with site.store.read() as connection:
        link = _live_link(site, connection, secret)
        [channel] = read_channels(connection, id=link.channel_id)
        asked, child = find_prompt(connection, link.wearer_id, link.at_s), _child(connection, link)
    assert asked is not None  # a prompt is never withdrawn
    message = prompt_message(channel, child.name, asked.prompt, secret, site.url)
    return page(
        request, "parent/link.html", form=form, message=message, words=words, snoozes=SNOOZES
    )


def _live_link(site: Site, connection: Connection, secret: str) -> Link:
    link = find_link(connection, secret, site.now_s)
    if link is None:
        raise HTTPException(
            410, "The question has been answered, or the link has expired. Sign in to see it."
        )
    return link


def _child(connection: Connection, link: Link) -> Wearer:
    query = select(*wearers.c[*Wearer.__dataclass_fields__]).filter_by(id=link.wearer_id)
    return Wearer(*connection.execute(query).one())

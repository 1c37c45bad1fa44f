"""Checks what an owner types for a channel, and tries it out."""

import re
from urllib.parse import urlsplit

from sqlalchemy import Connection

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.channels import (
    Channel,
    ChannelKind,
    NewChannel,
    change_channel,
    new_reply_topic,
    new_topic,
)
from stillwatch_server.parent.push import ntfy, other_services
from stillwatch_server.parent.push.message import TEST, Message, PushFailed
from stillwatch_server.web.site import Site

_MAX_URL_CHARACTERS = 2000
_VISIBLE_ASCII = re.compile(r"[!-~]*")


def ntfy_server(text: str) -> str:
    url = _web_address(text, "the ntfy server's address", "https://ntfy.sh")
    if urlsplit(url).path:  # ntfy cannot be served below a path, so this is a topic
        raise BadInput("The server's address has something after its name. Put the topic below.")
    return url


def ntfy_topic(text: str) -> str:
    """Return the topic, or for none, one that nobody can guess."""
    if not re.fullmatch(r"[A-Za-z0-9_-]{0,64}", topic := text.strip()):
        raise BadInput("A topic has up to 64 letters, digits, - or _. Or leave it empty.")
    return topic or new_topic()


def access_token(text: str) -> str:
    if not _VISIBLE_ASCII.fullmatch(token := text.strip()) or len(token) > 200:
        raise BadInput("That is not an access token. Copy it again; it starts with tk_.")
    return token


def apprise_url(text: str) -> str:
    if len(url := text.strip()) > _MAX_URL_CHARACTERS or not url.isprintable():
        raise BadInput(f"The address must be one line of at most {_MAX_URL_CHARACTERS} characters.")
    other_services.service_name(url)
    return url


def link_base(text: str) -> str:
    example = "https://192.168.1.20:8750"
    return _web_address(text, "the address of these pages", example) if text.strip() else ""


def ntfy_channel(server: str, topic: str, token: str) -> NewChannel:
    return NewChannel(
        kind=ChannelKind.NTFY,
        secret_url=f"{server}/{topic}",
        access_token=token,
        secret_reply_topic=new_reply_topic(),
    )


def channel_title(channel: Channel) -> str:
    """Name a channel without its address, which for Apprise holds a password."""
    if channel.kind == ChannelKind.NTFY:
        return "ntfy"
    return f"{channel.secret_url.partition(':')[0][:20]} through Apprise"


def send(channel: Channel, message: Message) -> None:
    (ntfy if channel.kind == ChannelKind.NTFY else other_services).send(channel, message)


def send_test(site: Site, channel: Channel) -> str | None:
    """Send a test, and return what went wrong, if anything did."""
    problem = None
    try:
        send(channel, TEST)
        if channel.kind == ChannelKind.NTFY:
            ntfy.check_buttons(channel)
    except PushFailed as error:
        problem = str(error)
    with site.store.write() as connection:
        note_outcome(connection, channel, problem, site.now_s)
    return problem


def note_outcome(connection: Connection, channel: Channel, problem: str | None, now_s: int) -> None:
    change_channel(connection, channel, problem=problem, **({} if problem else {"sent_s": now_s}))


def _web_address(text: str, what: str, example: str) -> str:
    typed = text.strip()
    url = (typed if "://" in typed else f"https://{typed}").rstrip("/")
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not (is_usable and _VISIBLE_ASCII.fullmatch(url) and len(url) <= _MAX_URL_CHARACTERS):
        raise BadInput(f"Give {what}, such as {example}.")
    if re.search(r"[@?#]", url):
        raise BadInput(f"Give {what} with no password, ? or # in it, such as {example}.")
    return url

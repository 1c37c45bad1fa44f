"""Pushes through ntfy, with buttons that work for a gateway behind a home router.

A phone away from home cannot reach the gateway, but both can reach the ntfy server. So a button
posts its answer to a second topic there, and the gateway reads that topic.
"""

import json
import ssl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import httpx

from stillwatch_edge.store.answers import Verdict
from stillwatch_edge.store.channels import REPLY_PREFIX, Channel
from stillwatch_server.parent import words
from stillwatch_server.parent.push.message import TIMEOUT_S, Message, PushFailed, is_loopback

# Topics go in the URL. So many make 3.8 kB, half of the request line that nginx takes by default.
TOPICS_AT_ONCE = 75
_REFUSALS = {
    401: "The ntfy server did not accept the access token.",
    403: "The ntfy server does not allow this. Check the access token and what it may do.",
    429: "The ntfy server says that its limit of messages is reached for now.",
}


@dataclass(frozen=True)
class Reply:
    secret: str
    verdict: Verdict
    tapped_s: int


def server_of(channel: Channel) -> str:
    return channel.secret_url.rpartition("/")[0]


def topic_of(channel: Channel) -> str:
    return channel.secret_url.rpartition("/")[2]


def send(channel: Channel, message: Message) -> None:
    # JSON goes to the server's root. Unlike headers, it carries any name safely.
    fields: dict[str, Any] = {
        "topic": topic_of(channel),
        "title": message.title,
        "message": message.body,
    }
    if message.secret:
        fields["actions"] = [_button(channel, message.secret, verdict) for verdict in Verdict]
    if message.link and not is_loopback(message.link):
        fields["click"] = message.link
    with _client(channel.access_token) as client:
        answer = _accepted(client.post(f"{server_of(channel)}/", json=fields))
    # A hotel's login page, or a mistyped server, also answers 200.
    if _event(answer.text).get("event") != "message":
        raise PushFailed("What answered at that address is not an ntfy server. Check the address.")


def check_buttons(channel: Channel) -> None:
    """Post to the reply topic as a phone would, and read it as the gateway will."""
    try:
        with _client("") as client:
            _accepted(client.post(_reply_url(channel), content="test"))
        read_replies([channel])
    except PushFailed:
        raise PushFailed(
            f"The test went out, but its buttons would not work. On the ntfy server, let everyone "
            f"write to the topics {REPLY_PREFIX}*, and let the access token read them."
        ) from None


def read_replies(channels: Sequence[Channel]) -> list[Reply]:
    """Return the answers that wait for channels of one server and token, oldest first.

    It asks for all that the server still has. A secret works once, so no place needs keeping.
    """
    topics = ",".join(channel.secret_reply_topic for channel in channels)
    url = f"{server_of(channels[0])}/{topics}/json"
    with _client(channels[0].access_token) as client:
        answer = _accepted(client.get(url, params={"poll": 1, "since": "all"}))
    return [reply for line in answer.text.split("\n") if (reply := _reply(_event(line)))]


def _button(channel: Channel, secret: str, verdict: Verdict) -> dict[str, Any]:
    # Every subscriber can read a button, so the access token must never be put in one.
    return {
        "action": "http",
        "label": words.VERDICTS[verdict],
        "url": _reply_url(channel),
        "method": "POST",
        "body": f"{verdict} {secret}",
        "clear": True,
    }


def _reply_url(channel: Channel) -> str:
    return f"{server_of(channel)}/{channel.secret_reply_topic}"


def _event(line: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(event := json.loads(line), dict):
            return event
    return {}


def _reply(event: dict[str, Any]) -> Reply | None:
    verdict, _, secret = str(event.get("message")).strip().partition(" ")
    is_timed = isinstance(event.get("time"), int) and 0 < event["time"] < 2**40
    if event.get("event") == "message" and verdict in words.VERDICTS and is_timed:
        return Reply(secret, Verdict(verdict), event["time"])
    return None


@contextmanager
def _client(access_token: str) -> Iterator[httpx.Client]:
    headers = {"Authorization": f"Bearer {access_token}"} if access_token else {}
    try:
        with httpx.Client(headers=headers, timeout=TIMEOUT_S, verify=_trust()) as client:
            yield client
    except httpx.TimeoutException:
        raise PushFailed("The ntfy server did not answer in time.") from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise PushFailed("The gateway does not trust the ntfy server's certificate.") from None
        raise PushFailed("The ntfy server could not be reached.") from None


@cache  # reading the authorities' certificates costs many times more than a request
def _trust() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _accepted(answer: httpx.Response) -> httpx.Response:
    if not answer.is_success:
        other = f"The ntfy server answered with status {answer.status_code}."
        raise PushFailed(_REFUSALS.get(answer.status_code, other))
    return answer

"""What a push says. It passes through other people's servers, so by default it says little."""

import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.store.channels import Channel
from stillwatch_models.records import Prompt
from stillwatch_server.parent import words

TIMEOUT_S = 10


class PushFailed(StillwatchError):
    """The message is shown to the family and logged, so it holds no address or secret."""


@dataclass(frozen=True)
class Message:
    """`secret` answers the prompt, and `link` is the page that takes it. A test has neither."""

    title: str
    body: str
    secret: str | None = None
    link: str | None = None


TEST = Message("Stillwatch", "This is a test. Questions from Stillwatch will arrive here.")


def prompt_message(
    channel: Channel, child_name: str, prompt: Prompt, secret: str, site_url: str
) -> Message:
    title = f"A quick question about {child_name}" if channel.shows_name else "A quick question"
    body = (
        f"There was more movement during a quiet moment, around {words.clock(prompt.at)}. "
        "Is that usual for what was going on?"
    )
    if channel.shows_score:
        body += f" The movement score was {prompt.risk:.2f} out of 1. It is not a diagnosis."
    return Message(title, body, secret, f"{channel.link_base or site_url}/answer/{secret}")


def is_loopback(url: str) -> bool:
    """Tell whether an address works only on the gateway itself."""
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

"""Pushes through Apprise: mail, chat and other services. These carry a link, not buttons."""

import logging
from typing import TYPE_CHECKING

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.channels import Channel
from stillwatch_server.parent.push.message import Message, PushFailed

if TYPE_CHECKING:
    from apprise import NotifyBase

# Its warnings quote addresses, which hold passwords.
logging.getLogger("apprise").setLevel(logging.CRITICAL)


def service_name(url: str) -> str:
    return str(_service(url).service_name)


def send(channel: Channel, message: Message) -> None:
    from apprise import Apprise, NotifyFormat

    body = f"{message.body}\n\nAnswer here: {message.link}" if message.link else message.body
    try:
        service = _service(channel.secret_url)
    except BadInput as error:
        raise PushFailed(str(error)) from None
    if not Apprise(service).notify(body, message.title, body_format=NotifyFormat.TEXT):
        raise PushFailed(f"{service.service_name} could not be reached, or refused the message.")


def _service(url: str) -> "NotifyBase":
    from apprise import Apprise, AppriseAsset  # takes a second, and most gateways never need it

    asset = AppriseAsset(app_id="Stillwatch", app_desc="Stillwatch", image_url_mask="")
    service = Apprise.instantiate(url, asset=asset)
    if service is None:
        raise BadInput(
            "Apprise cannot use this address. Write it as Apprise's list of services shows, "
            "such as tgram://BOT_TOKEN/CHAT_ID."
        )
    return service

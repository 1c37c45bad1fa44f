"""Where a broker is, and how to make a client for it."""

import os
import re
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from stillwatch_bridge.errors import BadInput

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}
_BETWEEN_URLS = re.compile(r"[,\s]+(?=\w+://)")
_MAX_LOGIN_CHARS = 16_000  # MQTT carries 65,535 bytes
KEEPALIVE_S = 30


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    pinned: Path | None = None  # the embedded broker's own certificate, trusted under any name
    others: tuple["BrokerAddress", ...] = ()  # further nodes of the same cluster

    @classmethod
    def parse(cls, urls: str) -> "BrokerAddress":
        """Read `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]`, or a cluster's, with commas between.

        The password may come from `STILLWATCH_MQTT_PASSWORD`, where other users cannot see it.
        A URL without a login takes that of the first.
        """
        first, *others = map(cls._parse_one, _BETWEEN_URLS.split(urls.strip()))
        others = [
            node
            if node.username
            else replace(node, username=first.username, password=first.password)
            for node in others
        ]
        return replace(first, others=tuple(others))

    @classmethod
    def _parse_one(cls, url: str) -> "BrokerAddress":
        try:
            parts = urlsplit(url.strip())
            port = parts.port or _PORTS[parts.scheme]
            if parts.scheme not in _PORTS or not parts.hostname or "," in parts.hostname:
                raise ValueError
        except (KeyError, ValueError):
            raise BadInput(
                "The broker's URL cannot be read. Write it as mqtt://USER:PASSWORD@HOST:PORT, "
                "or with mqtts:// for TLS. Put commas between the whole URLs of a cluster."
            ) from None
        username = unquote(parts.username) if parts.username else None
        password = unquote(parts.password or "") or os.environ.get("STILLWATCH_MQTT_PASSWORD")
        if max(len(username or ""), len(password or "")) > _MAX_LOGIN_CHARS:
            raise BadInput("The broker's user name or password is too long for MQTT. Check it.")
        return cls(parts.hostname, port, username, password, tls=parts.scheme == "mqtts")

    @property
    def nodes(self) -> tuple["BrokerAddress", ...]:
        return (self, *self.others)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"

    def client(self, client_id: str) -> Client:
        """Return a client that is not yet connected."""
        client = Client(CallbackAPIVersion.VERSION2, client_id)
        if self.username:
            client.username_pw_set(self.username, self.password)
        if self.tls:
            client.tls_set_context(self.tls_context())
        client.reconnect_delay_set(1, 4)
        # An exception in a callback would end paho's thread without a sign.
        client.suppress_exceptions = True
        return client

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        context = ssl.create_default_context(cafile=self.pinned)
        if self.pinned:
            context.check_hostname = False
            context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

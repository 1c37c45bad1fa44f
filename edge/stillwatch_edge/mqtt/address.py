"""Where a broker is, and how to make a client for it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from stillwatch_bridge.errors import BadInput

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}
KEEPALIVE_S = 30


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    pinned: Path | None = None  # the embedded broker's own certificate, trusted under any name

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        """Read `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]`.

        The password may come from `STILLWATCH_MQTT_PASSWORD`, where other users cannot see it.
        """
        try:
            parts = urlsplit(url.strip())
            port = parts.port or _PORTS[parts.scheme]
            if parts.scheme not in _PORTS or not parts.hostname:
                raise ValueError
        except (KeyError, ValueError):
            raise BadInput(
                "The broker's URL cannot be read. Write it as mqtt://USER:PASSWORD@HOST:PORT, "
                "or with mqtts:// for TLS."
            ) from None
        username = unquote(parts.username) if parts.username else None
        password = unquote(parts.password or "") or os.environ.get("STILLWATCH_MQTT_PASSWORD")
        return cls(parts.hostname, port, username, password, tls=parts.scheme == "mqtts")

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"

    def client(self, client_id: str, *, lasting: bool = False) -> Client:
        """Return a client that is not yet connected. The broker keeps a lasting one's messages."""
        client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not lasting, manual_ack=lasting
        )
        if self.username:
            client.username_pw_set(self.username, self.password)
        if self.tls:
            client.tls_set_context(self._tls_context())
        client.reconnect_delay_set(1, 4)
        # An exception in a callback would end paho's thread without a sign.
        client.suppress_exceptions = True
        return client

    def _tls_context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.pinned)
        if self.pinned:
            context.check_hostname = False
            context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
        return context
